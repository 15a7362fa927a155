"""The other columns of a map, with one row for each area."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd


class Attributes:
    """Worked out on first use, since a map may be a long panel whose columns nobody asks for."""

    def __init__(self, compute: Callable[[], tuple[pd.DataFrame, np.ndarray]]) -> None:
        self._compute = compute

    @classmethod
    def of(cls, table: pd.DataFrame, area_of_row: np.ndarray) -> "Attributes":
        return cls(lambda: by_area(table, area_of_row))

    @cached_property
    def cells(self) -> tuple[pd.DataFrame, np.ndarray]:
        """As from `by_area`."""
        cells = self._compute()
        del self._compute  # It holds the whole panel.
        return cells

    def take(self, areas: np.ndarray) -> "Attributes":
        return Attributes(lambda: (self.cells[0].iloc[areas].reset_index(drop=True), self.cells[1][areas]))

    def __getstate__(self) -> dict[str, Any]:
        return {"cells": self.cells}


def plain_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy without the shapes, in which a named index is a column."""
    table = pd.DataFrame(frame).loc[:, [dtype.name != "geometry" for dtype in frame.dtypes]]
    named = [name for name in table.index.names if name is not None and name not in table.columns]
    table = (table.reset_index(named) if named else table).reset_index(drop=True)
    table.attrs = {}
    return table


def by_area(table: pd.DataFrame, area_of_row: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """The value on which each area's rows agree, and the cells where they differ. A blank has no say."""
    size = area_of_row.max() + 1
    conflicts = np.zeros((size, table.shape[1]), dtype=bool)
    columns = {}
    for place, (_, column) in enumerate(table.items()):
        try:
            codes = pd.factorize(column)[0]
        except (TypeError, NotImplementedError):  # GeoJSON properties may be lists or objects.
            codes = pd.factorize(column.map(str, na_action="ignore"))[0]
        filled = np.flatnonzero(codes >= 0)
        chosen = np.full(size, -1)
        chosen[area_of_row[filled]] = filled
        conflicts[area_of_row[filled[codes[filled] != codes[chosen[area_of_row[filled]]]]], place] = True
        chosen[conflicts[:, place]] = -1
        columns[place] = column.reindex(chosen).reset_index(drop=True)
    return pd.DataFrame(columns, index=range(size)).set_axis(table.columns, axis=1), conflicts
