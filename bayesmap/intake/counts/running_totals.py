"""Counts that are totals to date, known by rarely falling."""

import numpy as np
import pandas as pd

from bayesmap.data.counts import Counts
from bayesmap.errors import InputError, counted, quoted
from bayesmap.intake.draft import DATE, Draft

# New counts fall about as often as they rise, and a running total falls only when it is revised.
_MOST_FALLS, _LEAST_RISES, _LEAST_STEPS = 0.1, 12, 3


class _Steps:
    """Each row that has an earlier one in its series, and that one, in order. `among` chooses the rows."""

    def __init__(self, draft: Draft, among: np.ndarray | None = None) -> None:
        series = draft.series()
        self.times = draft.frame[DATE].to_numpy() if DATE in draft.frame else draft.periods
        order = np.lexsort((self.times, series))
        order = order if among is None else order[among[order]]
        follows = series[order][1:] == series[order][:-1]
        self.before, self.after = order[:-1][follows], order[1:][follows]
        self.series = series[self.after]
        #: For each step, the rank of its later time among all times.
        self.ranks = np.unique(self.times, return_inverse=True)[1][self.after]

    def restarts(self, values: np.ndarray) -> np.ndarray:
        """The steps at which nearly every total starts again, as a total for the year to date does."""
        earlier, later = values[self.before], values[self.after]
        collapsed = np.bincount(self.ranks, later < 0.6 * earlier)
        again = collapsed > 0.7 * np.maximum(np.bincount(self.ranks, earlier > 0), 1)
        again[1:] &= ~again[:-1]
        old, new = (np.bincount(self.ranks, np.nan_to_num(each)) for each in (earlier, later))
        for rank in np.flatnonzero(again):
            # Totals that come straight back to where they were had only slipped.
            following = new[rank:][new[rank:] != new[rank]]
            again[rank] = not len(following) or following[0] < old[rank]
        return again[self.ranks]


def settle_running_totals(draft: Draft) -> None:
    said, steps = draft.options.cumulative, _Steps(draft)
    if said:
        _to_new_cases(draft, steps)
    elif said is None and len(steps.after) and _rarely_fall(draft.bounds().observed, steps, draft.roles.grid):
        raise InputError(
            f"Column {quoted(draft.roles.cases)} hardly ever falls from one period to the next, as if it held "
            "running totals. Give cumulative=True (--cumulative) if it does, or cumulative=False "
            "(--no-cumulative) if these are new cases that keep rising."
        )


