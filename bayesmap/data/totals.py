"""A file's last or first line of totals, and the words that mark totals where arithmetic cannot."""

import re

import numpy as np
import pandas as pd

from bayesmap.data.columns import Rows
from bayesmap.errors import quoted

_TOTAL = re.compile(
    r"\s*(?:(?:grand |sub-?|overall )?totals?|totale|totaal|totalt|total général|total general|sum|summe"
    r"|gesamt|insgesamt|razem|итого|всего|合计|合計|all areas)\s*:?\s*",
    re.IGNORECASE,
)
_ALL = re.compile(
    r"\s*(?:all(?: (?:ages|sexes|races|persons|causes|sites))?|both(?: sexes)?|persons)\s*", re.IGNORECASE
)


def is_total_level(text: str) -> bool:
    """Whether a stratum's name says that it covers all the others."""
    return bool(_TOTAL.fullmatch(text) or _ALL.fullmatch(text))


def is_doubt_of_total(note: str) -> bool:
    """Whether a note of `without_total` points out rows that it kept."""
    return note.endswith(("or its cases count twice.", "Remove it if it is a total."))


def without_total(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Drop a lone total row whose figures are the sums of the others; point out any other total."""
    labelled = np.zeros(len(frame), dtype=bool)
    word = ""
    for _, column in frame.items():
        if pd.api.types.is_string_dtype(column.dtype):
            texts = {value for value in column.to_numpy() if isinstance(value, str)}
            found = sorted(filter(_TOTAL.fullmatch, texts))
            # In every row, the word describes the whole table.
            if found and not (marked := column.isin(found).to_numpy()).all():
                labelled |= marked
                word = word or found[0]
    rows = Rows(frame)
    if labelled.sum() == 1 and _columns_summed(frame, int(labelled.argmax())):
        notes.append(
            f"Left out {rows.describe(labelled)}, {quoted(word)}, which is the sum of the other rows."
        )
        return frame[~labelled].reset_index(drop=True)
    if labelled.any():
        notes.append(
            f"Kept {rows.describe(labelled)}, marked {quoted(word)}. Remove any row that adds up others, "
            "or its cases count twice."
        )
    elif len(frame) > 4:
        notes.extend(
            f"Kept {rows.describe([end])}, which equals the sum of the other rows. "
            "Remove it if it is a total."
            for end in (0, len(frame) - 1)
            if _columns_summed(frame, end) > 1
        )
    return frame


def _columns_summed(frame: pd.DataFrame, position: int) -> int:
    """In how many columns the row holds the sum of the others, up to rounding."""
    summed = 0
    for _, column in frame.items():
        if column.dtype.kind in "iuf":
            values = column.to_numpy(dtype=float, na_value=np.nan)
            others = np.delete(values, position)
            with np.errstate(all="ignore"):
                summed += bool(
                    np.count_nonzero(others) > 1
                    and abs(np.nansum(others) - values[position]) < 1e-3 * values[position]
                )
    return summed
