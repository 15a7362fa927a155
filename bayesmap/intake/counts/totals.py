"""Leaving out the rows that add up others: a level such as both sexes, or a whole state among its counties."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayesmap.data.dimensions import cells_of, constant_within, levels_of, n_groups
from bayesmap.data.ids import code_in
from bayesmap.data.labels import label
from bayesmap.data.total_levels import Total, total_levels
from bayesmap.errors import InputError, listing, quoted
from bayesmap.graph.overlaps import overlaps
from bayesmap.intake.counts.blanks import read_dashes_as_zero
from bayesmap.intake.draft import Draft

# More labels off the map than this are a fault of the ids, which is reported soon after.
_MOST_SUSPECTS = 2_000
_LEAST_PARTS_WITHOUT_MAP = 4


def leave_out_totals(draft: Draft) -> None:
    draft.find_dimensions()
    n_rows = len(draft.frame)
    for name in [each for each in draft.dimensions if each in draft.filtered]:
        _leave_out(draft, _totals_before_filter(draft, name))
    _leave_out(draft, _search(draft, draft.areas, draft.options.totals))
    if draft.graph is None and draft.roles.grid:  # No map tells a region from the areas that it adds up.
        as_levels = replace(draft, dimensions=[*draft.dimensions, str(draft.roles.area)])
        _leave_out(draft, _search(as_levels, 0 * draft.areas, draft.options.totals, draft.roles.area))
    wider = _totals_of_areas(draft)
    draft.leave_out(wider, "of totals over several areas", with_cases=False)
    draft.found_totals = len(draft.frame) < n_rows
    if draft.options.totals and not draft.found_totals:
        draft.no_effect("totals", "No rows add up others")


def _search(draft: Draft, areas: np.ndarray, said: bool | None, only: str | None = None) -> list[Total]:
    times, groups = draft.roles.time, [*draft.strata, *draft.roles.others]
    table = draft.frame, areas, [*draft.dimensions, *times], draft.bounds(), draft.sizes(), draft.rows
    return total_levels(*table, groups=groups, times=times, said=said, only=only)


def _leave_out(draft: Draft, totals: list[Total]) -> None:
    remaining = np.ones(n_rows := len(draft.frame), dtype=bool)
    for total in totals:
        draft.leave_out(total.rows[:n_rows][remaining], f"of {total.reason}", with_cases=False)
        remaining &= ~total.rows[:n_rows]


def _totals_before_filter(draft: Draft, name: str) -> list[Total]:
    """The totals that remain beside some of their parts, when ``where=`` has taken the others."""
    roles, n_rows, said = draft.roles, len(draft.frame), draft.options.totals
    if said is False or not {roles.area, roles.cases, *roles.time} <= set(draft.filtered[name]):
        return []
    whole = replace(draft, frame=pd.concat([draft.frame, draft.filtered[name]]))
    areas, found = cells_of(whole.frame, [roles.area]), []
    with suppress(InputError):  # The filter may be the cure for just that.
        found = _search(whole, areas, True, name)
    if found := [each for each in found if each.rows[:n_rows].any() and each.parts[:n_rows].any()]:
        _search(whole, areas, said, name)  # It refuses those that are in doubt.
    return found


def _totals_of_areas(draft: Draft) -> np.ndarray:
    """The rows of labels that are not on the map, or that cover other areas, and whose figures are sums."""
    on_map, areas = _suspects_on_map(draft), draft.areas
    if (areas < 0).all() or not (on_map or (areas < 0).any()):
        return np.zeros(len(areas), dtype=bool)
    units, totals, with_zeros = _Units(draft, on_map), [], False
    for unit in units.suspects:
        for parts in units.groupings(unit):
            if (match := units.compared(unit, parts)) is None:
                continue
            if not match.is_sum and unit in on_map:
                if not _is_filled(draft, unit):
                    continue
                if not draft.options.totals:
                    raise _covering_error(draft, unit, np.flatnonzero(parts))
            if match.is_sum or unit in on_map:
                totals.append(unit)
                with_zeros |= match.shows_zeros
                break
        else:
            units.accept(unit)
    if with_zeros:
        read_dashes_as_zero(draft)
    return np.isin(units.of_row, totals)


def _suspects_on_map(draft: Draft) -> list[int]:
    """The areas with rows that cover others; or without a map, the largest."""
    placed = draft.areas >= 0
    if draft.options.totals is False or not placed.any():
        return []
    if draft.graph is not None:
        return np.intersect1d(list(overlaps(draft.graph).covered), draft.areas).astype(int).tolist()
    if len(draft.ids) <= _LEAST_PARTS_WITHOUT_MAP or not (draft.sizes() > 0).any():
        return []
    return [int(np.bincount(draft.areas[placed], draft.bounds().low[placed]).argmax())]


def _is_filled(draft: Draft, area: int) -> bool:
    """Whether the areas within one leave it no ground of its own."""
    return draft.graph is not None and overlaps(draft.graph).share[area] > 0.9


def _covering_error(draft: Draft, area: int, inside: np.ndarray) -> InputError:
    return InputError(
        f"The area {quoted(draft.ids[area])} covers {listing(quoted(draft.ids[other]) for other in inside)}, "
        "and has at least as many cases as they have. Give totals=True (--totals) to leave it out as their "
        "total, or totals=False (--no-totals) if its cases are others."
    )


class _Match(NamedTuple):
    is_sum: bool
    #: Whether it adds up exactly with the cells that show no number as 0.
    shows_zeros: bool


class _Units:
    """The areas, and after them whatever the rows off the map call themselves, with their figures by cell."""

    def __init__(self, draft: Draft, on_map: list[int]) -> None:
        frame, areas, self.n_areas = draft.frame, draft.areas, len(draft.ids)
        self.covered = {} if draft.graph is None else overlaps(draft.graph).covered
        placed, places = frame[areas >= 0], pd.factorize(areas[areas >= 0])[0]
        describing = [
            name
            for name in draft.spare
            if name not in draft.dimensions
            and frame[name].dtype.kind != "f"
            and constant_within(levels_of(placed[name])[0], places)
        ]
        self.of_row = areas.copy()
        self.of_row[areas < 0] = self.n_areas + cells_of(frame[areas < 0], [draft.roles.area, *describing])
        n_units = max(n_groups(self.of_row), self.n_areas)
        cells = cells_of(frame, [*draft.roles.time, *draft.dimensions])
        counts = draft.bounds()
        by_row = (counts.low, counts.high.clip(max=1e15), np.nan_to_num(draft.sizes()), np.ones(len(frame)))
        self.low, self.high, self.sizes, self.n_rows = (
            sparse.csr_array((values, (self.of_row, cells)), shape=(n_units, n_groups(cells)))
            for values in by_row
        )
        self.first = np.full(n_units, -1)
        self.first[self.of_row[::-1]] = np.arange(len(frame))[::-1]
        self.descriptions = [levels_of(frame[name])[0][self.first] for name in describing]
        self.codes = np.array(
            [code_in(label(each)) for each in frame[draft.roles.area].iloc[self.first]], dtype=str
        )
        off_map = range(self.n_areas, n_units) if n_units - self.n_areas <= _MOST_SUSPECTS else ()
        #: From the smallest, since a larger total may hold the cases of a smaller unit that is none.
        self.suspects = sorted([*on_map, *off_map], key=self.low.sum(axis=1).__getitem__)
        self.ordinary = (self.first >= 0) & (np.arange(n_units) < self.n_areas)
        self.ordinary[on_map] = False
        self.unplaced = np.zeros(n_units, dtype=bool)

    def accept(self, unit: int) -> None:
        """Take a suspect as no total."""
        (self.ordinary if unit < self.n_areas else self.unplaced)[unit] = True

    def groupings(self, unit: int) -> Iterator[np.ndarray]:
        """The sets of ordinary areas that a unit might be the total of, each as a mask of the units."""
        ordinary, first = self.ordinary, self.first
        covered = self.covered.get(unit)
        yield ordinary if covered is None else ordinary & np.isin(np.arange(len(first)), covered)
        if unit < self.n_areas:
            return
        for levels in self.descriptions:
            yield ordinary & (levels == levels[unit])
        code = str(self.codes[unit])
        for length in range(max(len(code.rstrip("0")), 1), len(code) + 1) if re.search(r"\d", code) else ():
            yield ordinary & np.strings.startswith(self.codes, code[:length])
        # A total stands just above or just below its parts.
        others = first[~ordinary & (first >= 0)]
        start = others[others < first[unit]].max(initial=-1)
        stop = others[others > first[unit]].min(initial=2**62)
        yield ordinary & (first > first[unit]) & (first < stop)
        yield ordinary & (first < first[unit]) & (first > start)

    def compared(self, unit: int, parts: np.ndarray) -> _Match | None:
        """None if the unit is too small to hold the parts."""
        cells, tables = self.n_rows[[unit]].indices, (self.low, self.high, self.sizes)
        least, most, size = (table[[unit]].toarray()[0, cells] for table in tables)
        parts_least, parts_most, parts_size = ((parts @ table)[cells] for table in tables)
        sized = (size > 0) & (parts_size > 0)
        # A mistyped area may have as many cases as two others, unless something else speaks for the sum.
        is_backed = (
            sized.any() or len(cells) > 2 or unit < self.n_areas or self.ordinary.sum() == self.n_areas
        )
        if parts.sum() < (2 if is_backed else 3) or not parts_least.any():
            return None
        if (most < parts_least).any() or (parts_size > 1.01 * size)[sized].any():
            return None
        # Cases in no area belong to a total too, though to none of its areas.
        other_least, other_most = ((self.unplaced @ table)[cells] for table in tables[:2])
        fits = bool((least <= parts_most + other_most).all())
        is_whole = bool(sized.any()) and np.allclose(parts_size[sized], size[sized], rtol=1e-3)
        if unit >= self.n_areas:
            is_sum = is_whole or fits
        else:
            is_sum = fits and (is_whole or (unit in self.covered and not sized.any()))
        return _Match(
            is_sum, bool((least == parts_least + other_least).all() and (parts_most > parts_least).any())
        )
