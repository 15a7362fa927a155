"""The share of a period's cases that has usually been reported by now."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmap.results.posterior import Posterior
from bayesmap.surveillance.delays.triangle import Triangle

_DRAWS = 200
#: The most that a share is doubted, as a variance on the log scale.
_MOST_DOUBT = 1.0
#: A period's cases are news until this share of them is in, but for no longer than so many periods.
_NEWS, _LONGEST_NEWS = 0.7, 10


@dataclass(frozen=True, eq=False)
class Arrival:
    """Arrays run over the periods since the cases, from 0. Past their end every case is in."""

    shares: np.ndarray  #: as (lag, area)
    map_doubt: np.ndarray  #: the variance of the log share that all areas have in common
    area_doubt: np.ndarray  #: and of each area's beside it
    overall: np.ndarray  #: the shares of the whole map

    @classmethod
    def of(cls, triangle: Triangle) -> "Arrival":
        """A fixed seed gives the same data the same shares."""
        from bayesmap.inference.laplace import at_mode

        model, rng = triangle.model(given_totals=True), np.random.default_rng(0)
        posterior, shape = Posterior(model, at_mode(model, _DRAWS, seed=0)), triangle.panel.shape
        weights = triangle.panel.counts.high.sum(axis=0) + 1
        weights, nb_shape, found = weights / weights.sum(), posterior.values["nb_shape"], []
        for lag in range(triangle.max_delay):
            rows = triangle.rows(shape[0] - 1 - lag)
            means = np.exp(posterior.predictor(rows.ravel()).clip(-30, 30)).reshape(*rows.shape, -1)
            means *= rng.gamma(nb_shape, 1 / nb_shape, means.shape) + 1e-9
            shares = (1 - triangle.late_share) * means[:, : lag + 1].sum(axis=1) / means.sum(axis=1)
            typical = shares.mean(axis=1)
            common = weights @ shares / (weights @ typical)
            own = weights @ (shares / np.outer(typical, common)).var(axis=1)
            found.append((typical, np.log1p(common.var()), np.log1p(own)))
        shares, map_doubt, area_doubt = map(np.array, zip(*found, strict=True))
        return cls(
            shares, map_doubt.clip(max=_MOST_DOUBT), area_doubt.clip(max=_MOST_DOUBT), shares @ weights
        )

    @property
    def is_late(self) -> bool:
        return len(self.shares) > 0

    def by_period(self, n_periods: int, latest: int) -> np.ndarray:
        """The shares when `latest` is the latest period, as (period, area). Later periods count as whole."""
        shares, lags = (
            np.ones((n_periods, self.shares.shape[1])),
            np.arange(min(len(self.shares), latest + 1)),
        )
        shares[latest - lags] = self.shares[lags]
        return shares

    def doubts(self, length: int) -> np.ndarray:
        """The two variances for a run of periods that ends in the latest."""
        known = np.array([self.map_doubt, self.area_doubt])[:, :length]
        return np.pad(known, ((0, 0), (0, length - known.shape[1])))[:, ::-1]

    @cached_property
    def fresh(self) -> int:
        """The cases that are news lie in the latest period and in so many before it."""
        return min(int(np.argmax(np.r_[self.overall, 1] >= _NEWS)), _LONGEST_NEWS)

    @cached_property
    def by_lag(self) -> np.ndarray:
        """The chance that a case which is news comes with each delay."""
        arrived = np.maximum.accumulate(np.r_[0, self.overall, 1])[: self.fresh + 2]
        return np.diff(arrived) / arrived[-1]


#: Every case is reported in its own period.
PROMPT = Arrival(np.ones((0, 1)), np.zeros(0), np.zeros(0), np.zeros(0))
