"""How far the last few periods stand above what was foreseen before them, in each area and in the total."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from bayesmap.surveillance.delays.arrival import PROMPT, Arrival
from bayesmap.surveillance.detection.tracking import Track
from bayesmap.surveillance.detection.usual import Usual
from bayesmap.surveillance.detection.variation import Variation
from bayesmap.threads import unlocked_property

#: An outbreak is looked for in the last 1 to 4 periods, and further back by as long as news of it takes.
SPAN = 4
#: The rises that are looked for, in typical standard deviations of a count.
_RISES = np.array([[2.5, 4.0, 6.5, 15.0], [1.0, 2.0, 4.0, 8.0]])
#: The prior probability of each duration and of each rise, for one area and for a zone.
_BY_DURATION = np.array([[0.92, 0.04, 0.025, 0.015], [0.3, 0.3, 0.25, 0.15]])
_BY_RISE = np.array([[0.2, 0.45, 0.25, 0.1], [0.25, 0.4, 0.25, 0.1]])
#: A total of older periods too must stand this much higher than that of the fresh ones, which then keeps more power.
_HANDICAP = 0.4
#: The baseline follows an area's recent level up to this many of its standard deviations, and no further.
FOLLOWED = 2.5
_NORMAL = special.ndtri((np.arange(10_000) + 0.5) / 10_000)


def hypotheses(arrival: Arrival = PROMPT) -> np.ndarray:
    """The prior probabilities, as (alone or in a zone, duration and rise). A rise has lasted longer by its delay."""
    durations = np.array([np.convolve(each, arrival.by_lag.clip(1e-6)) for each in _BY_DURATION])
    return (durations[:, :, None] * _BY_RISE[:, None]).reshape(2, -1)


class Sums(NamedTuple):
    """Counts over the last 1, 2, ... periods and their forecasts, as (series, duration[, area]).

    A forecast is negative binomial, about a mean that is itself log-normal.
    """

    counts: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    log_variance: np.ndarray
    #: The counts, with earlier periods no higher than the last can bear out, so that what is over does not alarm.
    current: np.ndarray

    @classmethod
    def of(
        cls, counts: np.ndarray, means: np.ndarray, variance: np.ndarray, log_variance: np.ndarray, fresh: int
    ) -> "Sums":
        """From each period's counts, and from `means` for the whole duration and for its last `fresh` + 1."""
        (mean, last_mean), sums, own = means + 1e-9, _backwards(counts), slice(fresh, fresh + 1)
        last, extra = sums[:, own], (variance[:, own] - mean[:, own]).clip(0) / mean[:, own] ** 2
        highest = (last + 1 + 1.3 * np.sqrt(last + 1 + extra * last**2)) / last_mean
        return cls(
            sums, mean, variance + 1e-9, log_variance, np.minimum(sums, last + highest * (mean - last_mean))
        )

    def at(self, index: Any) -> "Sums":
        return Sums(*(each[index] for each in self))

    @property
    def shape(self) -> np.ndarray:
        """Of the negative binomial with these moments."""
        return self.mean**2 / np.maximum(self.variance - self.mean, 1e-8 * self.mean**2)

    def deviates(self) -> np.ndarray:
        """Signed roots of the deviance, which are about standard normal."""
        counts, mean, shape = self.current, self.mean, self.shape
        half = special.xlogy(counts, counts / mean) - (counts + shape) * np.log1p(
            (counts - mean) / (mean + shape)
        )
        logs, squares = np.log(counts.clip(1e-9) / mean), 2 * half.clip(1e-12)
        return logs / np.sqrt(logs**2 / squares + self.log_variance + 1e-12)

    def usual_range(self) -> np.ndarray:
        """The 2.5%, 50% and 97.5% points of one forecast."""
        points, shape = [0.025, 0.5, 0.975], self.shape
        if not self.log_variance:
            return stats.nbinom.ppf(points, shape, shape / (shape + self.mean))
        rng = np.random.default_rng(0)
        means = (
            self.mean
            * np.exp(np.sqrt(self.log_variance) * _NORMAL)
            * rng.gamma(shape, 1 / shape, len(_NORMAL))
        )
        return np.quantile(rng.poisson(means.clip(max=1e15)), points, method="inverted_cdf")


