"""Bayesian disease mapping."""

import lazy_loader

from bayesmap import moves
from bayesmap.threads import without_collection
from bayesmap.versions import __version__ as __version__

# The names of __init__.pyi load on first use, so that the command starts at once and PyMC is imported only if needed.
_find, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = without_collection()(_find)
moves.install()
