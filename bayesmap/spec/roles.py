"""Which columns are the areas, the periods and the coordinates, where the arguments do not say."""

import re
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from bayesmap.data.columns import find_column, folded, has_column
from bayesmap.data.dimensions import cells_of
from bayesmap.data.ordering import calendar_of, holds_bands, is_stated_order
from bayesmap.errors import InputError, listing, quoted
from bayesmap.graph import Graph
from bayesmap.terms.catalogue import KINDS
from bayesmap.terms.formula import Formula

_NO_PERIOD = re.compile(r"(?<![a-z])(age|lag)|cohort|birth|delay")


def with_centroids(formula: Formula, data: pd.DataFrame, notes: list[str]) -> Formula:
    """Where the data have no x and y, ``te(x, y)`` is over the map itself."""
    if {"x", "y"} & {str(column).strip().casefold() for column in data.columns}:
        return formula
    terms = [
        tuple(
            replace(call, columns=()) if (call.role, call.columns) == ("smooth", ("x", "y")) else call
            for call in calls
        )
        for calls in formula.terms
    ]
    if tuple(terms) != formula.terms:
        notes.append(
            "The data have no columns x and y, so the surface is over the areas' projected centroids."
        )
    return replace(formula, terms=tuple(terms))


def time_column(
    formula: Formula, names: Mapping[str, str], time: str | None, data: pd.DataFrame | None = None
) -> str | None:
    """The periods. Walks may run along other columns, so without `time` their names and values decide."""
    calls = [call for call in formula.calls if call.role == "time"]
    fixed = [names[call.columns[0]] for call in calls if not KINDS[call.kind].any_order]
    named = list(dict.fromkeys([*fixed, *filter(None, [time])]))
    if len(named) > 1:
        raise InputError(
            f"A model has one column of periods, but they are given as {listing(map(quoted, named))}. "
            "Use one; seasonal() takes the season from it."
        )
    if named:
        return named[0]
    named = list(dict.fromkeys(names[call.columns[0]] for call in calls))
    if len(named) > 1:
        named = [name for name in named if not _NO_PERIOD.search(folded(name))]
    columns = {name: _column(data, name) for name in named}
    named = [name for name, column in columns.items() if column is None or not _is_other_order(column)]
    if len(named) > 1:
        dated = [name for name in named if (column := columns[name]) is None or _is_dated(column)]
        if len(dated) != 1:
            raise InputError(
                f"A model has one column of periods, but it could be any of {listing(map(quoted, named))}. "
                "Name it with time= (--time)."
            )
        named = dated
    return next(iter(named), None)


def joined_time_name(formula: Formula, time: list[str], data: pd.DataFrame) -> str | None:
    """What the formula calls the periods that two columns make."""
    named, parts = formula.columns_of("time"), [folded(name) for name in time]

    def is_period(name: str) -> bool:
        if (column := _column(data, name)) is None or folded(name) in parts:
            return True
        cells = cells_of(data, [find_column(data, each, "the periods") for each in time])
        return column.nunique() == cells.max() + 1 and (column.groupby(cells).nunique() == 1).all()

    # A name that the data lack can mean nothing else. Of the two columns, the second is the finer.
    named = sorted(
        filter(is_period, named), key=lambda name: (has_column(data, name), folded(name) != parts[-1])
    )
    fixed = [
        call.columns[0] for call in formula.calls if call.role == "time" and not KINDS[call.kind].any_order
    ]
    return next(iter(fixed + named), None)


def _column(data: pd.DataFrame | None, name: str) -> pd.Series | None:
    return (
        data[find_column(data, name, "the formula")] if data is not None and has_column(data, name) else None
    )


def _is_other_order(column: pd.Series) -> bool:
    return (is_stated_order(column) or holds_bands(column)) and calendar_of(column) is None


def _is_dated(column: pd.Series) -> bool:
    return (calendar := calendar_of(column)) is not None and calendar.unit != "step"


def area_column(
    formula: Formula,
    names: Mapping[str, str],
    area: str | None,
    time: str | None,
    data: pd.DataFrame,
    graph: Graph | None,
) -> str | None:
    spatial = list(
        dict.fromkeys([*(names[name] for name in formula.columns_of("area")), *filter(None, [area])])
    )
    if len(spatial) > 1:
        raise InputError(
            f"A model has one map, but its areas are given as {listing(map(quoted, spatial))}. Use one column."
        )
    if spatial:
        return spatial[0]
    groups = [names[name] for name in formula.columns_of("group") if names[name] != time]
    # A group with many rows in a period, such as a region, is the area only when a graph says so.
    within = [name for name in (time, formula.across and names[formula.across]) if name]
    for column in [*groups, "id"]:
        if column in data and column not in within and not data.duplicated([column, *within]).any():
            return column
    if graph is not None and not groups:
        raise InputError("The formula does not say which column holds the graph's ids. Give area= (--area).")
    return groups[0] if graph is not None else None
