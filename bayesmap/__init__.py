"""Bayesian disease mapping."""

import lazy_loader

from bayesmap import moves
from bayesmap.versions import __version__ as __version__

# The names of __init__.pyi load on first use, so that the command starts at once and PyMC is imported only if needed.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
moves.install()
