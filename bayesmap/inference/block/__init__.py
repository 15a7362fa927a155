"""The block sampler: exact MCMC for latent Gaussian models, compiled with Numba."""

from bayesmap.moves import former_names

__getattr__ = former_names(__name__)
