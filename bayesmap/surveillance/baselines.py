"""The expected rate: that of a window of periods, or of the same season in earlier years."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmap.data.counts import Counts
from bayesmap.data.rates import internal_rates
from bayesmap.errors import InputError, counted
from bayesmap.fitting.model import Model
from bayesmap.surveillance.panel import Panel

#: A rate from fewer cases is uncertain by more than a third.
FEW_CASES = 30
#: The default window ends this many periods before the latest, so that a young outbreak is not in it.
RECENT = 4
# A season reaches this many steps to either side.
_SEASON = {"day": 10, "week": 3, "month": 1}
_ASSUMPTION = (
    "so its rate is that of one assumed case. Ratios to the baseline rest on that assumption, and one or two "
    "new cases are weak evidence with or without an alarm: look at the counts themselves."
)


@dataclass(frozen=True, eq=False)
class Baseline:
    """Where the expected counts come from."""

    description: str
    #: Cases per person in each period, the forecast's included; NaN where there is none. None without one rate.
    rates: np.ndarray | None = None
    #: What a reader of the alarms must know about it; empty if nothing.
    caution: str = ""
    #: For a baseline from each area's own past: the expected counts to come, as (period, area), and the model.
    ahead: np.ndarray | None = None
    model: Model | None = None


def from_window(panel: Panel, people: np.ndarray, window: object, ahead: int) -> Baseline:
    """One rate for all areas and periods (Rotejanaprasert and Lawson 2018, equation 4)."""
    n_periods = panel.shape[0]
    first, last = (
        (0, max(n_periods - RECENT, n_periods // 2) - 1) if window is None else panel.ends(window, "baseline")
    )
    codes, span = np.arange(first, last + 1), f"{panel.label(first)} to {panel.label(last)}"
    cases = int(np.nansum(panel.counts.low[codes]))
    rate, hidden = _rate(panel, people, codes), panel.counts.censored[codes].any()
    if np.isnan(rate):
        raise InputError(
            f"The baseline, {span}, has no known case, so there is no rate to compare with. "
            "Choose a longer one with baseline= (--baseline), or give expected= (--expected)."
        )
    amount = "at least " * bool(hidden) + counted(cases, "case")
    cautions = []
    if not cases:
        amount = "one assumed case, since there was none"
        cautions.append(f"The baseline has no case, {_ASSUMPTION}")
    elif cases < FEW_CASES:
        cautions.append(
            f"The baseline has only {amount}, so its rate is uncertain, by about {cases**-0.5:.0%}. Alarms "
            "against the baseline take it as exact; those against the rest of the map do not depend on it. "
            "A longer baseline is safer."
        )
    if last == n_periods - 1:
        cautions.append("The baseline includes the latest period, so a rise now raises the baseline too.")
    description = (
        f"The expected counts are each area's population times the whole map's rate in {span}: "
        f"{1e5 * rate:.3g} per 100,000 in a period, {'estimated ' * bool(hidden)}from {amount}."
    )
    return Baseline(description, np.full(n_periods + ahead, rate), " ".join(cautions))


def from_seasons(panel: Panel, people: np.ndarray, years: int, ahead: int) -> Baseline:
    """For each period, the rate around the same date in up to `years` earlier years.

    A season with few cases is widened until it has enough, by up to half a year to either side.
    """
    calendar, n_periods = panel.calendar, panel.shape[0]
    cases, reach = np.nansum(panel.counts.low, axis=1), _SEASON.get(calendar.unit, 0) // calendar.stride
    rates, widened, few, empty = np.full(n_periods + ahead, np.nan), 0, 0, 0
    for code in range(n_periods + ahead):
        centres: list[int] = []
        while len(centres) < years and (earlier := calendar.years_before(code, len(centres) + 1)) >= 0:
            centres.append(earlier)
        if not centres:
            continue
        distances = np.abs(np.arange(min(code, n_periods))[:, None] - centres).min(axis=1)
        found = np.cumsum(np.bincount(distances, cases[: len(distances)]))
        width = max(reach, min(int(np.searchsorted(found, FEW_CASES)), (code - centres[0]) // 2))
        codes = np.flatnonzero(distances <= width)
        rates[code], held = _rate(panel, people, codes), cases[codes].sum()
        if code >= n_periods:
            continue
        widened, few, empty = widened + (width > reach), few + (0 < held < FEW_CASES), empty + (held == 0)
        if np.isnan(rates[code]):
            raise InputError(
                f"The years before {panel.label(code)} have no known case, so there is no rate to compare "
                "with. Start the data later, or give baseline= (--baseline) or expected= (--expected)."
            )
    if np.isnan(rates[n_periods - 1]):
        raise InputError(
            f"The data start in {panel.label(0)}, less than a year before {panel.label(n_periods - 1)}, so "
            "there is no earlier season. Add earlier years, or give baseline= (--baseline)."
        )
    description = (
        "The expected counts are each area's population times the whole map's rate at the same time of year, "
        f"give or take {counted(reach, 'period')}, in up to {counted(years, 'earlier year')}."
    )
    if widened:
        description += (
            f" For {counted(widened, 'period')} that held under {FEW_CASES} cases, so the season was widened."
        )
    caution = (
        f"For {counted(int(few), 'period')} even whole earlier years hold under {FEW_CASES} cases, so the "
        "baseline is uncertain. Alarms against it take it as exact."
    )
    cautions = [caution] * bool(few)
    if empty:
        description += f" For {counted(int(empty), 'period')} it held no case, so one was assumed."
        cautions.append(f"For {counted(int(empty), 'period')} the baseline has no case, {_ASSUMPTION}")
    return Baseline(description, rates, " ".join(cautions))


def _rate(panel: Panel, people: np.ndarray, codes: np.ndarray) -> float:
    """By maximum likelihood, to which a hidden count adds its range and a missing one nothing.

    Any case is infinitely far above a rate of 0, so counts that are all 0 are taken to hold one case.
    The rate is NaN if no case is known but some may be hidden, or if there is no count at all.
    """
    counts = Counts(panel.counts.low[codes].ravel(), panel.counts.high[codes].ravel())
    sizes = np.nan_to_num(people[codes].ravel())
    if not np.nansum(counts.low):
        at_risk = sizes[~counts.missing].sum()
        return float(1 / at_risk) if at_risk and not counts.censored.any() else np.nan
    one_stratum = np.zeros(len(sizes), dtype=int)
    return float(internal_rates(pd.DataFrame(index=one_stratum), one_stratum, counts, sizes, [])[0])
