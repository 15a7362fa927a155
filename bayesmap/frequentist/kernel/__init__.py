"""Kernel estimates of a risk surface."""

from bayesmap.moves import former_names

__getattr__ = former_names(__name__)
