"""Who is a case and who a control, from numbers or from words."""

import numpy as np
import pandas as pd

from bayesmap.data.columns import Rows, column_title
from bayesmap.data.numbers import MISSING_MARKS, cell_text, distinct_texts, refuse_values, tidy
from bayesmap.errors import InputError, counted, listing, quoted, suggestion

_CASE = frozenset({"1", "true", "t", "yes", "y", "case", "cases", "positive"})
_CONTROL = frozenset({"0", "false", "f", "no", "n", "control", "controls", "ctrl", "non-case", "negative"})
_OPTION = "case_value= (--case-value)"


def case_labels(column: pd.Series, rows: Rows, case_value: object, notes: list[str]) -> np.ndarray:
    """1 for a case and 0 for a control. `case_value` is the label of a case, where that is not plain."""
    codes, texts = distinct_texts(column)
    texts = [_whole(text) for text in texts]
    plain = {"false", "true"} if column.dtype.kind == "b" else {"0", "1"}
    if (blank := np.isin(texts, list(MISSING_MARKS))[codes]).any():
        raise InputError(
            f"In {rows.describe(blank)}, {column_title(column)} does not say case or control. "
            "Fill it in, or take those rows out."
        )
    found = list(dict.fromkeys(texts))
    if case_value is not None:
        wanted = _whole(tidy(cell_text(case_value)))
        if column.dtype.kind == "b":
            wanted = {"0": "false", "1": "true"}.get(wanted, wanted)
        if wanted not in found:
            raise InputError(
                f"No row has {quoted(case_value)} in {column_title(column)}. {suggestion(wanted, found)}"
            )
        cases = frozenset([wanted])
    else:
        cases, unknown = _CASE.intersection(found), ~np.isin(texts, [*_CASE, *_CONTROL])[codes]
        if cases and _CONTROL.intersection(found):
            refuse_values(
                column, rows, unknown, f"which is neither case nor control. Correct it, or give {_OPTION}."
            )
        if unknown.any():
            raise InputError(
                f"It is not plain which of {listing(map(quoted, found))} in {column_title(column)} marks a "
                f"case. Say with {_OPTION}."
            )
    case = np.isin(texts, list(cases))[codes]
    if min(case.sum(), (~case).sum()) < 2:
        raise InputError(
            f"There {'is' if case.sum() == 1 else 'are'} {counted(case.sum(), 'case')} and "
            f"{counted((~case).sum(), 'control')} in {column_title(column)}. A surface needs at least two of each."
        )
    # Two labels, one of them named by the user, leave nothing assumed.
    if set(found) != plain and (case_value is None or len(found) > 2):
        others = listing(quoted(text) for text in found if text not in cases)
        notes.append(
            f"In {column_title(column)}, took {listing(map(quoted, sorted(cases)))} for a case and {others} "
            "for a control."
        )
    return case.astype(float)


def _whole(text: str) -> str:
    """ "1.0" and "1,00" as "1"."""
    whole, _, decimals = text.replace(",", ".").partition(".")
    return whole if whole.isdigit() and not decimals.strip("0") else text
