"""Simulated cases and controls."""

import numpy as np
import pandas as pd
from scipy.special import expit


def people(size, logit=lambda x, y: 0 * x, seed=0, slope=0.0):
    """Uniform on the unit square, with a covariate `age` whose log odds ratio is `slope`."""
    rng = np.random.default_rng(seed)
    x, y, age = rng.random(size), rng.random(size), rng.standard_normal(size)
    case = rng.random(size) < expit(logit(x, y) + slope * age)
    return pd.DataFrame({"x": x, "y": y, "case": case.astype(int), "age": age})


def bump(x, y):
    return -1 + 2.5 * np.exp(-((x - 0.4) ** 2 + (y - 0.6) ** 2) / 0.05)


def step(x, y):
    return np.where(x > 0.5, 1.0, -1.5)
