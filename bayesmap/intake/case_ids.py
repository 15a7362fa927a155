"""The column that holds each case's id in a list, and the cases that are listed twice."""

import re

import numpy as np
import pandas as pd

from bayesmap.data.columns import find_column, folded
from bayesmap.data.dimensions import combined, levels_of, n_groups
from bayesmap.data.files.column_types import is_id_name
from bayesmap.data.labels import label
from bayesmap.data.periods.dates import period_headers
from bayesmap.errors import InputError, counted, quoted
from bayesmap.intake.draft import DATE, Draft
from bayesmap.intake.options import flag

_LEAST_CASES_FOR_AN_ID = 20
_DROP, _KEEP = "duplicates='drop' (--duplicates drop)", "duplicates='keep' (--duplicates keep)"


def settle_repeats(draft: Draft) -> None:
    """Rows that share a case's id are refused until ``duplicates=`` says what they are."""
    said, frame, given = draft.options.duplicates, draft.frame, draft.options.case_id
    if given is not None:
        given = find_column(frame, given, flag("case_id"))
        found = {given: _with_own_codes(*levels_of(frame[given]))}
    else:
        found = {} if said == "keep" else _likely_ids(draft)
    # A household's id also repeats, but more often than a case's.
    name = max(found, key=lambda each: len(np.unique(found[each])), default=None)
    repeated = np.zeros(1, dtype=bool) if name is None else pd.Series(found[name]).duplicated().to_numpy()
    if name is None or not repeated.any():
        if said == "drop":
            draft.no_effect("duplicates", "No case's id repeats, and equal rows are separate cases")
    elif said == "drop":
        draft.leave_out(repeated, f"that repeat an earlier row's {quoted(name)}")
    elif said is None:
        row, cases = int(repeated.argmax()), found[name]
        other = f" If another column holds the cases' ids, name it with {flag('case_id')}." * (given is None)
        raise InputError(
            f"Column {quoted(name)} looks like each case's own id, but {quoted(label(frame[name].iloc[row]))} is in "
            f"{draft.rows.describe(cases == cases[row])}; {counted(int(repeated.sum()), 'row')} in all repeat "
            f"an id. Give {_DROP} to count each id once, or {_KEEP} if every row is a case.{other}"
        )


def _with_own_codes(codes: np.ndarray, labels: list[str]) -> np.ndarray:
    """Each row without an id is a case of its own."""
    return np.where(np.array(labels, dtype=object)[codes] == "", len(labels) + np.arange(len(codes)), codes)


def _likely_ids(draft: Draft) -> dict[str, np.ndarray]:
    """Each row's case, by the columns that have a value for nearly every case and repeat some."""
    frame = draft.frame
    has_own_id = any(_is_key_name(name) and frame[name].is_unique for name in draft.spare)
    found = {name: _case_codes(draft, name, has_own_id) for name in draft.spare}
    return {name: codes for name, codes in found.items() if codes is not None}


def _is_key_name(name: object) -> bool:
    """Whether it is the name of an id, and not of the code of a place or a kind."""
    return is_id_name(name) and not re.search(r"c[oó]?d|zip|plz|zcta|tract|geo", folded(name))


def _case_codes(draft: Draft, name: str, has_own_id: bool) -> np.ndarray | None:
    """If each row `has_own_id`, only rows that agree in place and date can be one case."""
    column = draft.frame[name]
    if column.dtype.kind in "bmM" or (column.dtype.kind == "f" and (column % 1 > 0).any()):
        return None
    try:
        codes, values = pd.factorize(column)
    except TypeError:
        return None
    known, is_named = codes >= 0, _is_key_name(name)
    ids, texts = codes[known], [label(value) for value in values[:50]]
    if not (3 if is_named else _LEAST_CASES_FOR_AN_ID) <= len(values) < len(ids) or known.mean() < 0.5:
        return None
    if not is_named and all(period_headers([re.sub(r"[ T]\d+:.*", "", text) for text in texts])):
        return None
    dates = (draft.frame[DATE].to_numpy() if DATE in draft.frame else draft.periods)[known]
    places, reports = (combined([draft.areas[known], each], len(ids)) for each in (ids, dates - dates.min()))
    is_serial = len(values) > 0.9 * len(ids) and all(re.fullmatch(r"\S*\d{4}\S*", text) for text in texts)
    is_key = not has_own_id and (is_serial or (is_named and n_groups(places) > len(ids) / 2))
    if is_key and n_groups(places) > 1.3 * len(values):
        if not _count_up_in_each_area(column[known], draft.areas[known], n_groups(places)):
            return None
        ids = places
    # An age also repeats, but mostly in another area or on another day.
    n_ids, n_repeats = n_groups(ids), len(ids) - n_groups(ids)
    n_apart = n_groups(places if is_key else combined([places, reports], len(ids))) - n_ids
    if not n_repeats or n_apart > n_repeats * (0.75 if is_key and is_named else 0.1):
        return None
    # The code of an area's only laboratory, or of a day's report, goes with all its cases.
    sizes = np.bincount(ids)
    if np.median(sizes) > 2 and n_ids <= n_groups(reports) and (np.ptp(sizes) > 0 or not is_named):
        return None
    cases = len(ids) + np.arange(len(codes))
    cases[known] = ids
    return cases


def _count_up_in_each_area(ids: pd.Series, areas: np.ndarray, n_cases: int) -> bool:
    numbers = pd.to_numeric(ids, errors="coerce")
    n_used = (numbers.groupby(areas).max() - numbers.min() + 1).sum()
    return bool(numbers.notna().all() and n_used <= 1.2 * n_cases and n_cases > 0.9 * len(ids))
