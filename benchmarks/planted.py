"""Simulated years of weekly counts on real maps, and outbreaks to plant in their last weeks."""

from dataclasses import dataclass
from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import bayesmap as bm

#: The mean count of an area in a week.
MEANS = {"common": 5.0, "sparse": 0.4}
KINDS = ("spike", "faint spike", "round", "long", "slow")
#: The first two are negative binomial. bayesmap's baseline model assumes none of the others.
NOISES = ("gamma", "wide gamma", "log-normal", "heavy tails", "batches", "lasting", "regional", "uneven")
#: Outbreaks begin at most this many weeks before the end.
ENDING = 4
OUTBREAKS_A_YEAR = 9


@cache
def named_map(name: str) -> tuple[bm.Graph, np.ndarray]:
    """The graph and the areas' centres."""
    if name == "scotland":
        areas = bm.datasets.scotland()
    elif name == "400 areas":
        cells = shapely.voronoi_polygons(shapely.MultiPoint(np.random.default_rng(0).random((400, 2)))).geoms
        shapes = [cell & shapely.box(0, 0, 1, 1) for cell in cells]
        areas = gpd.GeoDataFrame({"id": range(400)}, geometry=shapes, crs=4326)
    else:
        areas = bm.datasets.flu().drop_duplicates("id")
        areas = areas[areas["id"].str.startswith("08")]
    centres = areas.to_crs(areas.estimate_utm_crs()).centroid
    graph = bm.Graph.from_polygons(areas, id="id")
    return graph, np.column_stack([centres.x, centres.y])


