"""Quiet periods simulated from the baseline, by which any evidence becomes a frequency."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesmap.surveillance.detection.evidence import Windows
from bayesmap.surveillance.detection.tracking import Noise, follow

#: The total's part of the false alarms. Areas and zones have the rest.
TOTAL_SHARE = 0.15
#: Its part once an area or a zone has an alarm, when a second one adds no period to those with an alarm.
_SECOND_SHARE = 1 / 3


@dataclass(frozen=True, eq=False)
class QuietScores:
    """The evidence for a zone, and for the total, in each simulated period."""

    local: np.ndarray
    total: np.ndarray

    def _weighted_tail(self, scores: np.ndarray, of_total: bool) -> np.ndarray:
        simulated = np.sort(self.total if of_total else self.local)
        above = len(simulated) - np.searchsorted(simulated, scores - 1e-9)
        return above / (TOTAL_SHARE if of_total else 1 - TOTAL_SHARE)

    @cached_property
    def _least(self) -> np.ndarray:
        return np.sort(
            np.minimum(self._weighted_tail(self.local, False), self._weighted_tail(self.total, True))
        )

    def chance(self, scores: np.ndarray, of_total: bool) -> np.ndarray:
        """The share of quiet periods with anything as unusual, at any scale."""
        as_unusual = np.searchsorted(self._least, self._weighted_tail(scores, of_total), side="right")
        return (as_unusual + 1) / (len(self._least) + 1)

    def chance_of_total(self, scores: np.ndarray, local_chance: float) -> np.ndarray:
        """Once an area or a zone has an alarm, some of its share passes to the total, as in Holm's procedure."""
        alone = (self._weighted_tail(scores, True) * TOTAL_SHARE + 1) / (len(self.total) + 1)
        return np.minimum(self.chance(scores, True), np.maximum(alone / _SECOND_SHARE, local_chance))

    def local_cut_off(self, share: float) -> float:
        """The least evidence for a zone whose `chance` is at most `share`."""
        candidates = np.sort(self.local) + 1e-8
        return float(candidates[self.chance(candidates, False) <= share].min(initial=np.inf))


def _unknown_share(noise: Noise, spread: np.ndarray, means: np.ndarray) -> np.ndarray:
    """The share of an area's lasting variance that the filter cannot foresee, after many counts of these means."""
    signal = spread * noise.lasting(means) * means / (1 + spread * noise.passing(means))
    new = 1 - noise.area_persistence**2
    half = (1 - signal) / 2
    return (1 / (half + np.sqrt(half**2 + signal / max(new, 1e-9)))).clip(max=1)


def quiet_windows(
    like: Windows,
    smooth: sparse.csr_array,
    hidden: tuple[float, float] | None,
    number: int,
    rng: np.random.Generator,
) -> Windows:
    """Runs with the usual counts and the gaps of one that was seen, in which the counts in `hidden` are a range.

    Each has its own draw of the baseline and of the noise, and starts from its own departure from the usual.
    """
    variation, means, seen = like.variation, like.means[0], like.track.at((0, 0))
    noise, spread = variation.noise, variation.spread
    true = Noise(*rng.choice(variation.draws, number).T[:, :, None])
    shared, own = (each[rng.integers(len(each), size=number)] for each in like.usual.error_parts)
    regional = variation.regional

    def shared_noise(variance: np.ndarray) -> np.ndarray:
        """Log-normal factors with mean 1, which are alike in neighbours."""
        logs = np.log1p(variance)
        return np.exp(np.sqrt(logs) * (smooth @ rng.standard_normal((len(spread), number))).T - logs / 2)

    def factors(variance: np.ndarray) -> np.ndarray:
        apart = np.broadcast_to((1 - regional) * variance / (1 + regional * variance) + 1e-9, own.shape)
        return shared_noise(regional * variance) * rng.gamma(1 / apart, apart)

    def normal(variance: np.ndarray | float) -> np.ndarray:
        return np.sqrt(variance) * rng.standard_normal((number, 1))

    # The filter knows this share of the map's departure, and so of an error in the map's baseline too.
    knows_map = max(1 - seen.map_variance / noise.map_variance, 0)
    on_map = normal(knows_map * true.map_variance)
    level = np.exp(on_map)
    unknown = _unknown_share(noise, spread, means[0] * level)
    in_area = factors((1 - unknown) * spread * true.lasting(means[0] * level))
    start = (
        on_map[:, 0] + knows_map * shared,
        seen.map_variance,
        in_area,
        unknown * spread * noise.lasting(means[0] * level),
    )
    counts, hold, keep = (
        np.empty((number, like.span, len(spread))),
        true.area_persistence,
        true.map_persistence,
    )
    is_log_normal = rng.random((number, 1)) < variation.log_normal
    # The share that is in by now varies too: for the whole map in all its periods together, and in each area.
    late_on_map, late = like.arrival.doubts(like.span)
    pace = normal(1.0) if late_on_map.any() else 0.0
    for period in range(like.span):
        if period:
            on_map, in_area = keep * on_map, 1 + hold * (in_area - 1)
        on_map = on_map + normal((1 - keep**2 if period else 1 - knows_map) * true.map_variance)
        mean = means[period] * np.exp((shared[:, None] + on_map + normal(true.map_jitter) + own).clip(max=20))
        in_area = in_area * factors(
            (1 - hold**2 if period else unknown) * spread * true.lasting(mean * in_area)
        )
        mean = mean * in_area
        if late_on_map[period]:
            mean = mean * np.exp(pace * np.sqrt(late_on_map[period]) - late_on_map[period] / 2)
            mean = mean * rng.gamma(1 / (late[period] + 1e-9), late[period] + 1e-9, mean.shape)
        jitter = spread * true.area_jitter * true.eased(mean)
        alone = is_log_normal * (1 - regional) * jitter
        excess = spread * true.batches + ~is_log_normal * (1 - regional) * jitter * mean + 1e-9
        mean = mean * shared_noise(regional * jitter) * rng.lognormal(-alone / 2, np.sqrt(alone))
        counts[:, period] = rng.poisson(rng.gamma(mean / excess, excess).clip(max=1e15))
    counts[:, np.isnan(like.track.counts[0])] = np.nan
    low = high = counts
    if hidden:
        within = (hidden[0] <= counts) & (counts <= hidden[1])
        low, high = np.where(within, hidden[0], counts), np.where(within, hidden[1], counts)
    return replace(like, track=follow(low, high, means, noise, spread, start)[0])
