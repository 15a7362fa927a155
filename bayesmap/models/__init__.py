"""`Model`, and a named builder for each published model."""

from bayesmap.models.builders import bym
from bayesmap.models.model import Model

__all__ = ["Model", "bym"]
