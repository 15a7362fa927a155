"""Periods as people write them, placed on the calendar."""

from bayesmap.moves import former_names

__getattr__ = former_names(__name__)
