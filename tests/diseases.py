"""Small tables of several diseases on a lattice."""

import warnings

import numpy as np
import pandas as pd
from scipy import sparse

import bayesmap as bm

SITES = ["lung", "oral", "skin", "colon"]


def lattice(side):
    path, eye = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side)), sparse.eye_array(side)
    return bm.Graph(
        [f"a{each:03}" for each in range(side**2)], sparse.kron(path, eye) + sparse.kron(eye, path)
    )


def rows(graph, sites, **more):
    """A row for each area, site and level of `more`."""
    levels = {"id": list(graph.ids), "site": list(sites), **more}
    return pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=bm.DataWarning):
        return bm.Model(*arguments, **options)


GRAPH = lattice(5)
FORMULA = "cases ~ bym2(id, across=site)"
RATES = {"lung": 2e-3, "oral": 3e-4, "skin": 1.8e-3}


def wide(graph=GRAPH, scale=1.0):
    """A column of counts for each site, beside a population and a covariate."""
    rng, size = np.random.default_rng(0), len(graph)
    people = rng.integers(5_000, 50_000, size)
    counts = {site: rng.poisson(scale * rate * people) for site, rate in RATES.items()}
    return pd.DataFrame({"id": graph.ids, "population": people, "x": rng.normal(size=size), **counts})


def long(table=None):
    """The same by hand, with each area's sites together."""
    table = wide() if table is None else table
    melted = table.melt(["id", "population", "x"], var_name="site", value_name="cases")
    return melted.sort_values("id", kind="stable", ignore_index=True)


def model(data=None, formula=FORMULA, graph=GRAPH, **options):
    if not {"expected", "trials", "family"} & set(options):
        options.setdefault("population", "population")
    return quietly(formula, long() if data is None else data, graph, **options)


def by_key(model, values):
    """Values of a model's rows, by area and site."""
    return pd.Series(values, pd.MultiIndex.from_frame(model.row_keys[["id", "site"]].astype(str)))


def said(messages, *words):
    """Whether a message has all the words."""
    return any(all(word in message for word in words) for message in messages)
