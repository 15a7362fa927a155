"""The data of the reference figures."""

from functools import cache

import numpy as np
import pandas as pd

import bayesmap as bm


def table(name="scotland"):
    """With the columns id, observed, expected and the covariate z."""
    return _table(name).copy()


@cache
def _table(name):
    if name == "scotland":
        data = pd.read_csv(bm.datasets.path("scotland.csv"), dtype={"id": str})
        return data.assign(z=data["aff"] / 10)
    data = pd.read_csv(bm.datasets.path("nc_sids.csv"), dtype={"fips": str}).rename(columns={"fips": "id"})
    births, cases = data["births_1974"], data["sids_1974"]
    return data.assign(
        observed=cases, expected=births * cases.sum() / births.sum(), z=data["nonwhite_births_1974"] / births
    )


@cache
def graph(kind="breslow_clayton"):
    if kind == "queen":
        return bm.Graph.from_polygons(bm.datasets.scotland(), id="id")
    return bm.Graph.read(bm.datasets.path("scotland_breslow_clayton.gal"))


def fit(estimator, formula="observed ~ z", data=None, **options):
    function = getattr(bm.frequentist, estimator)
    return function(formula, table() if data is None else data, expected="expected", **options)


def simulated(rng, sd=0.0, scale=1.0):
    """Poisson counts on the Scottish design, and their true risks."""
    data = table()
    truth = np.exp(-0.35 + 0.72 * data["z"].to_numpy() + sd * rng.normal(size=len(data)))
    data["expected"] *= scale
    return data.assign(observed=rng.poisson(data["expected"] * truth)), truth
