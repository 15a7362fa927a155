"""Smooth-CAR by penalised quasi-likelihood."""

from bayesmap.moves import former_names

__getattr__ = former_names(__name__)
