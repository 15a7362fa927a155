"""Distributions for your own PyMC models, with full log densities and draws."""

from bayesmap.distributions.laplace import LogLaplace
from bayesmap.distributions.spatial import BYM2, ICAR, Leroux

__all__ = ["BYM2", "ICAR", "Leroux", "LogLaplace"]
