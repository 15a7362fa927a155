"""Levels of a column that add up its other levels, such as both sexes, known by their arithmetic."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Literal

import numpy as np
import pandas as pd

from bayesmap.data.age_bands import age_bands
from bayesmap.data.columns import Rows
from bayesmap.data.counts import Counts
from bayesmap.data.dimensions import cells_of, combined, folded_levels, n_groups
from bayesmap.data.periods.dates import period_headers
from bayesmap.errors import InputError, counted, listing, quoted

# Evidence is minus the log of the chance that independent counts would add up so exactly.
_CONVINCING, _OVERWHELMING = 9, 25
# A total may also hold cases that are in none of its parts, such as those of unknown sex.
_MOST_ABOVE = 1.2
_LEAST_CELLS_IF_INEXACT = 6
_MOST_LEVELS_WITH_SUBTOTALS, _SAMPLED_CELLS = 120, 200
# Counts that double from one period to the next also equal the sum of all before, but not for so long.
_MOST_DOUBLINGS = 10
# The numbers of C18 and of I20-I25 are on different scales.
_CODE_LETTER = re.compile(r"\b[A-Za-z](?=\d\d)")

Verdict = Literal["total", "doubtful", "part"]


@dataclass(frozen=True, eq=False)
class Total:
    """The rows of a level that adds up others."""

    rows: np.ndarray
    reason: str
    parts: np.ndarray  #: the rows of the levels that it adds up


@dataclass(frozen=True, eq=False)
class _Layout:
    """One column's rows: the cell that the other columns put each in, its level, its count and its size."""

    cells: np.ndarray
    levels: np.ndarray
    counts: Counts
    sizes: np.ndarray

    def sums(self, values: np.ndarray, levels: Sequence[int]) -> np.ndarray:
        return np.bincount(self.cells, np.where(np.isin(self.levels, levels), values, 0))

    def n_rows(self, levels: Sequence[int]) -> np.ndarray:
        return self.sums(np.ones(len(self.cells)), levels)


def total_levels(
    frame: pd.DataFrame,
    areas: np.ndarray,
    dimensions: Sequence[str],
    counts: Counts,
    sizes: np.ndarray,
    rows: Rows,
    *,
    groups: Collection[str] = (),
    times: Collection[str] = (),
    said: bool | None = None,
    only: str | None = None,
) -> list[Total]:
    """The totals in any of the `dimensions`, the columns that tell an area's rows apart, or `only` in one.

    Only rows whose code in `areas` is not negative are evidence. `counts` are `bounds_of` the cases, and
    `sizes` are populations or NaN. `groups` are the columns that the user named as groups of people, and
    `said` is the user's own answer to whether there are totals.
    """
    found: list[Total] = []
    remaining = areas >= 0
    for name in () if said is False else dimensions if only is None else [only]:
        levels, labels = folded_levels(frame[name])
        cells = combined([areas, cells_of(frame, [each for each in dimensions if each != name])], len(frame))
        if len(labels) < 3 or not remaining.any():
            continue
        kept = Counts(counts.low[remaining], counts.high[remaining])
        layout = _Layout(pd.factorize(cells[remaining])[0], levels[remaining], kept, sizes[remaining])
        totals: list[int] = []
        is_time = name in times or np.mean(period_headers(labels[:_MOST_DOUBLINGS])) > 0.6
        for level, parts in _candidates(layout, labels, totals, subtotals=not is_time):
            is_odd, others = not labels[level], [labels[part] for part in parts]
            if is_time:
                is_odd |= not _is_period(labels[level]) and all(map(_is_period, others[:_MOST_DOUBLINGS]))
                if not is_odd and len(parts) <= _MOST_DOUBLINGS:
                    continue
            elif _is_beside(labels[level], others):
                continue
            whole = len(parts) + len(totals) + 1 == len(np.unique(layout.levels))
            verdict = _judged(layout, level, parts, whole=whole, named=name in groups, odd=is_odd)
            if verdict == "part" or (verdict == "doubtful" and is_time):
                continue
            chosen, shown = levels == level, quoted(labels[level]) if labels[level] else "empty"
            if verdict == "doubtful" and not said:
                raise InputError(
                    f"In {rows.describe(chosen)}, column {quoted(name)} is {shown}, and the figures look like "
                    f"the sum of those for {listing(quoted(labels[part]) for part in parts)}, so the cases "
                    "would count twice. Give totals=True (--totals) to leave those rows out, or "
                    "totals=False (--no-totals) if they are a group like the others."
                )
            _check_parts(layout, level, parts, np.flatnonzero(remaining), name, shown, rows)
            totals.append(level)
            found.append(Total(chosen, _reason(layout, level, parts, name, shown), np.isin(levels, parts)))
        if not is_time:
            _refuse_overlaps(layout, {each: at for at, each in enumerate(labels) if at not in totals}, name)
        remaining &= ~np.isin(levels, totals)
    return found


