"""`Model`, and a named builder for each published model."""

from bayesmap.models.builders import bym
from bayesmap.models.model import Model
from bayesmap.models.panels import quantile_spacetime, spacetime
from bayesmap.models.surface_builders import case_control, partition
from bayesmap.models.trends import pride, smooth_car

__all__ = [
    "Model",
    "bym",
    "case_control",
    "partition",
    "pride",
    "quantile_spacetime",
    "smooth_car",
    "spacetime",
]
