"""Columns of codes with value labels, some of which may be declared missing, as statistical programs keep them."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesmap.data.files.column_types import is_id_name
from bayesmap.data.files.headers import is_value
from bayesmap.data.labels import label
from bayesmap.data.numbers import MISSING_MARKS, tidy
from bayesmap.errors import counted, listing, quoted

# More labels than this are a column's categories, not a few special codes among its numbers.
_SPECIAL_CODES = 5


def decoded(
    column: pd.Series, labels: Mapping[Any, str], declared: pd.Series, notes: list[str]
) -> list[pd.Series]:
    """The column, and a second one if it has both codes and labels. `declared` marks the missing codes."""
    name = str(column.name)

    def shown(codes: Any) -> str:
        return listing((f"{label(c)} ({quoted(labels[c])})" if c in labels else label(c) for c in codes), 3)

    if declared.any():
        notes.append(
            f"Read {counted(int(declared.sum()), 'cell')} of column {quoted(name)} as missing, as the file "
            f"declares for {shown(column[declared].unique())}."
        )
        column = column.mask(declared).infer_objects()
    column = _whole(column)
    present = sorted(column.dropna().unique())
    known = [code for code in present if labels.get(code, label(code)) != label(code)]
    plain = [code for code in present if code not in labels]
    if not known:
        return [column]
    codes = column.map({code: label(code) for code in present})
    words = column.map({code: labels.get(code, label(code)) for code in present})
    if plain and column.dtype.kind in "iuf" and len(labels) <= _SPECIAL_CODES and not is_id_name(name):
        special = [code for code in known if _is_special(code, labels[code], plain)]
        kept = "labels in place of its special codes" if special else "its numbers, though some have labels"
        notes.append(f"Column {quoted(name)} has {kept}: {shown(special or known)}.")
        return [words.where(column.isin(special), codes) if special else column]
    numbered = set(labels) == set(range(1, len(labels) + 1))
    if not plain and (numbered or not is_id_name(name)) and all(is_value(labels[code]) for code in known):
        # Stata's encode numbers 1, 2, 3 what were years, counts or area codes.
        notes.append(f"Column {quoted(name)} has its labels, not its codes: {shown(known)}.")
        return [words]
    notes.append(
        f"Column {quoted(name)} has the codes {shown(known)}, as categories. "
        f"Their labels are in {quoted(name + '_label')}."
    )
    if not is_id_name(name):
        codes = codes.astype(pd.CategoricalDtype([label(code) for code in present]))
    return [codes, words.rename(f"{name}_label")]


def _is_special(code: float, text: str, plain: list[float]) -> bool:
    """Whether a labelled number stands for something else, as -1, 99 and a 1 labelled "<5" do."""
    apart = code < min(plain[0], 0) or code > 2 * plain[-1]
    return (
        apart or is_value(text) or tidy(text) in MISSING_MARKS or bool(re.fullmatch(r"9+[6-9]", label(code)))
    )


def _whole(column: pd.Series) -> pd.Series:
    """Integers, where a program stores every number as a float."""
    if column.dtype.kind == "f" and ((column % 1 == 0) & (column.abs() < 2**53)).all():
        return column.astype("int64")
    return column