def _candidates(
    layout: _Layout, labels: list[str], totals: list[int], subtotals: bool
) -> Iterator[tuple[int, list[int]]]:
    """Levels with the parts that they might add up, from the smallest. The caller adds to `totals`."""
    present = np.unique(layout.levels)
    weights = np.bincount(layout.levels, layout.counts.low)[present]
    people = np.bincount(layout.levels, np.nan_to_num(layout.sizes))[present]
    order = [int(level) for level in present[np.lexsort((people, weights))]]
    if subtotals and 3 < len(order) <= _MOST_LEVELS_WITH_SUBTOTALS:
        figures = _sampled_figures(layout)
        for place, level in enumerate(order[2:], 2):
            smaller = [other for other in order[:place] if other not in totals]
            parts = _parts_of(figures, level, smaller)
            if len(parts) > 1 and (level != order[-1] or len(parts) < len(smaller)):
                yield level, parts
    # A total that is given only beside other columns' totals has fewer rows, and need not be the largest.
    for level in [*(each for each in order[:-1] if not labels[each]), order[-1]]:
        others = [other for other in order if other != level and other not in totals]
        if level not in totals and len(others) > 1:
            yield level, others


def _sampled_figures(layout: _Layout) -> np.ndarray:
    """The counts of the fullest cells that hide none, as (cell, level), and below them the sizes that vary."""
    exact = np.bincount(layout.cells, ~layout.counts.exact) == 0
    chosen = np.argsort(-np.bincount(layout.cells, layout.counts.low) * exact)[:_SAMPLED_CELLS]
    place = np.full(n_groups(layout.cells), -1)
    place[chosen] = np.arange(len(chosen))
    used = place[layout.cells] >= 0
    counts, sizes = np.zeros((2, len(chosen), n_groups(layout.levels)))
    for table, values in (counts, layout.counts.low), (sizes, np.nan_to_num(layout.sizes)):
        np.add.at(table, (place[layout.cells[used]], layout.levels[used]), values[used])
    varied = sizes.max(axis=1) > np.where(sizes > 0, sizes, np.inf).min(axis=1)
    figures = np.vstack([counts[exact[chosen]], sizes[varied]])
    return figures / np.maximum(figures.max(axis=1, keepdims=True), 1)


def _parts_of(figures: np.ndarray, level: int, smaller: list[int]) -> list[int]:
    """Those of the smaller levels whose figures add up to the level's, if any do."""
    from scipy.optimize import nnls

    within = [other for other in smaller if (figures[:, other] <= figures[:, level]).all()]
    if len(within) < 2 or not len(figures):
        return []
    taken = nnls(figures[:, within], figures[:, level], maxiter=50 * len(within))[0] > 0.5
    adds_up = np.allclose(figures[:, within] @ taken, figures[:, level], atol=1e-3)
    return [other for other, chosen in zip(within, taken, strict=True) if chosen and adds_up]


def _is_period(label: str) -> bool:
    return label.isdigit() or period_headers([label])[0]


def _is_beside(label: str, parts: list[str]) -> bool:
    """Whether the labels are age bands, of which the first does not hold the others."""
    bands = age_bands([label, *parts])
    low, high = bands.get(label, (0, np.inf))
    return high - low > 1 and any(start < low or end > high for start, end in bands.values())


def _refuse_overlaps(layout: _Layout, levels: dict[str, int], name: str) -> None:
    """For a range, such as 65+ or C00-C97, that holds another level by its numbers and always has its cases."""
    bands = age_bands(list(levels)) if len(levels) <= _MOST_LEVELS_WITH_SUBTOTALS else {}
    codes = {each: int(each[1:]) for each in levels if bands and re.fullmatch(r"[A-Z]\d\d", each)}
    bands |= {each: (number, number + 1) for each, number in codes.items()}
    for (wide, (low, high)), (narrow, (start, end)) in permutations(bands.items(), 2):
        letters = {match[0] for each in (wide, narrow) for match in _CODE_LETTER.finditer(each)}
        if low <= start and end <= high and (start, end) != (low, high) and len(letters) < 2:
            pair = [levels[wide]], [levels[narrow]]
            both = (layout.n_rows(pair[0]) > 0) & (layout.n_rows(pair[1]) > 0)
            most, least = layout.sums(layout.counts.high, pair[0]), layout.sums(layout.counts.low, pair[1])
            if least[both].any() and (most >= least)[both].all():
                raise InputError(
                    f"In column {quoted(name)}, {quoted(wide)} holds {quoted(narrow)}, so those cases would count "
                    "twice. Leave one out with where= (--where COL!=VALUE), or give totals=False (--no-totals) "
                    "if they do not overlap."
                )


