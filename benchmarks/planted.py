"""Outbreaks planted on the flu map, for ``outbreaks.py``."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

import bayesmap as bm

WEEKS, BASELINE_WEEKS, WINDOW, AGES = 12, 8, 8, (1, 2, 3, 4)
#: Of every five replicates, two have no outbreak.
KINDS = ("none", "spike", "cluster", "none", "slow")
RATES = (1.5e-5, 5e-5)
BACKGROUND_SD, OVERDISPERSION_CV = 0.15, 0.25


@dataclass(frozen=True)
class Replicate:
    kind: str
    overdispersed: bool
    counts: np.ndarray  #: (week, area)
    risk: np.ndarray  #: the true mean of each count in the last week, over its expected count
    expected: np.ndarray  #: from the baseline weeks, as every method gets it
    outbreaks: list[tuple[int, np.ndarray]]  #: each one's age and areas

    def table(self) -> pd.DataFrame:
        graph, people = flu_map()
        return pd.DataFrame(
            {
                "id": np.tile(graph.ids, WEEKS),
                "week": np.repeat(np.arange(1, WEEKS + 1), len(people)),
                "cases": self.counts.ravel(),
                "population": np.tile(people, WEEKS),
            }
        )


@cache
def flu_map() -> tuple[bm.Graph, np.ndarray]:
    areas = bm.datasets.flu().drop_duplicates("id")
    return bm.Graph.from_polygons(areas, id="id"), areas["population"].to_numpy(dtype=float)


def replicate(seed: int) -> Replicate:
    """The seed's place in a cycle of twenty sets the kind, the overdispersion and the rate."""
    rng, (graph, people) = np.random.default_rng(seed), flu_map()
    kind, overdispersed, rate = KINDS[seed % 5], bool(seed % 2), RATES[seed // 2 % 2]
    near = graph.adjacency.toarray() + np.eye(len(people))
    smooth = near @ rng.standard_normal(len(people)) / np.sqrt(near.sum(axis=1))
    background = BACKGROUND_SD * (smooth + rng.standard_normal(len(people))) / np.sqrt(2)
    means = rate * people * np.exp(background + rng.normal(0, 0.05, (WEEKS, 1)))
    if overdispersed:
        means *= rng.gamma(OVERDISPERSION_CV**-2, OVERDISPERSION_CV**2, means.shape)
    outbreaks, free = [], np.ones(len(people), dtype=bool)
    for age in () if kind == "none" else rng.choice(AGES[: 2 if kind == "spike" else 4], 2, replace=False):
        centre, weeks = rng.choice(np.flatnonzero(free)), np.arange(1, age + 1)[:, None]
        areas = np.array([centre]) if kind == "spike" else np.flatnonzero(near[centre])
        growth = {"spike": rng.uniform(3, 6), "cluster": 1.5 + weeks / 2, "slow": 1.25**weeks}[kind]
        means[-age:, areas] *= growth
        outbreaks.append((int(age), areas))
        free &= (near @ near @ near)[centre] == 0
    counts = rng.poisson(means)
    expected = people * counts[:BASELINE_WEEKS].sum() / BASELINE_WEEKS / people.sum()
    return Replicate(kind, overdispersed, counts, means[-1] / expected, expected, outbreaks)