def _rarely_fall(values: np.ndarray, steps: _Steps, is_watched: bool) -> bool:
    changes = values[steps.after] - values[steps.before]
    used = ~np.isnan(changes) & ~steps.restarts(values)
    changes, ranks, levels = changes[used], steps.ranks[used], values[steps.before][used]
    rises, n_falls, all_ranks = changes > 0, (changes < 0).sum(), np.unique(ranks)
    rising = np.unique(ranks[rises])
    # Three years of growth are ordinary in a model, but three weeks without a fall anywhere are not.
    if len(rising) < (np.clip(len(all_ranks), 2, _LEAST_STEPS) if is_watched else _LEAST_STEPS):
        return False
    if len(rising) >= len(all_ranks) / 2 and rises.sum() >= _LEAST_RISES:
        holds = n_falls <= _MOST_FALLS * (rises.sum() + n_falls)
    elif rising[0] > all_ranks[len(all_ranks) // 3] and (levels[ranks < rising[0]] > 0).mean() > 0.5:
        holds = False  # A level that is flat but for a late rise is an outbreak.
    else:
        # Between waves, or for a rare disease, totals stand still. New counts would fall back.
        evidence = rises.sum() + ((changes == 0) & (levels > 0)).sum() / 2
        is_spread = len(np.unique(steps.series[used][rises])) >= _LEAST_STEPS
        holds = is_spread and evidence >= _LEAST_RISES and n_falls <= _MOST_FALLS / 2 * rises.sum()
    return bool(holds) and not _follow_a_formula(values, steps)


def _follow_a_formula(values: np.ndarray, steps: _Steps) -> bool:
    """Whether each series is an exact line or parabola, as a trend is and a sum of random counts is not."""
    changes = np.full(len(values), np.nan)
    changes[steps.after] = values[steps.after] - values[steps.before]
    bends = changes[steps.after] - changes[steps.before]
    if len(bends := np.unique(bends[~np.isnan(bends)])) != 1:
        return False
    # A line that starts from 0, or far from it, is also the running total of a steady count.
    is_first = np.isnan(changes[steps.before])
    starts = values[steps.before[is_first]] / changes[steps.after[is_first]].clip(1)
    return bool(bends[0] > 0 or (bends[0] == 0 and (starts % 1 > 0).any() and starts.min() < 20))


def _to_new_cases(draft: Draft, every: _Steps) -> None:
    totals = draft.counts()
    _check_series(draft, every)
    starts_again = np.zeros(len(totals.low), dtype=bool)
    starts_again[every.before] = every.restarts(totals.low)
    # Of the dates that are added up only the last counts, so that a revision within a week loses nothing.
    is_read = np.ones(len(totals.low), dtype=bool)
    is_read[every.before] = draft.periods[every.before] != draft.periods[every.after]
    if not (has_all := draft.options.absent == "zero"):
        ends = pd.Series(every.times).groupby(draft.periods).transform("max").to_numpy()
        totals = Counts(*np.where(is_read & (every.times < ends), np.nan, [totals.low, totals.high]))
    steps = _Steps(draft, is_read := is_read | starts_again)
    before, after, restarts = steps.before, steps.after, starts_again[steps.before]

    # Where an absent row means no case, an area's first total is new.
    low, high = np.array([totals.low, totals.high]) * (1 if has_all else np.nan)
    low[after] = totals.low[after] - np.where(restarts, 0, totals.high[before])
    high[after] = totals.high[after] - np.where(restarts, 0, totals.low[before])
    low[~is_read] = high[~is_read] = 0
    fell = high < 0
    if fell.sum() > 0.25 * (fell.sum() + (low > 0).sum()):
        raise InputError(
            f"Column {quoted(draft.roles.cases)} falls in {draft.rows.describe(fell)}, too often for a running "
            "total. Leave out cumulative= (--cumulative)."
        )
    # Across a gap, the cases have no period.
    skipped = (draft.periods[after] - draft.periods[before] > 1) & (high[after] > 0) & (not has_all)
    is_first = draft.periods == draft.periods.min()
    unknown = fell | (np.isnan(low) & ~totals.missing & ~is_first)
    unknown[after[skipped | _after_slips(high[after], steps.series)]] = True
    low, high = np.where(unknown, np.nan, np.maximum(low, 0)), np.where(unknown, np.nan, high)
    draft.notes.append(f"Took the differences of the running totals in column {quoted(draft.roles.cases)}.")
    if restarts.any():
        when = np.unique(draft.periods[after[restarts]])
        draft.notes.append(f"The totals start again from 0 in {', '.join(map(draft.label, when[:5]))}.")
    if unknown.any():
        draft.notes.append(
            f"Read {counted(int(unknown.sum()), 'count')} as missing, where a total was revised downwards, came back "
            f"from a slip or has none before it: {draft.rows.describe(unknown)}."
        )
    draft.put(draft.roles.cases, Counts(low, high).column)
    draft.leave_out(is_first, "of the first period, whose totals hold earlier cases too", with_cases=False)
    draft.start_at(int(draft.periods.min()))


def _check_series(draft: Draft, steps: _Steps) -> None:
    if not len(steps.after) or np.ptp(draft.periods) == 0:
        raise InputError(
            "Running totals need at least two periods in an area. Leave out cumulative= (--cumulative)."
        )
    if (twice := steps.times[steps.before] == steps.times[steps.after]).any():
        pair = draft.rows.describe([steps.before[twice][0], steps.after[twice][0]])
        raise InputError(
            f"The data have duplicates: {pair} are running totals for one area and period. Remove one, or give "
            "duplicates='drop' (--duplicates drop) if they are copies."
        )


def _after_slips(changes: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The steps in which a total stays at a slip, such as a 0, or comes back from it. These are no new cases."""
    moves = pd.Series(changes).where(changes != 0)
    lost = -moves.groupby(series).ffill().groupby(series).shift()
    regained = moves.groupby(series).bfill()
    typical = pd.Series(changes).where((changes >= 0) & ~(lost > 0)).groupby(series).transform("mean")
    return ((lost > 2 * typical.fillna(0)) & (regained >= lost / 2)).to_numpy()
