"""Joining a second table to the data: by area, and by the periods and strata that both have."""

import numpy as np
import pandas as pd

from bayesmap.data.adding import are_periods
from bayesmap.data.columns import Rows, find_column, folded, has_column, listed_columns
from bayesmap.data.counts import bounds_of
from bayesmap.data.dimensions import (
    cells_of,
    combined,
    constant_within,
    first_rows,
    folded_levels,
    levels_of,
    n_groups,
    spare_columns,
    splitting_columns,
)
from bayesmap.data.ids import locate_ids
from bayesmap.data.labels import label
from bayesmap.data.numbers import to_numbers
from bayesmap.data.periods.dates import period_headers
from bayesmap.data.periods.indexing import parse_periods
from bayesmap.data.periods.settling import settle_periods
from bayesmap.data.total_levels import total_levels
from bayesmap.errors import InputError, listing, quoted
from bayesmap.intake.draft import MAP, Draft


def joined(draft: Draft, source: str, table: pd.DataFrame, column: str, is_size: bool) -> pd.Series:
    """The second table's `column` for each of the data's rows. `source` is what messages call that table."""
    ids, areas = _their_areas(draft, source, table, column)
    table, areas = table[areas >= 0], areas[areas >= 0]
    ours, theirs = [draft.areas], [areas]
    spare = spare_columns(table, [ids, column])
    shared = [name for name in spare if folded(name) in map(folded, [*draft.dimensions, *draft.strata])]
    for name in shared:
        own, levels = folded_levels(draft.frame[find_column(draft.frame, name, "a stratum")])
        codes, labels = folded_levels(table[name])
        found = locate_ids(levels, labels, f"column {quoted(name)}", draft.notes, source)
        if (found < 0).any() and len(unused := np.setdiff1d(np.arange(len(labels)), found)):
            here = listing(quoted(levels[each]) for each in np.flatnonzero(found < 0))
            raise InputError(
                f"The levels of {quoted(name)} differ: the data have {here}, and {source} has "
                f"{listing(quoted(labels[each]) for each in unused)}. Make them the same."
            )
        ours, theirs = [*ours, found[own]], [*theirs, codes]
    rest = [name for name in spare if name not in shared]
    if is_size and not (wanted := _of_the_datas_levels(draft, source, table, rest)).all():
        table, theirs = table[wanted], [codes[wanted] for codes in theirs]
    splitting = splitting_columns(table, combined(theirs, len(table)), rest)
    if draft.calendar is not None and (time := _their_time(draft, table, rest, splitting)):
        own, codes = _matched_periods(draft, source, table, time, rest, is_size)
        ours, theirs = [*ours, own], [*theirs, codes]
        splitting = splitting_columns(
            table, combined(theirs, len(table)), [each for each in rest if each not in time]
        )

    cells = combined(map(np.concatenate, zip(theirs, ours, strict=True)), len(table) + len(draft.frame))
    values = _one_value_each(draft, source, table, column, cells[: len(table)], splitting if is_size else [])
    return values.reindex(cells[len(table) :])


def _of_the_datas_levels(draft: Draft, source: str, table: pd.DataFrame, spare: list[str]) -> np.ndarray:
    """The rows of the levels that the cases were added over, so that adults' cases do not meet everyone."""
    wanted = np.ones(len(table), dtype=bool)
    for name, levels in draft.added_over.items():
        if not (theirs := [each for each in spare if folded(each) == folded(name)]):
            continue
        codes, labels = folded_levels(table[theirs[0]])
        found = locate_ids(levels, labels, f"column {quoted(name)}", [], source)
        others = np.setdiff1d(np.arange(len(labels)), found)
        is_tally = draft.options.absent == "zero" and not are_periods(name, levels)
        if not len(others) or is_tally or ((found < 0).all() and len(levels) == len(labels)):
            continue
        named = listing(quoted(labels[each]) for each in others)
        if (found < 0).any():
            here = listing(quoted(levels[each]) for each in np.flatnonzero(found < 0))
            draft.cautions.append(
                f"The levels of {quoted(name)} differ: the data have {here}, and {source} has {named}. All were "
                "added up. If they are not the same people, leave some out with where= (--where COL!=VALUE)."
            )
            continue
        wanted &= np.isin(codes, found)
        draft.notes.append(
            f"In {source}, left out the rows where {quoted(name)} is {named.replace(' and ', ' or ')}, which the "
            "data do not have."
            + " If those had no case, give absent='zero' (--absent zero)."
            * (not are_periods(name, levels))
        )
    return wanted


def _their_areas(draft: Draft, source: str, table: pd.DataFrame, column: str) -> tuple[str, np.ndarray]:
    """The second table's column of ids, by its name or else by its values, and each row's area."""
    keys = [draft.options.map_id, draft.roles.area][:: 1 if source == MAP else -1]
    named = [
        find_column(table, key, f"the ids of {source}") for key in keys if key and has_column(table, key)
    ]
    spellings = [[label(each) for each in draft.ids]]
    if draft.graph is not None and (names := draft.graph.names) and len(set(names)) == len(names):
        spellings.append(names)
    matches = []
    for name in named[:1] or [
        each for each in spare_columns(table, [column]) if table[each].dtype.kind != "f"
    ]:
        codes, labels = levels_of(table[name])
        for ids in spellings:
            # It may cover a whole country, so it is the map's ids that are looked for.
            found = locate_ids(ids, labels, "the map", [], source)
            areas = np.full(len(labels) + 1, -1)
            areas[found] = np.arange(len(ids))
            if np.isin(draft.areas, areas).mean() > 0.5:
                matches.append((name, areas[:-1][codes]))
                break
    if not matches or any((areas != matches[0][1]).any() for _, areas in matches):
        raise InputError(
            f"It is unclear which column of {source} holds the areas' ids, such as {quoted(draft.ids[0])}. Call it "
            f"{quoted(draft.roles.area)}, and write the ids as the map does."
        )
    return matches[0]


