"""From a panel's history to a detector that can judge its periods."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse

from bayesmap.data.counts import Counts
from bayesmap.surveillance.delays.arrival import PROMPT, Arrival
from bayesmap.surveillance.detection.evidence import SPAN, Windows, hypotheses, windows_ending
from bayesmap.surveillance.detection.quiet import QuietScores, quiet_windows
from bayesmap.surveillance.detection.tracking import Track, follow
from bayesmap.surveillance.detection.usual import Shape, Usual, baseline_model, fit_usual
from bayesmap.surveillance.detection.variation import (
    Past,
    Variation,
    learn_variation,
    rough_variation,
    smoother,
)
from bayesmap.surveillance.detection.zones import Zones, zones_of
from bayesmap.surveillance.panel import Panel
from bayesmap.threads import in_threads, unlocked_property

#: A past rise is left out of the history above this log Bayes factor, and a past total above these deviates
#: against the season and against the periods before.
_PAST_ZONE, _PAST_TOTAL = np.log(2), (2.6, 3.3)
#: An epidemic lasts for as long as the total is above this deviate.
_HIGH_TOTAL = 1.3
#: A neighbour joins a zone above this log Bayes factor.
_JOINS = np.log(10)
_CELLS_AT_A_TIME = 50_000


@dataclass(frozen=True)
class Rise:
    """Areas that are raised over the last `duration` periods of a window."""

    areas: tuple[int, ...]
    duration: int
    score: float


def rises(zones: Zones, logs: np.ndarray, least: float, arrival: Arrival = PROMPT) -> list[Rise]:
    """The likeliest zone, and then that of the other areas, for as long as the evidence is at `least` this."""
    found: list[Rise] = []
    logs, priors = logs.copy(), hypotheses(arrival)
    while True:
        [score], [zone] = zones.evidence(logs[None], priors)
        if not score >= least or np.isinf(logs).all():
            return found
        areas = zones.members(zone)
        in_zone = int(len(areas) > 1)
        joint = logs[areas, in_zone].sum(axis=0) + np.log(priors[in_zone])
        best = int(joint.argmax())
        for area in areas:  # The list grows, so that a zone can be longer than any that was tried.
            near = zones.neighbours[area]
            areas += [int(other) for other in near[logs[near, 1, best] > _JOINS] if other not in areas]
        found.append(Rise(tuple(areas), best * (SPAN + arrival.fresh) // len(joint) + 1, float(score)))
        logs[areas] = -np.inf


@dataclass(frozen=True, eq=False)
class Detector:
    """Masks are (period, area), or (period,) for the epidemics."""

    panel: Panel
    shape: Shape
    usual: Usual
    variation: Variation
    history: np.ndarray  #: the periods that it learnt from
    outbreaks: np.ndarray  #: the counts among them that were left out as local outbreaks
    epidemics: np.ndarray  #: the periods that were left out for their totals
    #: How much of the latest periods is usually in. The usual counts are those that would be by now.
    arrival: Arrival = PROMPT

    def as_of(self, period: int) -> "Detector":
        """With the counts, and the usual counts, as far as they had been reported in this period."""
        latest, length = self.panel.shape[0] - 1, len(self.usual.counts)
        if not self.arrival.is_late or period == latest:
            return self
        usual = replace(self.usual, counts=self.eventual * self.arrival.by_period(length, period))
        earlier = replace(self, panel=self.panel.reported_by(period), usual=usual)
        vars(earlier).update(zones=self.zones, smoother=self.smoother)
        return earlier

    @unlocked_property
    def eventual(self) -> np.ndarray:
        """The usual counts once every report is in."""
        return self.usual.counts / self.arrival.by_period(len(self.usual.counts), self.panel.shape[0] - 1)

    @unlocked_property
    def zones(self) -> Zones:
        return zones_of(self.panel.graph)

    @unlocked_property
    def smoother(self) -> sparse.csr_array:
        return smoother(self.panel.graph.adjacency)

    @unlocked_property
    def _tracked(self) -> tuple[Track, np.ndarray]:
        """The filter, which does not follow past outbreaks, and the counts with those outbreaks."""
        counts, means = self.panel.counts, self.usual.counts[: self.panel.shape[0]]
        low, high = np.where(self.outbreaks, np.nan, [counts.low, counts.high])[:, None]
        track = follow(low, high, means, self.variation.noise, self.variation.spread)[0].at(0)
        return track, np.where(self.outbreaks, (counts.low + counts.high) / 2, track.counts)

    def windows(self, periods: np.ndarray) -> Windows:
        track, counts = self._tracked
        return windows_ending(periods, track, self.usual, self.variation, counts, self.arrival)

    def scores(self, windows: Windows) -> tuple[np.ndarray, np.ndarray]:
        """The evidence for a zone, and for the total. A map of one area has the total alone."""
        total = windows.total_deviates().max(axis=(1, 2))
        if len(self.panel.graph) == 1:
            return np.zeros(len(total)), total
        return self.zones.evidence(windows.log_factors(), hypotheses(self.arrival))[0], total

    def quiet(self, period: int, number: int) -> QuietScores:
        """About this many simulations of a period. A fixed seed gives the same data the same alarms."""
        like, each = (
            self.windows(np.array([period])),
            int(np.clip(_CELLS_AT_A_TIME // self.panel.shape[1], 1, 500)),
        )
        smooth, hidden = self.smoother, self.panel.hidden_range

        def simulate(part: int) -> tuple[np.ndarray, np.ndarray]:
            return self.scores(quiet_windows(like, smooth, hidden, each, np.random.default_rng(part)))

        return QuietScores(*np.hstack(in_threads(simulate, range(-(-number // each)))))

    def past(self) -> Past:
        """What the variation is learnt from."""
        counts, means = self.panel.counts, self.usual.counts[: self.panel.shape[0]]
        low, high = np.where(self.outbreaks | ~self.history[:, None], np.nan, [counts.low, counts.high])
        # A fitted mean lies too near its own count. Moving it away restores the variance of the residual.
        noise = self.variation.noise
        worth = means / (1 + noise.passing(means) + noise.lasting(means) * means)
        leverage = (self.usual.error_parts[1].var(axis=0) * worth).clip(max=0.3)
        moved = means - ((1 - leverage) ** -0.5 - 1) * np.nan_to_num((low + high) / 2 - means)
        return Past(Counts(low, high), np.maximum(moved, means / 2), self.history & ~self.epidemics)

    def without_past_outbreaks(self) -> "Detector":
        """With the history searched anew."""
        periods = np.flatnonzero(self.history)
        outbreaks, totals = np.zeros(self.panel.shape, dtype=bool), np.zeros((len(self.history), 2))
        for part in np.array_split(periods, -(-periods.size * outbreaks.shape[1] // _CELLS_AT_A_TIME)):
            windows = self.windows(part)
            totals[part] = windows.total_deviates()[:, :, 0]
            for period, logs in zip(part, windows.log_factors(), strict=True):
                for rise in rises(self.zones, logs, _PAST_ZONE):
                    outbreaks[max(period + 1 - rise.duration, 0) : period + 1, rise.areas] = True
        outbreaks &= self.history[:, None] & ~self.panel.counts.missing
        # An epidemic is the whole run of high totals around one that is far above the season's.
        runs = ndimage.label(totals[:, 0] > _HIGH_TOTAL)[0]
        epidemics = np.isin(runs, runs[totals[:, 0] > _PAST_TOTAL[0]]) | (totals[:, 1] > _PAST_TOTAL[1])
        if epidemics.sum() > len(periods) / 3:  # So much of the history cannot be called an exception.
            epidemics[:] = False
        return replace(self, outbreaks=outbreaks, epidemics=epidemics)


def learn(panel: Panel, history: np.ndarray, sizes: np.ndarray, given: bool = False) -> Detector:
    """Fit the `history`, leave its outbreaks out, and fit it again.

    The counts are in proportion to `sizes`, which may go on into periods to come. If they are `given` as the
    expected counts, the model serves only to learn the variation.
    """
    shape = Shape(False, False, False) if given else Shape.for_history(panel, int(history.sum()))
    latest, nothing = panel.shape[0] - 1, np.zeros(panel.shape, dtype=bool)
    # An epidemic that is under way would pass for a trend, so the first fit goes without the last half year.
    older = history & (np.arange(latest + 1) <= latest - shape.season * panel.year_length / 2)
    usual = fit_usual(baseline_model(panel, older[:, None] | nothing, sizes, shape), latest, search=False)
    counts = Counts(*np.where(older[:, None], [panel.counts.low, panel.counts.high], np.nan))
    variation, free = rough_variation(Past(counts, usual.counts[: latest + 1], older), None)
    detector = Detector(panel, shape, usual, variation, history, nothing, nothing[:, 0])
    detector = detector.without_past_outbreaks()
    variation, free = rough_variation(detector.past(), free)
    detector = replace(detector, variation=variation).without_past_outbreaks()

    used = (history & ~detector.epidemics)[:, None] & ~detector.outbreaks
    detector = replace(detector, usual=fit_usual(baseline_model(panel, used, sizes, shape), latest))
    detector = detector.without_past_outbreaks()
    variation = learn_variation(detector.past(), free, panel.graph.adjacency)
    if given:
        return replace(detector, usual=Usual(sizes, np.zeros((1, panel.shape[1]))), variation=variation)
    if history.sum() < 0.9 * panel.year_length:
        variation = variation.with_unseen_season(panel.year_length, detector.usual.counts[latest].mean())
    return replace(detector, variation=variation)
