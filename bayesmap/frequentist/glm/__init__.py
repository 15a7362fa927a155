"""Poisson and negative binomial regression, and the equations that M-quantiles share with it."""
