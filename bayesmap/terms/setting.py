"""The rows and the graph on which terms are built."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmap.data.columns import Rows
from bayesmap.data.ids import distinct_labels
from bayesmap.errors import InputError, quoted
from bayesmap.graph import Graph
from bayesmap.terms.description import Axis, Grouping
from bayesmap.terms.precision import Neighbours


@dataclass(frozen=True, eq=False)
class Setting:
    """A model's rows: those of the data, in order, and then one for each area that has no data."""

    data: pd.DataFrame
    n_rows: int
    area_column: str | None
    areas: Grouping | None  #: areas in the order of their first row
    graph: Graph | None
    graph_order: np.ndarray | None  #: where each of those areas is in the graph
    reserved: frozenset[str]  #: names that an axis may not take

    @property
    def rows(self) -> Rows:
        return Rows(self.data, self.area_column)

    def grouping(self, column: str) -> Grouping:
        """The rows grouped by a column's labels."""
        if self.areas is not None and column == self.area_column:
            return self.areas
        codes, _ = distinct_labels(self.data[column])
        labels = first_values(self.data[column], codes)
        unknown = np.full(self.n_rows - len(codes), -1)
        return Grouping(Axis(axis_name(column, self.reserved), labels), np.r_[codes, unknown])

    @cached_property
    def neighbours(self) -> Neighbours:
        if self.graph is None:
            raise InputError(
                f"A spatial term needs to know which areas of {quoted(self.area_column)} are neighbours. "
                "Give graph=, or data with polygons (--map or --graph)."
            )
        return Neighbours.of(self.graph, self.graph_order)


def first_values(column: pd.Series, codes: np.ndarray) -> pd.Index:
    """Each code's value in its first row, as numbers if the column holds numbers and otherwise as text."""
    values = column.iloc[np.unique(codes, return_index=True)[1]].tolist()
    index = pd.Index(values, tupleize_cols=False)
    return index if index.dtype.kind in "iuf" else pd.Index([str(value) for value in values], dtype=object)


def storable(name: str) -> str:
    """A name as PyMC and netCDF accept it: they reserve the slash."""
    return name.replace("/", "÷")


def axis_name(column: str, reserved: frozenset[str]) -> str:
    """The column's name, unless a variable or one of ArviZ's dimensions has it."""
    name = storable(str(column))
    while name in reserved:
        name += "_"
    return name
