"""Robust and M-quantile regression, and the maps made from it."""
