"""Weekly surveillance: from counts by area and period to a short list of places."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
