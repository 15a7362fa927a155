"""`Model`, and a named builder for each published model."""

from bayesmap.models.builders import bym
from bayesmap.models.model import Model
from bayesmap.models.panels import quantile_spacetime, spacetime

__all__ = ["Model", "bym", "quantile_spacetime", "spacetime"]
