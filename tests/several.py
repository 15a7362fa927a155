"""Small simulated tables of several diseases, and quick fits of them."""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import bayesmap as bm

NAMES = ["liver", "lung", "skin"]
CORRELATED = "y ~ bym2(id, across=disease)"
SHARED = "y ~ shared(id, across=disease) + bym2(id, by=disease, separate=True)"


def squares(side=6):
    boxes = [shapely.box(x, y, x + 1, y + 1) for y in range(side) for x in range(side)]
    ids = [f"a{number:02}" for number in range(len(boxes))]
    return gpd.GeoDataFrame(
        {"id": ids, "half": ["south"] * (len(ids) // 2) + ["north"] * (len(ids) - len(ids) // 2)},
        geometry=boxes,
        crs=3857,
    )


def counts(names=NAMES, years=(), side=6, seed=0):
    """Two diseases rise to the east and the third falls. Over the years, only the first rises."""
    rng, ids = np.random.default_rng(seed), squares(side)["id"]
    table = pd.MultiIndex.from_product([names, years or [0], ids], names=["disease", "year", "id"]).to_frame(
        index=False
    )
    east, code = table["id"].str[1:].astype(int) % side / (side - 1) - 0.5, pd.factorize(table["disease"])[0]
    time = np.where(code == 0, 0.2, -0.2) * (table["year"] - table["year"].mean())
    table["people"], table["e"] = 1000 + 100 * (table["id"].str[1:].astype(int) % 5), 30.0 + 10 * code
    risk = np.exp(
        np.resize([1.0, 0.7, -0.8], len(names))[code] * east + time + rng.normal(0, 0.08, len(table))
    )
    table["y"] = rng.poisson(table["e"] * risk)
    return table if years else table.drop(columns="year")


def fitted(formula, data, side=6, method="block", draws=150, **options):
    options = {"map": squares(side), "expected": "e"} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.DataWarning)
        warnings.simplefilter("ignore", bm.ConvergenceWarning)
        return bm.Model(formula, data, **options).fit(method, draws, chains=2, seed=1, progress=False)
