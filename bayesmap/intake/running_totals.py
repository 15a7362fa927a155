"""Counts that are totals to date, known by rarely falling."""

import numpy as np

from bayesmap.data.counts import Counts
from bayesmap.errors import InputError, counted, quoted
from bayesmap.intake.draft import DATE, Draft

# New counts fall about as often as they rise, and a running total falls only when it is revised.
_MOST_FALLS, _LEAST_RISES, _LEAST_STEPS = 0.1, 12, 3


class _Steps:
    """Each row that has an earlier one in its series, and that one."""

    def __init__(self, draft: Draft) -> None:
        series = draft.series()
        self.times = draft.frame[DATE].to_numpy() if DATE in draft.frame else draft.periods
        order = np.lexsort((self.times, series))
        follows = series[order][1:] == series[order][:-1]
        self.before, self.after = order[:-1][follows], order[1:][follows]
        #: For each step, the rank of its later time among all times.
        self.ranks = np.unique(self.times, return_inverse=True)[1][self.after]

    def restarts(self, values: np.ndarray) -> np.ndarray:
        """The steps at which nearly every total starts again, as a total for the year to date does."""
        counting, collapsed = values[self.before] > 0, values[self.after] < 0.6 * values[self.before]
        share = np.bincount(self.ranks, collapsed) / np.maximum(np.bincount(self.ranks, counting), 1)
        again = share > 0.7
        again[1:] &= ~(share > 0.7)[:-1]
        again[: _LEAST_STEPS + 1] &= np.arange(len(again))[: _LEAST_STEPS + 1] > 1
        return again[self.ranks]


def settle_running_totals(draft: Draft) -> None:
    said, steps = draft.options.cumulative, _Steps(draft)
    if said:
        _to_new_cases(draft, steps)
    elif said is None and len(steps.after) and _rarely_fall(draft.bounds().observed, steps):
        raise InputError(
            f"Column {quoted(draft.roles.cases)} hardly ever falls from one period to the next, as if it held "
            "running totals. Give cumulative=True (--cumulative) if it does, or cumulative=False "
            "(--no-cumulative) if these are new cases that keep rising."
        )


def _rarely_fall(values: np.ndarray, steps: _Steps) -> bool:
    changes = values[steps.after] - values[steps.before]
    used = ~np.isnan(changes) & ~steps.restarts(values)
    changes, ranks = changes[used], steps.ranks[used]
    n_rises, n_falls = (changes > 0).sum(), (changes < 0).sum()
    if n_rises < _LEAST_RISES or n_falls > _MOST_FALLS * (n_rises + n_falls):
        return False
    # A level that is flat but for a late rise is an outbreak.
    if len(np.unique(ranks[changes > 0])) < max(_LEAST_STEPS, len(np.unique(ranks)) / 2):
        return False
    return not _follow_a_formula(values, steps)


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


def _to_new_cases(draft: Draft, steps: _Steps) -> None:
    totals, before, after = draft.counts(), steps.before, steps.after
    if not len(after):
        raise InputError(
            "Running totals need at least two periods in an area. Leave out cumulative= (--cumulative)."
        )
    if (twice := steps.times[before] == steps.times[after]).any():
        raise InputError(
            f"The data have duplicates: {draft.rows.describe([before[twice][0], after[twice][0]])} are running totals "
            "for one area and period. Remove one, or give duplicates='drop' (--duplicates drop) if they are copies."
        )
    restarts = steps.restarts(totals.low)
    # Where an absent row means no case, an area's first total is new.
    low, high = np.array([totals.low, totals.high]) * (1 if draft.options.absent == "zero" else np.nan)
    low[after] = totals.low[after] - np.where(restarts, 0, totals.high[before])
    high[after] = totals.high[after] - np.where(restarts, 0, totals.low[before])
    fell = high < 0
    if fell.sum() > 0.25 * (fell.sum() + (low > 0).sum()):
        raise InputError(
            f"Column {quoted(draft.roles.cases)} falls in {draft.rows.describe(fell)}, too often for a running "
            "total. Leave out cumulative= (--cumulative)."
        )
    # After a slip, such as a 0, the total's return is no new case; across a gap, the cases have no period.
    lost = np.zeros(len(low))
    lost[fell] = -high[fell]
    typical = np.nanmedian(np.where(low > 0, low, np.nan)) if (low > 0).any() else 0
    returned = (lost[before] > 3 * typical) & (low[after] >= lost[before] / 2)
    skipped = (draft.periods[after] - draft.periods[before] > 1) & (high[after] > 0)
    is_first = draft.periods == draft.periods.min()
    unknown = fell | (np.isnan(low) & ~totals.missing & ~is_first)
    unknown[after[returned | skipped]] = True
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
    draft.leave_out(
        is_first,
        "of the first period, whose totals hold earlier cases too",
        with_cases=False,
    )
    draft.start_at(int(draft.periods.min()))