@dataclass(frozen=True, eq=False)
class World:
    """A history, and as many different endings as are asked for. Arrays are (week, area)."""

    map_name: str
    mean: str
    seed: int
    weeks: int = 265
    noise: str = "gamma"
    open_weeks: int = ENDING  #: the last weeks, which each ending draws anew
    calm_weeks: int = 0  #: the last weeks of the history, which get no outbreak

    def __post_init__(self) -> None:
        graph, centres = named_map(self.map_name)
        rng, near = np.random.default_rng(self.seed), graph.adjacency.toarray() + np.eye(len(graph))
        own = {"rng": rng, "graph": graph, "centres": centres, "near": near}
        vars(self).update(own, smoother=near / np.sqrt(near.sum(axis=1)), start=int(rng.integers(52)))
        years = np.arange(self.weeks)[:, None] / 52.18
        turn = 2 * np.pi * (years + rng.random() + 0.04 * self._field())
        season = rng.uniform(0.2, 0.8) * np.exp(0.3 * self._field()) * np.cos(turn)
        season += rng.uniform(0, 0.2) * np.cos(2 * turn + rng.uniform(0, 2 * np.pi))
        trend = (rng.normal(0, 0.05) + 0.04 * self._field()) * (years - years.mean())
        steady = np.exp(0.5 * self._field() + season + trend)
        variation = rng.uniform(0.15, 0.4) * np.ones(len(graph))
        if self.noise in ("wide gamma", "log-normal"):  # The two differ only when they are wide.
            variation *= 2
        if self.noise == "uneven":
            variation *= np.exp(0.5 * rng.standard_normal(len(graph)) - 0.25)
        vars(self).update(steady=steady * MEANS[self.mean] / steady.mean(), variation=variation)
        history, usual, state = self._quiet(slice(self.weeks - self.open_weeks), None)
        vars(self)["sds"] = history.std(axis=0)
        for _ in range(rng.poisson(OUTBREAKS_A_YEAR * len(history) / 52)):
            self._plant(history, rng.choice(KINDS), int(rng.integers(len(history) - self.calm_weeks)), usual)
        vars(self).update(history=history, state=state)

    def _field(self, *shape: int) -> np.ndarray:
        """Standard normal values for the areas, half of whose variance is shared with neighbours."""
        one, other = self.rng.standard_normal((2, *shape, len(self.graph)))
        return (one @ self.smoother + other) / np.sqrt(2)

    def _quiet(self, weeks: slice, state: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The counts, their means, and the state of the areas' drift, the map's and the lasting noise."""
        rng, steady, spread = self.rng, self.steady[weeks], self.variation
        normal = rng.standard_normal(steady.shape)
        paths = np.stack(
            [self._field(len(steady)), rng.standard_normal((len(steady), 1)) + 0 * normal, normal], 1
        )
        persistence = np.array([[0.98], [0.7], [0.7]])
        for path in paths:
            if state is not None:
                path[:] = persistence * state + np.sqrt(1 - persistence**2) * path
            state = path
        means = steady * np.exp(0.15 * paths[:, 0] + 0.08 * paths[:, 1])
        if self.noise == "batches":  # Cases come in households, or in one laboratory's delivery.
            batches = rng.poisson(means / 1.4)
            counts = batches + rng.negative_binomial(np.maximum(batches, 1), 1 / 1.4) * (batches > 0)
        elif self.noise in ("gamma", "wide gamma", "uneven"):
            counts = rng.poisson(means * rng.gamma(spread**-2, spread**2, means.shape))
        else:
            heavy = rng.standard_t(6, means.shape) * np.sqrt(4 / 6)
            noise = {
                "heavy tails": heavy,
                "log-normal": normal,
                "regional": normal @ self.smoother,
                "lasting": paths[:, 2],
            }[self.noise]
            counts = rng.poisson(means * np.exp(spread * noise - spread**2 / 2))
        return counts, means, paths[-1]

    def _zone(self, kind: str) -> list[int]:
        rng, neighbours = self.rng, self.near.sum(axis=1)
        size = 1 if "spike" in kind else rng.integers(3, 7)
        while True:
            zone = [int(rng.choice(np.flatnonzero(neighbours > (size > 1))))]
            distances = np.hypot(*(self.centres - self.centres[zone[0]]).T)
            while len(zone) < size:
                touching = self.near[zone].sum(axis=0) * ~np.isin(np.arange(len(distances)), zone)
                # A long zone grows from its end, and never touches itself.
                free = np.flatnonzero((touching == 1) * self.near[zone[-1]] if kind == "long" else touching)
                if not len(free):
                    break
                zone.append(int(rng.choice(free) if kind == "long" else free[distances[free].argmin()]))
            if len(zone) == size:
                return zone

    def _plant(self, counts: np.ndarray, kind: str, last: int, usual: np.ndarray) -> list[int]:
        rng, zone = self.rng, self._zone(kind)
        if "spike" in kind:
            mean = usual[last, zone]
            sd = self.sds[zone] if kind == "spike" else np.sqrt(mean + (self.variation[zone] * mean) ** 2)
            counts[last, zone] += np.round(rng.uniform(3, 6) * sd).astype(int)
            return zone
        added = rng.uniform(1.5, 3) if self.mean == "common" else rng.uniform(3, 6)
        factors = added ** (np.arange(1, 5) / 4) if kind == "slow" else np.full(rng.integers(1, 4), added)
        for week, factor in zip(range(last, -1, -1), factors[::-1], strict=False):
            counts[week, zone] += rng.poisson((factor - 1) * usual[week, zone])
        return zone

    def ending(self, kind: str) -> tuple[np.ndarray, list[int]]:
        """New last weeks, which are ``"quiet"`` or end in an outbreak, and that outbreak's areas."""
        counts, usual, _ = self._quiet(slice(-self.open_weeks, None), self.state)
        return counts, [] if kind == "quiet" else self._plant(counts, kind, self.open_weeks - 1, usual)

    def table(self, ending: np.ndarray) -> pd.DataFrame:
        mondays = pd.date_range("2015-01-05", periods=self.start + self.weeks, freq="7D")[self.start :]
        return pd.DataFrame(
            {
                "id": np.tile(self.graph.ids, self.weeks),
                "week": mondays.strftime("%G-W%V").repeat(len(self.graph)),
                "cases": np.vstack([self.history, ending]).ravel(),
            }
        )