@dataclass(frozen=True, eq=False)
class Windows:
    """Runs of a few periods, each to be judged in its last. Arrays are (series, period[, area])."""

    track: Track
    means: np.ndarray  #: the usual counts
    usual: Usual
    variation: Variation
    arrival: Arrival = PROMPT  #: how much of each run has usually been reported by its end

    @property
    def span(self) -> int:
        return self.means.shape[1]

    @property
    def fresh(self) -> int:
        """The duration, from 0, whose cases are news."""
        return self.arrival.fresh

    @unlocked_property
    def _known(self) -> tuple[np.ndarray, np.ndarray]:
        """The counts and the usual counts, both 0 where there is no count."""
        known = ~np.isnan(self.track.counts)
        return np.where(known, self.track.counts, 0), known * self.means

    @unlocked_property
    def _doubts(self) -> tuple[float, np.ndarray]:
        """The variances of the usual level of the map, and of each area beside it."""
        shared, own = self.usual.error_parts
        return shared.var(), np.expm1(own.var(axis=0).clip(max=1))

    @unlocked_property
    def areas(self) -> Sums:
        """Given each area's level before those periods, and the map's level within them."""
        track, noise, spread = self.track, self.variation.noise, self.variation.spread
        (counts, usual), settled = self._known, spread * noise.lasting(self.means[:, -1])
        highest = np.exp(FOLLOWED * np.sqrt(np.log1p(settled + self._doubts[1])))
        means, variance = np.zeros((2, *counts.shape)), np.zeros(counts.shape)
        late = self.arrival.doubts(self.span)[1]
        for back in range(self.span):
            factor = np.minimum(track.area_factor[:, -1 - back], highest)
            doubt, carried = track.area_variance[:, -1 - back], 0.0
            for period in range(self.span - 1 - back, self.span):
                own = usual[:, period] * track.level[:, period, None] * factor
                means[: 1 + self._is_fresh(period), :, back] += own
                variance[:, back] += own * (
                    1 + spread * noise.passing(own) + 2 * carried + own * (doubt + late[period])
                )
                carried = noise.area_persistence * (carried + own * doubt)
                factor = 1 + noise.area_persistence * (factor - 1)
                doubt += (1 - noise.area_persistence**2) * (spread * noise.lasting(own) - doubt)
        return Sums.of(counts, means, variance + means[0] ** 2 * self._doubts[1], 0 * variance, self.fresh)

    def _is_fresh(self, period: int) -> bool:
        return period >= self.span - 1 - self.fresh

    def areas_by_season(self, given_map: bool) -> Sums:
        """The fresh periods against what is usual for the time of year, or against its usual share of the map."""
        (counts, usual), noise, spread = self._known, self.variation.noise, self.variation.spread
        counts, mean = (
            each[:, -1 - self.fresh :].sum(axis=1, keepdims=True)
            for each in (counts, usual * (self.track.level[:, :, None] if given_map else 1) + 1e-9)
        )
        relative = spread * noise.lasting(mean) + self._doubts[1]
        shared = 0 if given_map else noise.map_variance + noise.map_jitter + self._doubts[0]
        variance = mean * (1 + spread * noise.passing(mean) + relative * mean)
        return Sums(counts, mean, variance, np.full(mean.shape, shared), counts)

    def _total(self, log_level: np.ndarray, doubts: np.ndarray, factors: np.ndarray, own: np.ndarray) -> Sums:
        """From a forecast of the map's log level before each duration, and of the areas' factors."""
        (counts, usual), noise, spread = self._known, self.variation.noise, self.variation.spread
        means, (variance, shared) = np.zeros((2, 2, *counts.shape[:2]))
        late_on_map, late = self.arrival.doubts(self.span)
        for back in range(self.span):
            centre, doubt, carried, local = log_level[:, -1 - back], doubts[:, -1 - back], 0.0, 0.0
            unreported = 0.0
            for period in range(self.span - 1 - back, self.span):
                parts = usual[:, period] * factors[:, -1 - back] * np.exp(centre)[:, None]
                total, local = parts.sum(axis=1), local + parts
                means[: 1 + self._is_fresh(period), :, back] += total
                unreported += total * np.sqrt(late_on_map[period])
                shared[:, back] += 2 * total * carried + total**2 * (doubt + noise.map_jitter)
                variance[:, back] += (
                    total + (parts * noise.passing(parts)) @ spread + late[period] * (parts**2).sum(axis=1)
                )
                carried = noise.map_persistence * (carried + total * doubt)
                centre = noise.map_persistence * centre
                doubt = noise.map_variance + noise.map_persistence**2 * (doubt - noise.map_variance)
            shared[:, back] += unreported**2
            variance[:, back] += (local**2 * own[:, -1 - back]).sum(axis=1)
        return Sums.of(counts.sum(axis=2), means, variance, shared / (means[0] + 1e-9) ** 2, self.fresh)

    @unlocked_property
    def total_by_recent(self) -> Sums:
        """The total against its own level just before."""
        track = self.track
        return self._total(track.map_mean, track.map_variance, track.area_factor, track.area_variance)

    @unlocked_property
    def total_by_season(self) -> Sums:
        """The total against what is usual for the time of year."""
        noise, (shared, own) = self.variation.noise, self._doubts
        flat, ones = np.zeros(self.track.level.shape), np.ones(self.track.counts.shape)
        settled = noise.lasting(self.means) * self.variation.spread + own
        return self._total(flat, flat + noise.map_variance + shared, ones, ones * settled)

    def total_deviates(self) -> np.ndarray:
        """As (series, comparison, duration), against the season and then against the recent level."""
        deviates = np.stack([self.total_by_season.deviates(), self.total_by_recent.deviates()], axis=1)
        return deviates - _HANDICAP * (np.arange(self.span) > self.fresh)

    def log_factors(self) -> np.ndarray:
        """Each area's log Bayes factors for the `hypotheses`, as (series, area, alone or in a zone, hypothesis).

        Alone, a rise is measured in the area's own standard deviations. A zone's areas all rise by one factor.
        """
        sums = self.areas
        sds = np.sqrt(sums.variance)
        typical = np.broadcast_to((sds.sum(axis=2) / sums.mean.sum(axis=2))[..., None], sds.shape)
        rises = np.stack([sds / sums.mean, typical], axis=-1)[..., None].clip(max=20) * _RISES
        # Changes compound over several periods, which gives a longer tail than their variance implies.
        noise, steps = self.variation.noise, np.arange(self.span)[:, None]
        longer = 1 + 2 * noise.lasting(sums.mean / (steps + 1)) * (1 - noise.area_persistence ** (2 * steps))
        counts, mean, shape = (
            each[..., None, None] for each in (sums.current, sums.mean, sums.shape / longer)
        )
        logs = counts * np.log1p(rises) - (counts + shape) * np.log1p(rises * (mean / (mean + shape)))
        # An area that is no higher than usual is no news, however low the others are or it has just been.
        is_usual = sums.current <= _backwards(self._known[1])
        logs[is_usual] = logs[is_usual].clip(max=0)
        return logs.transpose(0, 2, 3, 1, 4).reshape(len(logs), -1, 2, self.span * _RISES.shape[1])


def _backwards(values: np.ndarray) -> np.ndarray:
    return values[:, ::-1].cumsum(axis=1)


def windows_ending(
    periods: np.ndarray,
    track: Track,
    usual: Usual,
    variation: Variation,
    counts: np.ndarray | None = None,
    arrival: Arrival = PROMPT,
) -> Windows:
    """The runs that end in each of these periods of one series. `counts` stand in for those that the filter saw."""
    places = periods[:, None] + np.arange(1 - SPAN - arrival.fresh, 1)
    runs = (track if counts is None else track._replace(counts=counts)).at(places.clip(0))
    runs.counts[places < 0] = np.nan
    return Windows(runs, usual.counts[places.clip(0)], usual, variation, arrival)
