"""Small tables of several diseases on a lattice."""

import warnings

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