def _their_time(draft: Draft, table: pd.DataFrame, spare: list[str], splitting: list[str]) -> list[str]:
    named = [name for name in spare if folded(name) == folded(draft.roles.time[0])]
    dated = [name for name in splitting if all(period_headers(levels_of(table[name])[1][:50]))]
    return (named or dated)[:1]


def _matched_periods(
    draft: Draft, source: str, table: pd.DataFrame, time: list[str], spare: list[str], is_size: bool
) -> tuple[np.ndarray, np.ndarray]:
    """For the data's rows and the second table's, the code of the latter's period that holds them."""
    assert draft.calendar is not None
    options, rows = draft.options, Rows(table)
    said = {"weeks": options.weeks, "week_year": options.week_year, "timezone": options.timezone}
    spare = [name for name in spare if name not in time]
    column = settle_periods(
        table, time, area=None, spare=spare, period=None, listed=False, rows=rows, notes=[], **said
    )
    theirs = parse_periods(column, rows, [], weeks=options.weeks)
    calendar, present = draft.calendar, np.unique(theirs.codes)
    days = calendar.dates(range(draft.n_periods + 1))
    starts = theirs.calendar.dates(range(theirs.n_periods + 1))
    if days is None or starts is None:
        labels = theirs.calendar.labels(0, theirs.n_periods).astype(str)
        return labels.get_indexer(calendar.labels(0, draft.n_periods).astype(str))[
            draft.periods
        ], theirs.codes
    if len(present) > 1 and starts[1] - starts[0] < 0.8 * (days[1] - days[0]):
        raise InputError(
            f"The periods of {source} are shorter than the data's. Give one value for each of these."
        )
    # A week belongs to the year that holds most of it.
    is_week = calendar.unit == "week" and calendar.weekday is None and theirs.calendar.unit != "week"
    holding = starts.searchsorted(days[:-1] + pd.Timedelta(days=3 * is_week), side="right") - 1
    if is_size and not (found := np.isin(holding, present)).all():
        holding = present[np.abs(holding[:, None] - present).argmin(axis=1)]
        beyond = listing(map(draft.label, np.flatnonzero(~found)), most=3)
        draft.notes.append(f"There is nothing for {beyond} in {source}, so its nearest period was used.")
    return holding[draft.periods], theirs.codes


def _one_value_each(
    draft: Draft, source: str, table: pd.DataFrame, column: str, cells: np.ndarray, splitting: list[str]
) -> pd.Series:
    """By cell. Populations are added over the `splitting` columns, if the cases were or the user says so."""
    values, first = table[column], first_rows(cells)
    over = [folded(name) for name in (*draft.added_over, *listed_columns(table, draft.options.sum_over))]
    is_added = bool(splitting) and all(folded(name) in over for name in splitting)
    if not is_added and constant_within(levels_of(values)[0], cells):
        return pd.Series(values.iloc[first].array)
    rows = Rows(table)
    if not is_added or n_groups(combined([cells, cells_of(table, splitting)], len(cells))) < len(cells):
        codes = levels_of(values)[0]
        differing = cells == cells[(codes != codes[first][cells]).argmax()]
        cure = "Keep one, or choose among them with where= (--where COL=VALUE)."
        if splitting and not is_added:
            cure = (
                f"They differ in {listing(map(quoted, splitting))}. Choose among them with where= "
                "(--where COL=VALUE), or add them up with sum_over= (--sum-over COL)."
            )
        raise InputError(
            f"In {source}, one area has several values of {quoted(column)}, in {rows.describe(differing)}. {cure}"
        )
    people, nothing = to_numbers(values, rows, draft.notes), np.full(len(table), np.nan)
    for total in total_levels(
        table, cells, splitting, bounds_of(values), nothing, rows, said=draft.options.totals
    ):
        people[total.rows] = 0
        draft.notes.append(f"In {source}, left out the {total.reason}.")
    levels = cells_of(table, splitting)
    is_peopled = np.bincount(levels, people > 0) > 0
    lacking = np.bincount(cells, is_peopled[levels] & ~np.isnan(people)) < is_peopled.sum()
    if lacking.any() and draft.options.absent != "zero":
        raise InputError(
            f"In {source}, the area of {rows.describe(first[lacking])} lacks a level of "
            f"{listing(map(quoted, splitting))} that others have, so its {quoted(column)} would be too low. Add it, "
            "or give absent='zero' (--absent zero) if it has nobody."
        )
    draft.notes.append(f"In {source}, added up {quoted(column)} over {listing(map(quoted, splitting))}.")
    return pd.Series(np.bincount(cells, np.nan_to_num(people)))
