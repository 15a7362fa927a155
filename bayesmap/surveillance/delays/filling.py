"""Stand-ins for hidden counts, drawn from the ranges alone, so that they give nothing away."""

import numpy as np
from scipy import special

from bayesmap.data.counts import Counts
from bayesmap.data.reports import Reports

_ROUNDS = 8


def drawn_within(counts: Counts, means: np.ndarray, number: int, rng: np.random.Generator) -> np.ndarray:
    """Poisson counts within their ranges, as (draw, ...). An exact or missing count stays as it is."""
    draws, ranged = np.repeat(counts.low[None], number, axis=0), counts.censored
    if not ranged.any():
        return draws
    low, high = counts.low[ranged, None], counts.high[ranged, None]
    values = low + np.arange((high - low).max() + 1)
    logs = values * np.log(means[ranged, None].clip(1e-9)) - special.gammaln(values + 1)
    chances, uniform = (
        special.softmax(np.where(values <= high, logs, -np.inf), axis=1),
        rng.random((number, len(low))),
    )
    draws[:, ranged] += sum(uniform > below for below in chances.cumsum(axis=1).T[:-1])
    return np.minimum(draws, counts.high)


def rough_means(counts: Counts) -> np.ndarray:
    """A period's level times an area's, as (period, area). They are NaN for a period or an area without a count."""
    rng, values, known = np.random.default_rng(0), counts.low, ~counts.missing
    levels = np.ones(values.shape[1])
    with np.errstate(invalid="ignore", divide="ignore"):
        for _ in range(_ROUNDS):
            periods = (np.nansum(values, axis=1) + 1e-9) / np.nansum(known * levels, axis=1)
            periods[~known.any(axis=1)] = np.nan
            levels = (np.nansum(values, axis=0) + 1e-9) / np.nansum(known * periods[:, None], axis=0)
            levels[~known.any(axis=0)] = np.nan
            [values] = drawn_within(counts, means := np.outer(periods, levels), 1, rng)
    return means


def filled(counts: Counts) -> np.ndarray:
    """One set of counts that the ranges allow, as (period, area). The same ranges give the same set."""
    if not counts.censored.any():
        return counts.low
    return drawn_within(counts, rough_means(counts), 1, np.random.default_rng(0))[0]


def with_stand_ins(reports: Reports, totals: Counts) -> Reports:
    """Each hidden count as cases: one at the delay of its first report, and the others at no shorter ones.

    The delays are drawn from the chain-ladder distribution of all the cases, and that from the draws, in turn.
    """
    if not reports.hidden.any():
        return reports
    rng, shown, hidden = (
        np.random.default_rng(0),
        reports.where(~reports.hidden),
        reports.where(reports.hidden),
    )
    others = (filled(totals)[hidden.periods, hidden.areas] - 1).clip(0).astype(int)
    periods, areas, firsts = (each.repeat(others) for each in (hidden.periods, hidden.areas, hidden.delays))
    n_periods, longest, delays = len(totals.low), int(reports.delays.max()), firsts
    ones = np.ones(len(others) + len(firsts))
    counts = Counts(np.r_[shown.low, ones], np.r_[shown.high, ones])
    periods_of_all = np.r_[shown.periods, hidden.periods, periods]
    for _ in range(_ROUNDS):
        triangle = np.zeros((n_periods, longest + 1))
        np.add.at(triangle, (periods_of_all, np.r_[shown.delays, hidden.delays, delays]), counts.low)
        arrived = np.r_[0, chain_ladder(triangle)]
        least, most = arrived[firsts], arrived[np.minimum(n_periods - 1 - periods, longest) + 1]
        delays = (np.searchsorted(arrived, least + (most - least) * rng.random(len(firsts))) - 1).clip(firsts)
    areas, delays = np.r_[shown.areas, hidden.areas, areas], np.r_[shown.delays, hidden.delays, delays]
    return Reports.of(periods_of_all, areas, delays, counts, reports.as_of)


def chain_ladder(triangle: np.ndarray) -> np.ndarray:
    """The share of cases that is reported by each delay, from counts as (period, delay) with 0 for those to come."""
    periods, delays = np.indices(triangle.shape)
    so_far = np.where(periods + delays < len(triangle), triangle.cumsum(axis=1), 0).sum(axis=0)
    new = triangle.sum(axis=0) / so_far.clip(1)
    return np.r_[np.cumprod(1 - new[:0:-1])[::-1], 1.0]