def _judged(layout: _Layout, level: int, parts: list[int], *, whole: bool, named: bool, odd: bool) -> Verdict:
    """`whole` says that the parts are all the other levels, and `odd` that the level has no usable label."""
    counts, compared = layout.counts, (layout.n_rows([level]) > 0) & (layout.n_rows(parts) > 0)
    least, most = (layout.sums(end, [level])[compared] for end in (counts.low, counts.high))
    parts_least, parts_most = (layout.sums(end, parts)[compared] for end in (counts.low, counts.high))
    telling = (least > 0) | (parts_least > 0)
    if not telling.any():
        return "part"
    people, of_people = _sizes_relate(layout, level, parts, compared)
    if ((most >= parts_least) & (least <= parts_most))[telling].mean() >= 0.9:
        exact = (least == most) & (least == parts_least) & (parts_least == parts_most)
        of_counts = _evidence(layout, counts.low, parts, np.flatnonzero(compared)[exact], digits=9).sum()
        # Among many subsets of the levels, one adds up by chance more easily.
        evidence = of_counts + of_people - (0 if whole else np.log(2) * len(parts))
        own_group = named and people == "repeat"
        if odd or evidence >= (_OVERWHELMING if people == "differ" else _CONVINCING):
            return "doubtful" if own_group and not odd else "total"
        unopposed = whole and people != "differ" and not own_group and of_counts > 0 and telling.sum() > 2
        return "doubtful" if people == "add" or unopposed else "part"
    # Agencies round small counts to multiples of 3, 5 or 10.
    rounding = np.gcd.reduce(counts.low.astype(np.int64))
    slack = rounding * (len(parts) + 1) / 2 if rounding in (3, 5, 10) else 0
    if (most < parts_least - slack).any() or least.sum() > _MOST_ABOVE * parts_most.sum():
        return "part"
    if of_people >= _CONVINCING:
        return "total"
    opposed = people == "differ" or (named and people == "repeat")
    return "part" if opposed or not whole or telling.sum() < _LEAST_CELLS_IF_INEXACT else "doubtful"


def _sizes_relate(layout: _Layout, level: int, parts: list[int], compared: np.ndarray) -> tuple[str, float]:
    """Whether the parts' sizes "add" up to the level's, "repeat" it, "differ", or are "unknown"; and the evidence."""
    sizes, n_parts = np.nan_to_num(layout.sizes), layout.n_rows(parts)
    own, summed = layout.sums(sizes, [level]), layout.sums(sizes, parts)
    if not (known := compared & (own > 0) & (summed > 0)).any():
        return "unknown", 0.0
    n_sized = layout.sums(sizes > 0, parts)
    if np.allclose(summed[known], (n_sized * own)[known], rtol=1e-6):
        return "repeat", 0.0
    # A table may leave out the parts that have no case.
    short = (n_parts < len(parts)) & (summed < own)
    if (np.isclose(summed, own, rtol=0.02) | short)[known].mean() < 0.9:
        return "differ", 0.0
    exact = known & np.isclose(summed, own, rtol=1e-4)
    # Round populations in one fixed ratio, such as 25, 25 and 50, are no evidence.
    return "add", float(_evidence(layout, sizes, parts, exact, digits=3)[1:].sum())


def _evidence(
    layout: _Layout, values: np.ndarray, parts: list[int], cells: np.ndarray, digits: int
) -> np.ndarray:
    """For each distinct way in which those cells share their total out among the parts."""
    totals, squares, weighted = (
        layout.sums(each, parts)[cells] for each in (values, values**2, values * layout.levels)
    )
    if not (squares < totals**2).any():  # One part alone may just equal another level.
        return np.zeros(0)
    first = np.unique((weighted / totals.clip(1)).round(digits)[totals > 0], return_index=True)[1]
    return 0.5 * np.log(4 * np.pi * totals[totals > 0][first])


def _check_parts(
    layout: _Layout, level: int, parts: list[int], places: np.ndarray, name: str, shown: str, rows: Rows
) -> None:
    alone = (layout.levels == level) & (layout.n_rows(parts) == 0)[layout.cells] & (layout.counts.low > 0)
    if alone.any():
        raise InputError(
            f"The rows in which column {quoted(name)} is {shown} are totals, but {rows.describe(places[alone])} "
            "has no parts, so neither the totals nor the parts can be left out without your word. Keep one or "
            "the other with where= (--where COL=VALUE, or COL!=VALUE)."
        )


def _reason(layout: _Layout, level: int, parts: list[int], name: str, shown: str) -> str:
    reason = f"totals, where column {quoted(name)} is {shown}"
    beyond = layout.sums(layout.counts.low, [level]) - layout.sums(layout.counts.high, parts)
    if (more := int(beyond[layout.n_rows([level]) > 0].sum().clip(0))) > 0:
        return f"{reason}, which hold {counted(more, 'case')} more than their parts"
    return reason
