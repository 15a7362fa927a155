"""Classical and robust estimators that share the formulas, tables and report of `Model`."""

import lazy_loader

# No module may have the name of one of the functions in __init__.pyi: importing it would hide the function.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
