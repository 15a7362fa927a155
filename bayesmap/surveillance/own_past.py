"""Which periods a detector learns from, and what its baseline rests on."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmap.errors import InputError, counted, listing
from bayesmap.surveillance.baselines import FEW_CASES, RECENT, Baseline
from bayesmap.surveillance.panel import Panel

if TYPE_CHECKING:
    from bayesmap.surveillance.detection.detector import Detector

#: The history goes back this many years, or this many periods if that is more.
YEARS, _PERIODS = 5, 20
_MONTHS = 12


def absence(panel: Panel) -> tuple[int, ...]:
    """The ends of a year or more without a case, if it ended within the last half year.

    It is then the history, since earlier epidemics or the first new cases would make a return look ordinary.
    """
    latest, year = panel.shape[0] - 1, int(panel.year_length)
    with_cases = np.flatnonzero(np.nansum(panel.counts.high[:-1], axis=1))
    for before, after in list(pairwise([-1, *with_cases, latest]))[::-1]:
        if year < _MONTHS or latest - after > year / 2:
            break
        if (~panel.counts.missing[before + 1 : after]).any(axis=1).sum() >= year:
            return int(before) + 1, int(after) - 1
    return ()


def history_of(panel: Panel, window: tuple[int, ...], first: int) -> np.ndarray:
    """The periods from `first` on, or those of a `window`, without the latest few."""
    n_periods, codes = panel.shape[0], np.arange(panel.shape[0])
    stop = max(n_periods - RECENT, (first + n_periods + 1) // 2)
    longest = max(round(YEARS * panel.year_length), _PERIODS)
    history = (codes >= max(first, stop - longest)) & (codes < stop)
    if window:
        start, last = window
        if (within := (codes >= start) & (codes <= last) & (codes < stop)).any():
            history = within & (codes > codes[within][-1] - longest)
    known = history & ~panel.counts.missing.all(axis=1)
    if not known.any() or (panel.counts.censored[known].any() and not np.nansum(panel.counts.low[known])):
        raise InputError(
            f"The history, {_span(panel, history)}, has no known case, so nothing shows what is usual. "
            "Add earlier counts, or give expected= (--expected) with threshold= (--threshold)."
        )
    return known


def without_gaps(sizes: np.ndarray, ahead: int) -> np.ndarray:
    """A size is missing only beside a missing count. It takes the area's last one, as do the periods `ahead`."""
    filled = pd.DataFrame(sizes).reindex(range(len(sizes) + ahead)).ffill().bfill()
    return filled.fillna(np.nanmedian(sizes)).to_numpy()


def _span(panel: Panel, chosen: np.ndarray) -> str:
    codes = np.flatnonzero(chosen)
    return f"{panel.label(codes[0])} to {panel.label(codes[-1])}"


def dropped(detector: "Detector") -> str:
    """What the history is too short for."""
    if not detector.shape.season and detector.panel.year_length > 2:
        return "The history is under two years long, so the baseline has no trend and no season."
    return "The history is under three years long, so the baseline has no trend." * (not detector.shape.trend)


def described(detector: "Detector", is_absence: bool) -> Baseline:
    panel, shape, history = detector.panel, detector.shape, detector.history
    parts = [
        "level",
        *["season"] * shape.season,
        *["trend"] * shape.trend,
        *["day of the week"] * shape.weekday,
    ]
    sentences = [
        f"The expected counts come from each area's own past, {_span(panel, history)}: its {listing(parts)}, "
        "in a negative binomial model that is fitted by the Laplace approximation."
    ]
    sentences += [
        "Those periods alone are used, because the disease was absent for a year or more."
    ] * is_absence
    sentences += filter(None, [dropped(detector)])
    if not np.nansum(panel.counts.low[history]):
        sentences.append("It has no case, so the level rests on one assumed case.")
    left_out = [
        f"{counted(int(detector.outbreaks.sum()), 'count')} in past local outbreaks"
        * detector.outbreaks.any().item(),
        f"{counted(int(detector.epidemics.sum()), panel.unit)} with a very high total"
        * detector.epidemics.any().item(),
    ]
    if any(left_out):
        sentences.append(f"It leaves out {listing(filter(None, left_out))}.")
    if panel.calendar.year_length is None:
        sentences.append(
            f"The periods are plain numbers, and {panel.year_length:g} of them are taken for a year."
        )
    ahead = detector.usual.counts[panel.shape[0] :]
    return Baseline(" ".join(sentences), caution=_caution(detector), ahead=ahead, model=detector.usual.model)


def _caution(detector: "Detector") -> str:
    panel, history = detector.panel, detector.history
    cases, found = int(np.nansum(panel.counts.low[history])), []
    if not cases:
        found.append(
            "The history has no case, so the baseline rests on one assumed case. Judge by the counts, not by ratios."
        )
    elif cases < FEW_CASES and not panel.counts.censored[history].any():
        found.append(f"The history has only {counted(cases, 'case')}, so judge by the counts, not by ratios.")
    if len(new := np.flatnonzero(panel.counts.missing[history].all(axis=0) & ~panel.counts.missing[-1])):
        found.append(
            f"There is no history for {listing(panel.names[area] for area in new)}, so the baseline "
            "there is a guess from the other areas."
        )
    return " ".join(found)
