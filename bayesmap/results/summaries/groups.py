"""Putting rows into the groups that ``by=`` asks for."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesmap.data.age_bands import age_bands
from bayesmap.data.columns import has_column
from bayesmap.data.dimensions import constant_within, first_rows, folded_levels, levels_of
from bayesmap.data.frames import is_table
from bayesmap.data.labels import label, natural
from bayesmap.data.ordering import holds_bands, is_stated_order
from bayesmap.errors import InputError, counted, listing, quoted
from bayesmap.results.summaries.columns import Columns
from bayesmap.results.summaries.rows import RowSet
from bayesmap.spec.specification import Specification

#: A column's name, a mapping from area to group, a table or file of ids and groups, or a list of these.
By: TypeAlias = str | Mapping[Any, Any] | pd.Series | pd.DataFrame | os.PathLike | Sequence[Any] | None

#: The name of the column that a mapping gives.
GROUP = "group"


@dataclass(frozen=True, eq=False)
class Groups:
    """The groups of one or more sets of rows."""

    keys: pd.DataFrame  #: a row for each group
    codes: list[np.ndarray]  #: for each set, each row's group, or -1 for an area without data that has none
    #: The key columns that vary within an area, such as the period. Groups that agree in them can be compared.
    layer_columns: list[str]
    across: str | None = None  #: the key column of diseases, which are never compared with one another

    def __len__(self) -> int:
        return len(self.keys)

    def name(self, group: int) -> str:
        """For a message."""
        return quoted(", ".join(map(label, self.keys.iloc[[group]].astype(object).iloc[0])))

    @property
    def layers(self) -> np.ndarray:
        """Each group's layer. Groups that are not places form a single one for each disease."""
        columns = self.layer_columns if len(self.layer_columns) < self.keys.shape[1] else []
        if not (columns := list(dict.fromkeys([*columns, *filter(None, [self.across])]))):
            return np.zeros(len(self), dtype=int)
        return self.keys.groupby(columns, sort=False, observed=True, dropna=False).ngroup().to_numpy()


def each_row(rows: RowSet) -> Groups:
    """Every row as a group of its own, in their order."""
    table = rows.model.row_keys.iloc[rows.places] if rows.given is None else rows.given
    keys = table[[name for name in rows.model.key_columns if name in table]].reset_index(drop=True)
    return Groups(keys, [np.arange(len(rows))], [], rows.model.across if rows.model.across in keys else None)


def groups_of(sets: Sequence[RowSet], by: By, apart: str | None = None) -> Groups:
    """Areas keep the order of the data, and periods that of the calendar. Other columns are sorted.

    The column `apart` splits the groups too, whether or not `by` names it.
    """
    model, has_data = sets[0].model, np.concatenate([each.has_data for each in sets])
    areas = _stacked([each.areas for each in sets])
    columns, ranks = {}, []
    items = _items(sets[0].columns, by)
    if apart is not None and apart not in (_values(sets[0], item).name for item in items):
        items.append(apart)
    for item in items:
        parts = [_values(rows, item) for rows in sets]
        column = pd.concat(parts, ignore_index=True).rename(name := parts[0].name)
        if name in columns:
            raise InputError(f"by= has {quoted(name)} twice. Give it once.")
        known = {model.area: areas, model.time: _stacked([each.periods for each in sets])}.get(name)  # type: ignore[call-overload]
        columns[name], rank = column, _ranks(column, sets[0].notes) if known is None else known
        for rows, blank in zip(sets, _split(has_data & (rank < 0), sets), strict=True):
            if blank.any():
                raise InputError(
                    f"{quoted(name)} gives no group for {rows.describe(blank)}. Add one, or choose other rows "
                    "with rows=."
                )
        ranks.append(rank)
    is_placed = np.all([np.ones(len(has_data), dtype=bool), *(rank >= 0 for rank in ranks)], axis=0)
    if not is_placed.any():
        raise InputError(
            "These rows are all of areas without data, which are in no group. Choose other rows."
        )
    codes = np.where(is_placed, 0, -1)
    for rank in ranks:
        codes[is_placed] = np.unique((codes * (rank.max() + 1) + rank)[is_placed], return_inverse=True)[1]
    first = np.flatnonzero(is_placed)[first_rows(codes[is_placed])]
    keys = pd.DataFrame(
        {name: column.iloc[first].array for name, column in columns.items()}, range(len(first))
    )
    varying = [
        name
        for name, rank in zip(columns, ranks, strict=True)
        if name == model.time
        or (areas is not None and not constant_within(rank[is_placed], areas[is_placed]))
    ]
    return Groups(keys, _split(codes, sets), varying, model.across if model.across in columns else None)


