"""Whether a model fits: predictive checks, comparison, and the priors' part in the results."""
