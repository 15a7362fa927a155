"""Small maps with known risks, and short fits of them."""

import warnings

import numpy as np
import pandas as pd

import bayesmap as bm
from tests.maps import dense_covariance, lattice

ADJACENCY = lattice(10, 10)
GRAPH = bm.Graph.from_matrix(ADJACENCY, ids=range(100))


def smooth_field(rng, sd):
    field = rng.multivariate_normal(np.zeros(100), dense_covariance("icar", ADJACENCY), method="eigh")
    return sd * field / field.std()


def counts(rng, log_risk, expected=20.0):
    """A row for each area, or for each area and period if `log_risk` has two axes."""
    log_risk = np.reshape(log_risk, (len(log_risk), -1))
    area, period = np.indices(log_risk.shape).reshape(2, -1)
    return pd.DataFrame(
        {"id": area, "t": period, "e": expected, "y": rng.poisson(expected * np.exp(log_risk.ravel()))}
    )


def model_of(terms, data, graph=GRAPH, **options):
    exposure = {"binomial": {"trials": "e"}, "bernoulli": {}}.get(options.get("family"), {"expected": "e"})
    time = "t" if "t" in data and data["t"].nunique() > 1 else None
    with warnings.catch_warnings(action="ignore", category=bm.DataWarning):
        return bm.Model(f"y ~ {terms}", data, graph, area="id", time=time, **exposure, **options)


def fitted(terms, data, graph=GRAPH, draws=200, **options):
    with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
        return model_of(terms, data, graph, **options).fit(draws=draws, seed=1, progress=False)


def failures(fit):
    table = fit.check().table
    return set(table.index[~table["passed"]])
