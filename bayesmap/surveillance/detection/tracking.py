"""A filter that follows the map's and each area's departure from the usual, period by period."""

import math
from typing import Any, NamedTuple

import numpy as np

from bayesmap.linalg.compiled import allocating, inlined

#: The deviate from which a change of the map's level is a jump.
_JUMP = 3.0


class Noise(NamedTuple):
    """How quiet periods stray from the usual. Variances are relative to the squared mean, but for `batches`."""

    map_variance: float  #: of the log of the whole map's lasting departure
    map_persistence: float  #: its correlation between adjacent periods
    map_jitter: float  #: the variance of what all areas share in one period only
    area_variance: float  #: of an area's lasting departure
    area_persistence: float
    area_jitter: float  #: the negative binomial's one over its shape
    batches: float  #: variance in proportion to the mean, as when cases come in households
    easing: float  #: the power of the mean by which an area's two variances fall, as they do for infections

    def eased(self, mean: np.ndarray) -> np.ndarray:
        return (1 + mean) ** -self.easing

    def lasting(self, mean: np.ndarray) -> np.ndarray:
        """The variance of an area's lasting departure."""
        return self.area_variance * self.eased(mean)

    def passing(self, mean: np.ndarray) -> np.ndarray:
        """The extra variance that lasts one period only, over the mean."""
        return self.batches + self.area_jitter * self.eased(mean) * mean


class Track(NamedTuple):
    """What was foreseen for each period before its counts were seen, as (series, period[, area])."""

    map_mean: np.ndarray  #: on the log scale
    map_variance: np.ndarray
    area_factor: np.ndarray
    area_variance: np.ndarray
    level: np.ndarray  #: the map's factor once the counts are seen
    counts: np.ndarray  #: with each hidden count at its mean within its range

    def at(self, index: Any) -> "Track":
        return Track(*(each[index] for each in self))


def follow(
    low: np.ndarray,
    high: np.ndarray,
    usual: np.ndarray,
    noise: Noise,
    spread: np.ndarray,
    start: tuple[np.ndarray | float, ...] | None = None,
    scored: np.ndarray | None = None,
) -> tuple[Track, float]:
    """Filter counts of shape (series, period, area). Also give the log likelihood of the `scored` periods.

    `spread` multiplies each area's own variances, and `start` has the first period's values of the `Track`.
    """
    track = Track(*(np.empty(low.shape[:axes]) for axes in (2, 2, 3, 3, 2, 3)))
    first = start or (0.0, noise.map_variance, 1.0, spread * noise.lasting(usual[0]))
    for values, value in zip(track, first, strict=False):
        values[:, 0] = value
    periods = np.zeros(len(usual), dtype=bool) if scored is None else scored
    return track, _follow(low, high, usual, Noise(*map(float, noise)), spread, periods, track)


@inlined
def _log_mass(count: float, mean: float, excess: float) -> float:
    """Of the negative binomial with variance ``mean * (1 + excess)``, less the log of the count's factorial."""
    shape = mean / excess
    total = -(shape + count) * math.log1p(excess)
    if count > 12:
        return total + math.lgamma(count + shape) - math.lgamma(shape) + count * math.log(excess)
    product = 1.0
    for step in range(int(count)):
        product *= mean + step * excess
    return total + math.log(product) if count else total


@inlined
def _within(low: float, high: float, mean: float, excess: float) -> tuple[float, float]:
    """The mean of a count in a range, and the range's probability over that of its lower end."""
    term, total, above = 1.0, 1.0, 0.0
    for step in range(int(high - low)):
        term = min(term * (mean + (low + step) * excess) / ((1 + excess) * (low + step + 1)), 1e280)
        total, above = total + term, above + term * (step + 1)
    return low + above / total, total


@allocating
def _follow(
    low: np.ndarray,
    high: np.ndarray,
    usual: np.ndarray,
    noise: Noise,
    spread: np.ndarray,
    scored: np.ndarray,
    track: Track,
) -> float:
    n_series, n_periods, n_areas = low.shape
    total, keep, hold = 0.0, noise.map_persistence, noise.area_persistence
    eased = np.empty(n_areas)
    for series in range(n_series):
        for period in range(n_periods):
            least, most, counts = low[series, period], high[series, period], track.counts[series, period]
            factors, variances = track.area_factor[series, period], track.area_variance[series, period]
            prior, doubt = track.map_mean[series, period], track.map_variance[series, period]
            counts[:], level = least, math.exp(prior)
            for area in range(n_areas):
                foreseen = usual[period, area] * factors[area] * level
                eased[area] = spread[area] * math.exp(-noise.easing * math.log(1 + foreseen))

            # The map's level is the mode of its posterior, with no one area allowed to carry it.
            width, log_level, information = doubt + noise.map_jitter, prior, 0.0
            leeway = width
            for round_ in range(40):
                level, slope, information = math.exp(log_level), 0.0, 0.0
                for area in range(n_areas):
                    mean = usual[period, area] * factors[area] * level
                    if mean > 0 and least[area] >= 0:
                        excess = (
                            spread[area] * noise.batches
                            + (eased[area] * noise.area_jitter + variances[area]) * mean
                        )
                        if most[area] > least[area]:
                            counts[area] = _within(least[area], most[area], mean, excess)[0]
                        limit = 1 + 3 * math.sqrt(mean * (1 + excess))
                        slope += min(counts[area] - mean, limit) / (1 + excess)
                        information += mean / (1 + excess)
                # After a jump that the prior cannot explain, a level that lagged would make every area look raised.
                if not round_ and not scored[period] and information > 0:
                    leeway = max(width, (slope**2 / information / _JUMP**2 - 1) / information)
                step = (slope + (prior - log_level) / leeway) / (information + 1 / leeway)
                log_level += min(max(step, -0.7), 0.7)
                if abs(step) < 1e-5:
                    break
            level = track.level[series, period] = math.exp(log_level)
            if scored[period]:
                total -= 0.5 * ((log_level - prior) ** 2 / width + math.log1p(width * information))

            later = min(period + 1, n_periods - 1)
            for area in range(n_areas):
                factor, variance = factors[area], variances[area]
                mean = usual[period, area] * factor * level
                if mean > 0 and least[area] >= 0:
                    batches, jitter = spread[area] * noise.batches, eased[area] * noise.area_jitter
                    if scored[period]:
                        excess = batches + (jitter + variance) * mean + 1e-7 * (1 + mean)
                        total += _log_mass(least[area], mean, excess)
                        if most[area] > least[area]:
                            total += math.log(_within(least[area], most[area], mean, excess)[1])
                    # The update of a gamma prior, by a count that is worth less for being overdispersed.
                    worth = variance / (1 + batches + jitter * mean)
                    change = (1 + worth * counts[area]) / (1 + worth * mean)
                    mean *= change
                    variance /= 1 + variance * mean / (1 + batches + jitter * mean)
                    factor *= change
                if later > period:
                    settled = eased[area] * noise.area_variance
                    track.area_factor[series, later, area] = 1 + hold * (factor - 1)
                    track.area_variance[series, later, area] = settled + hold**2 * (variance - settled)
            if later > period:
                left = doubt * (1 - doubt * information / (1 + width * information))
                track.map_mean[series, later] = keep * (prior + doubt / width * (log_level - prior))
                track.map_variance[series, later] = noise.map_variance + keep**2 * (left - noise.map_variance)
    return total