def groups_of_areas(columns: Columns, by: By) -> pd.DataFrame:
    """The groups of each of the model's areas."""
    items = _items(columns, by)
    return pd.concat([columns.of_areas(each) if isinstance(each, str) else each for each in items], axis=1)


def places_among(keys: Sequence[str], columns: Columns, by: By) -> pd.DataFrame:
    """For each area, those keys of a table that name its place, and not a period or stratum. `by` has any mapping."""
    if columns.model.setting.areas is None:
        return pd.DataFrame()
    found = {each.name: each for each in _items(columns, by) if not isinstance(each, str)}
    for name in (name for name in keys if name not in found and name not in (GROUP, columns.model.time)):
        values, areas = columns.of_rows(name), columns.model.setting.areas.codes
        if constant_within(values[values.notna()].to_numpy(), areas[values.notna()]):
            found[name] = columns.of_areas(name)
    if GROUP in keys and GROUP not in found and has_column(columns.model.source, GROUP):
        with suppress(InputError):
            found[GROUP] = columns.of_areas(GROUP)
    return pd.DataFrame({name: found[name] for name in keys if name in found})


def named_columns(columns: Columns, by: By) -> list[str]:
    return [each for each in _items(columns, by) if isinstance(each, str)]


def _items(columns: Columns, by: By) -> list[Any]:
    """The names of columns, and for each mapping or table a series with a value for each area."""
    items = [] if by is None else list(by) if isinstance(by, list | tuple | pd.Index) else [by]
    found: list[Any] = []
    for item in items:
        is_text = isinstance(item, str) and not has_column(columns.model.source, item)
        if (
            isinstance(item, os.PathLike)
            or is_table(item)
            or (is_text and os.path.isfile(os.path.expanduser(str(item))))
        ):
            found.append(columns.lone_column(item))
        elif isinstance(item, Mapping | pd.Series):
            _refuse_column_of_rows(columns.model, item)
            found.append(columns.of_mapping(pd.Series(item, name=GROUP), "the mapping"))
        elif isinstance(item, str):
            found += map(str.strip, item.split(",")) if is_text else [item]
        else:
            raise InputError(
                f"by= takes names of columns or a mapping from area to group, not a {type(item).__name__}."
            )
    return found


def _refuse_column_of_rows(model: Specification, mapping: Any) -> None:
    """With ids from 1, a column of the data would be read one row out."""
    areas = model.setting.areas
    if isinstance(mapping, pd.Series) and mapping.index.name is None and areas is not None:
        is_counting = mapping.index.dtype.kind == "i" and set(mapping.index) == set(range(len(mapping)))
        if is_counting and list(map(str, mapping.index)) != list(map(str, areas.axis.labels)):
            raise InputError(
                "A Series in by= needs the areas' ids as its index, but this one numbers its rows. Give the "
                f"column's name, or use .set_index({quoted(model.area)}) first."
            )


def _values(rows: RowSet, item: str | pd.Series) -> pd.Series:
    return rows.column(item) if isinstance(item, str) else rows.spread(item)


def _ranks(column: pd.Series, notes: list[str]) -> np.ndarray:
    """Each row's place among the column's values as a reader would list them; -1 for a blank."""
    if is_stated_order(column):
        return column.cat.codes.to_numpy(dtype=int)
    if column.dtype.kind in "iufbM":
        return pd.factorize(column, sort=True)[0]
    codes, labels = folded_levels(column)
    if respelt := [each for each in levels_of(column)[1] if each not in set(labels)]:
        notes.append(
            f"In {quoted(column.name)}, took {counted(len(respelt), 'label')} for another that differs only in case "
            f"or spacing: {listing(map(quoted, respelt))}."
        )
    bands = age_bands(labels) if holds_bands(column) else {}
    order = sorted(range(len(labels)), key=lambda at: (bands.get(labels[at], (np.inf,)), natural(labels[at])))
    return np.where(np.array(labels) == "", -1, np.argsort(order))[codes]


def _stacked(parts: list[np.ndarray | None]) -> np.ndarray | None:
    return None if any(each is None for each in parts) else np.concatenate(parts)  # type: ignore[arg-type]


def _split(values: np.ndarray, sets: Sequence[RowSet]) -> list[np.ndarray]:
    return np.split(values, np.cumsum(list(map(len, sets)))[:-1])
