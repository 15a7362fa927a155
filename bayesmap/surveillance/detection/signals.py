"""What a period raises, with the figures that explain it."""

from dataclasses import dataclass

import numpy as np

from bayesmap.surveillance.detection.detector import Detector, rises
from bayesmap.surveillance.detection.evidence import Sums, Windows
from bayesmap.surveillance.detection.quiet import QuietScores

#: One case alone is never an alarm.
LEAST_CASES = 2
#: A count is above its usual range from this deviate on.
_ABOVE = 1.96
#: A total keeps its alarm beside those of its zones if the rest of it reaches this deviate.
_EXPLAINED = 3
#: A total of several periods has an alarm only if the last of them reaches this deviate.
_STILL_RAISED = 1
#: A wave is at least this many times the usual total of the year's median period.
_WAVE = 2


@dataclass(frozen=True, eq=False)
class Signal:
    """One reason for an alarm. Periods are codes, and areas are places in the graph."""

    scale: str  #: "area", "zone" or "total"
    first: int  #: the first period that the figures cover
    last: int
    areas: np.ndarray  #: those that the figures cover
    listed: np.ndarray  #: those that have an alarm in the last period, the greatest excess first
    forecast: Sums
    chance: float  #: that a quiet period has anything as unusual
    against: str = "recent"  #: "season" if the forecast makes no use of the periods just before

    @property
    def strength(self) -> float:
        """Orders signals that are rarer than the simulation can tell."""
        return float(self.forecast.deviates())


def signals_in(detector: Detector, quiet: QuietScores, period: int, share: float) -> list[Signal]:
    """Those that no more than a `share` of quiet periods would match, the rarest first."""
    windows = detector.windows(np.array([period]))

    def stands(signal: Signal) -> bool:
        return bool(signal.chance <= share and len(signal.listed) and signal.forecast.counts >= LEAST_CASES)

    found = list(filter(stands, _of_zones(detector, windows, quiet, period, share)))
    total = _of_total(windows, quiet, period, min((each.chance for each in found), default=1))
    if stands(total) and not _is_explained(total, found, windows):
        found.append(total)
    return sorted(found, key=lambda each: (each.chance, -each.strength))


def _is_explained(total: Signal, local: list[Signal], windows: Windows) -> bool:
    """Whether areas and zones that have alarms of their own hold most of the fresh periods' excess."""
    sums = windows.total_by_season if total.against == "season" else windows.total_by_recent
    forecast = sums.at((0, windows.fresh))
    own = windows.areas.at((0, windows.fresh, [area for each in local for area in each.areas]))
    excess = (own.counts - own.mean).sum()
    rest = forecast._replace(current=np.maximum(forecast.counts - excess, 0))
    return bool(local and excess > (forecast.counts - forecast.mean) / 2 and rest.deviates() < _EXPLAINED)


def _raised(counts: np.ndarray, areas: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Those of the areas that have a case and more than `means`, the greatest excess first."""
    ranked = areas[np.argsort(means[areas] - counts[areas], kind="stable")]
    return ranked[(counts[ranked] >= 1) & (counts[ranked] > means[ranked])]


def _of_total(windows: Windows, quiet: QuietScores, period: int, local_chance: float) -> Signal:
    """It lists the areas that are above their own usual range, or failing that the one furthest above its mean."""
    deviates = windows.total_deviates()[0]
    chances = quiet.chance_of_total(deviates, local_chance)
    # Where the season explains the alarm as well as the recent level does, it is the plainer reason.
    way = int(chances[0].min() > chances[1].min())
    back = int(deviates[way].argmax())
    comparisons = windows.total_by_season, windows.total_by_recent
    forecast = comparisons[way].at((0, back))
    own = windows.areas_by_season(given_map=False)
    fresh, track = windows.fresh, windows.track
    means = windows.areas.mean[0, fresh] / track.level[0, -1] * np.exp(track.map_mean[0, -1 - fresh])
    areas = np.arange(len(means))
    raised = _raised(own.counts[0, 0], areas, np.minimum(means, own.mean[0, 0]))
    above = own.deviates()[0, 0, raised]
    listed = raised[above >= min(_ABOVE, above.max(initial=-np.inf))]
    # A great excess weeks ago is no reason to act now.
    if comparisons[way].deviates()[0, fresh] < _STILL_RAISED:
        listed = listed[:0]
    first, against = max(period - back, 0), "recent" if way else "season"
    return Signal("total", first, period, areas, listed, forecast, float(chances.min()), against)


def _of_zones(
    detector: Detector, windows: Windows, quiet: QuietScores, period: int, share: float
) -> list[Signal]:
    if len(detector.panel.graph) == 1:
        return []
    found, sums = [], windows.areas
    for rise in rises(detector.zones, windows.log_factors()[0], quiet.local_cut_off(share), windows.arrival):
        areas = np.array(rise.areas)
        areas = areas[sums.counts[0, rise.duration - 1, areas] > 0]
        fresh = sums.at((0, min(windows.fresh, rise.duration - 1)))
        listed, chance = _raised(fresh.counts, areas, fresh.mean), quiet.chance(np.array(rise.score), False)
        scale, first = "area" if len(areas) == 1 else "zone", max(period + 1 - rise.duration, 0)
        found.append(
            Signal(
                scale,
                first,
                period,
                areas,
                listed,
                summed(detector, sums.at((0, rise.duration - 1)), areas),
                float(chance),
            )
        )
    return found


def summed(detector: Detector, sums: Sums, areas: np.ndarray) -> Sums:
    """Some areas' sums as one. Neighbours stray together, as they do in the simulation."""
    counts, mean, variance, _, current = sums.at(areas)
    extra = np.sqrt(detector.variation.regional * (variance - mean).clip(0))
    between = ((extra @ detector.smoother[areas]) ** 2).sum() - extra @ extra
    return Sums(counts.sum(), mean.sum() + 1e-9, variance.sum() + between, 0 * between, current.sum())


def wave(detector: Detector) -> np.ndarray | None:
    """If the latest period lies in a seasonal wave, the areas that are ahead of it, the furthest first."""
    latest, year = detector.panel.shape[0] - 1, round(detector.panel.year_length)
    if not detector.shape.season:
        return None
    windows, totals = detector.windows(np.array([latest])), detector.eventual[: latest + 1].sum(axis=1)
    # The map's level, unlike its total, cannot be carried by one area's outbreak.
    middle, seen = np.median(totals[-year:]), totals[-1] * windows.track.level[0, -1]
    if totals[-1] < middle or seen < max(_WAVE * middle, middle + 5 * np.sqrt(middle), 10):
        return None
    shares = windows.areas_by_season(given_map=True).at((0, 0))
    deviates = shares.deviates()
    ranked = np.argsort(-deviates, kind="stable")
    return ranked[(deviates[ranked] >= _ABOVE) & (shares.counts[ranked] >= LEAST_CASES)]
