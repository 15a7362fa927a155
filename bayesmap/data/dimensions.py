"""The columns that tell a table's rows apart, found from their values and never from their names."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from bayesmap.data.columns import folded
from bayesmap.data.labels import label


def levels_of(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's level, and the levels' labels in order of appearance. All blanks are the one level ""."""
    try:
        codes, values = pd.factorize(
            column.to_wkb() if hasattr(column, "to_wkb") else column, use_na_sentinel=False
        )
    except TypeError:
        codes, values = pd.factorize(column.map(repr))
    labels = ["" if pd.isna(value) is True or not str(value).strip() else label(value) for value in values]
    merged, distinct = pd.factorize(np.array(labels, dtype=object))
    return merged[codes], list(distinct)


def folded_levels(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """As `levels_of`, with labels that differ only in case or spacing as one level."""
    codes, labels = levels_of(column)
    merged = pd.factorize(np.array([folded(text) for text in labels], dtype=object))[0]
    return merged[codes], [labels[place] for place in first_rows(merged)]


def combined(keys: Iterable[np.ndarray], n_rows: int) -> np.ndarray:
    """One code for each combination of codes, in order of first appearance."""
    codes = np.zeros(n_rows, dtype=np.int64)
    for key in keys:
        codes = pd.factorize(codes * (key.max(initial=0) + 2) + key)[0]
    return codes


def cells_of(frame: pd.DataFrame, columns: Iterable[Hashable]) -> np.ndarray:
    """One code for each combination of the columns' levels."""
    series = (frame[name] for name in columns)
    keys = (pd.factorize(each)[0] if each.dtype.kind in "iu" else folded_levels(each)[0] for each in series)
    return combined(keys, len(frame))


def n_groups(codes: np.ndarray) -> int:
    return int(codes.max(initial=-1)) + 1


def first_rows(codes: np.ndarray) -> np.ndarray:
    """The first row of each group, for codes that run from 0 without a gap."""
    first = np.empty(n_groups(codes), dtype=np.intp)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return first


def constant_within(values: np.ndarray, groups: np.ndarray) -> bool:
    """Whether the rows of each group all have one value. NaN is a value like any other."""
    codes = pd.factorize(values, use_na_sentinel=False)[0]
    return bool((codes == codes[first_rows(groups)][groups]).all())


def splitting_columns(frame: pd.DataFrame, cells: np.ndarray, spare: Sequence[str]) -> list[str]:
    """The fewest of the `spare` columns that tell the rows of each cell apart, as far as any do.

    Only a classification counts, such as sex, whose levels recur across the table. A row number or a rate
    does not.
    """
    if n_groups(cells) == len(cells):
        return []
    levels = {name: folded_levels(frame[name])[0] for name in spare if _could_classify(frame[name])}
    chosen, finest = list[str](), cells
    for name in sorted(levels, key=lambda name: n_groups(levels[name])):
        split = combined([finest, levels[name]], len(cells))
        if n_groups(levels[name]) <= len(cells) / 2 and n_groups(split) > n_groups(finest):
            chosen, finest = [*chosen, name], split
    # A column that only marks some rows, or names the levels of another, adds nothing to the rest.
    for name in list(chosen):
        others = [levels[other] for other in chosen if other != name]
        if n_groups(combined([cells, *others], len(cells))) == n_groups(finest):
            chosen.remove(name)
    return chosen


def spare_columns(frame: pd.DataFrame, taken: Iterable[object]) -> list[str]:
    """The columns without a role, other than polygons and those that share a name."""
    known = set(taken)
    distinct = frame.columns.drop_duplicates(keep=False)
    return [name for name in distinct if name not in known and frame[name].dtype.name != "geometry"]


def _could_classify(column: pd.Series) -> bool:
    return column.dtype.kind != "f" or not (column % 1 > 0).any()
