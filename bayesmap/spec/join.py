"""Joining the data to the graph, by label and never by position."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.data.ids import distinct_labels, match_ids
from bayesmap.data.labels import label
from bayesmap.data.periods.indexing import parse_periods
from bayesmap.errors import InputError, counted, listing, quoted
from bayesmap.graph import Graph
from bayesmap.terms.description import Axis, Grouping
from bayesmap.terms.setting import Setting, axis_name, first_values

_FOR_REPEATED_COUNTS = (
    "If they are periods give time= (--time), and if strata put that column in the formula or give strata= "
    "(--strata). Otherwise choose among them with where= (--where COL=VALUE), add them up with sum_over= "
    "(--sum-over COL), or give duplicates= (--duplicates): drop or keep."
)


def join(
    data: pd.DataFrame,
    area: str | None,
    time: str | None,
    graph: Graph | None,
    reserved: frozenset[str],
    notes: list[str],
    row_numbers: pd.Index | None = None,
    weeks: str | None = None,
) -> Setting:
    """The model's rows: the data's, then those of the graph's areas that they leave out, in every period."""
    setting = replace(_join_areas(data, area, graph, reserved, notes), row_numbers=row_numbers)
    if time is None:
        return setting
    read, areas = parse_periods(data[time], setting.rows, notes, weeks), setting.areas
    present, n_absent = np.unique(read.codes), setting.n_rows - len(data)
    limits.check(
        "ROWS", n_absent * len(present), "The number of rows for areas without data", "Cut the map down"
    )
    if areas is not None:
        areas = replace(
            areas, codes=np.r_[areas.codes[: len(data)], np.repeat(areas.codes[len(data) :], len(present))]
        )
    axis = Axis(axis_name(time, reserved), read.calendar.labels(0, read.n_periods))
    codes = np.r_[read.codes, np.tile(present, n_absent)]
    periods = Grouping(axis, codes, lambda new: new.required(new.periods, "the periods"), is_time=True)
    return replace(
        setting, n_rows=len(codes), areas=areas, time_column=time, periods=periods, calendar=read.calendar
    )


def _join_areas(
    data: pd.DataFrame, area: str | None, graph: Graph | None, reserved: frozenset[str], notes: list[str]
) -> Setting:
    if area is None:
        return Setting(data, len(data), None, None, None, None, reserved, notes)
    if graph is None:
        codes, order = distinct_labels(data[area])[0], None
        labels = first_values(data[area], codes)
    else:
        codes, present = pd.factorize(match_ids(data[area], graph.ids, notes))
        absent = np.setdiff1d(np.arange(graph.n_areas), present)
        ids = graph.ids
        labels = _extended(first_values(data[area], codes), [ids[position] for position in absent])
        codes, order = np.r_[codes, len(present) + np.arange(len(absent))], np.r_[present, absent]
    axis = Axis(axis_name(area, reserved), labels)
    areas = Grouping(axis, codes, lambda new: new.required(new.areas, "the areas"))
    return Setting(data, len(codes), area, areas, graph, order, reserved, notes)


def _extended(labels: pd.Index, extra: list[object]) -> pd.Index:
    """The data's labels followed by those of the graph alone, all of one type."""
    if not extra:
        return labels
    texts = [label(value) for value in extra]
    if labels.dtype.kind in "iuf" and all(
        text.isascii() and text.isdigit() and len(text) < 16 for text in texts
    ):
        numbers = labels.append(pd.Index([int(text) for text in texts]))
        if numbers.is_unique:
            return numbers
    return pd.Index([*map(label, labels), *texts], dtype=object)


def telling_columns(
    setting: Setting, named: Sequence[str], numeric: Sequence[str], cure: str = _FOR_REPEATED_COUNTS
) -> list[str]:
    """The columns that tell an area's rows apart; rows that none does are refused as duplicates.

    A `numeric` covariate counts only if it varies within most areas: one stray repeat has another value too.
    """
    data, areas = setting.data, setting.areas
    if areas is None or not pd.Series(codes := areas.codes[: len(data)]).duplicated().any():
        return []

    def levels(column: str) -> np.ndarray:
        if setting.periods is not None and column == setting.time_column:  # A period may have two spellings.
            return setting.periods.codes[: len(data)]
        return pd.factorize(data[column])[0]

    def varies(column: str) -> np.ndarray:
        return (pd.Series(levels(column)).groupby(codes).nunique() > 1).to_numpy()

    candidates = [column for column in named if varies(column).any()]
    candidates += [column for column in numeric if varies(column).mean() > 0.5]
    chosen: list[str] = []
    for column in dict.fromkeys(candidates):
        chosen.append(column)
        groups = pd.Series(codes).groupby([codes, *map(levels, chosen)]).ngroup()
        if groups.is_unique:
            return chosen
    groups = groups if chosen else pd.Series(codes)
    repeated = groups.duplicated(keep=False).to_numpy()
    first = (groups == groups[repeated].iloc[0]).to_numpy()
    others = groups[repeated].nunique() - 1
    more = f", as do {counted(others, 'more set')} of rows" if others else ""
    raise InputError(
        f"The data have duplicates: {setting.rows.describe(first)} share one "
        f"{listing([str(setting.area_column), *chosen])}{more}. {cure}"
    )


def note_on_areas_without_data(setting: Setting, has_covariates: bool, subject: str = "risk") -> list[str]:
    if setting.areas is None or setting.n_rows == len(setting.data):
        return []
    added, given = setting.areas.codes[len(setting.data) :], setting.areas.codes[: len(setting.data)]
    if not len(absent := setting.areas.axis.labels[np.setdiff1d(added, given)]):
        return []
    note = (
        f"The map has {counted(len(absent), 'area')} without data, whose {subject} is predicted: "
        f"{listing(map(quoted, absent))}."
    )
    if has_covariates:
        note += (
            " That takes average covariates and no group effect; "
            f"to use an area's own, add its row with an empty {'count' if subject == 'risk' else subject}."
        )
    if setting.ordered:
        note += (
            f" Such a row belongs to no level of {listing(map(quoted, setting.ordered))}, so it is not the area's "
            f"overall {subject}."
        )
    return [note]
