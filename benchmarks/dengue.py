"""A national dengue model in the form of Lowe and others (2021), on counts simulated for Brazil's microregions."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayesmap as bm

FORMULA = "cases ~ iid(state):seasonal(month) + bym2(id):iid(year)"
YEARS = 19


def model(validation: Path) -> bm.Model:
    """Seasons differ by state, outbreaks are regional, and many small areas have months without a case."""
    graph, rng = bm.Graph.read(validation / "brazil_microregions.gal"), np.random.default_rng(0)
    states, n_areas = pd.factorize(pd.Series(graph.ids).str[:2])[0], graph.n_areas
    smoother = graph.adjacency / np.maximum(graph.adjacency.sum(axis=1), 1)[:, None]
    regional = smoother @ (smoother @ rng.normal(size=(n_areas, 1 + YEARS)))
    regional /= regional.std()
    years = 0.9 * regional[:, :1] + 0.8 * regional[:, 1:] + rng.normal(0, 0.6, (n_areas, YEARS))
    peaks, heights = rng.normal(2.5, 1.0, states.max() + 1), rng.uniform(0.8, 2.0, states.max() + 1)
    seasons = heights[:, None] * np.cos(2 * np.pi * (np.arange(12) - peaks[:, None]) / 12)
    area, year, month = np.indices((n_areas, YEARS, 12)).reshape(3, -1)
    population = np.round(rng.lognormal(12, 1, n_areas))[area]
    mean = 3e-5 * population * np.exp(years[area, year] + seasons[states[area], month])
    data = pd.DataFrame({"id": np.array(graph.ids)[area], "year": 2001 + year, "population": population})
    data["state"], data["cases"] = data["id"].str[:2], rng.poisson(mean * rng.gamma(1.5, 1 / 1.5, len(mean)))
    data["month"] = [f"{2001 + each}-{1 + its:02}" for each, its in zip(year, month, strict=True)]
    return bm.Model(FORMULA, data, graph, population="population", family="negative_binomial")
