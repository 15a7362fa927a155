"""Which columns are the areas, the periods and the coordinates, where the arguments do not say."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from bayesmap.errors import InputError, listing, quoted
from bayesmap.graph import Graph
from bayesmap.terms.formula import Formula


def with_centroids(formula: Formula, data: pd.DataFrame, notes: list[str]) -> Formula:
    """Where the data have no x and y, ``te(x, y)`` is over the map itself."""
    if {"x", "y"} & {str(column).strip().casefold() for column in data.columns}:
        return formula
    terms = [
        tuple(replace(call, columns=()) if call.columns == ("x", "y") else call for call in calls)
        for calls in formula.terms
    ]
    if tuple(terms) != formula.terms:
        notes.append(
            "The data have no columns x and y, so the surface is over the areas' projected centroids."
        )
    return replace(formula, terms=tuple(terms))


def time_column(formula: Formula, names: Mapping[str, str], time: str | None) -> str | None:
    named = list(
        dict.fromkeys([*(names[name] for name in formula.columns_of("time")), *filter(None, [time])])
    )
    if len(named) > 1:
        raise InputError(
            f"A model has one column of periods, but they are given as {listing(map(quoted, named))}. "
            "Use one; seasonal() takes the season from it."
        )
    return next(iter(named), None)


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
    for column in [*groups, "id"]:
        if column in data and column != time and not data.duplicated([column, *filter(None, [time])]).any():
            return column
    if graph is not None and not groups:
        raise InputError("The formula does not say which column holds the graph's ids. Give area= (--area).")
    return groups[0] if graph is not None else None
