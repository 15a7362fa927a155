"""Which periods a detector learns from, and what its baseline rests on."""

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


def history_of(panel: Panel, window: object, first: int) -> np.ndarray:
    """The periods from `first` on, or those of a baseline's `window`, without the latest few."""
    n_periods, codes = panel.shape[0], np.arange(panel.shape[0])
    stop = max(n_periods - RECENT, (first + n_periods + 1) // 2)
    history = (codes >= max(first, stop - max(round(YEARS * panel.year_length), _PERIODS))) & (codes < stop)
    if window is not None:
        start, last = panel.ends(window, "baseline")
        if (within := (codes >= start) & (codes <= last) & (codes < stop)).any():
            history = within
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


def described(detector: "Detector") -> Baseline:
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
    if not shape.trend:
        sentences.append("The history is under three years long, so the model has no trend.")
    if not shape.season and panel.year_length > 2:
        sentences[1:] = ["The history is under two years long, so the model has no trend and no season."]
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
    if not detector.shape.season and panel.year_length > 2:
        found.append(
            "With under two years of history the baseline knows no season, so an ordinary seasonal "
            "rise can raise an alarm."
        )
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
