"""Formulas, and the description of each term as Gaussian blocks that every way of fitting reads."""
