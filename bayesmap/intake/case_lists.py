"""A list with a row for each case, counted by area and period."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmap.data.cells import is_id_name
from bayesmap.data.columns import find_column, folded
from bayesmap.data.dimensions import cells_of, combined, first_rows, levels_of, n_groups, splitting_columns
from bayesmap.data.labels import label
from bayesmap.data.numbers import looks_numeric
from bayesmap.data.period_settling import period_headers
from bayesmap.errors import InputError, counted, listing, quoted
from bayesmap.intake.draft import AREA, DATE, PERIOD, Draft
from bayesmap.intake.lookup import can_look_up
from bayesmap.intake.options import flag

_NAMES_OF_COUNTS = {"cases", "count", "counts", "observed", "n"}
_LEAST_CASES_FOR_AN_ID, _LEAST_ROWS_OF_A_GRID = 20, 4
_DROP, _KEEP = "duplicates='drop' (--duplicates drop)", "duplicates='keep' (--duplicates keep)"


def refuse_counts_as_list(draft: Draft) -> None:
    named = [column for column in draft.frame.columns if folded(column) in _NAMES_OF_COUNTS]
    if not (figures := _figures_of_a_grid(draft)) and (draft.options.period or not named):
        return
    start = (
        f"The data look like counts, in {listing(map(quoted, named or figures)).replace(' and ', ' or ')}."
    )
    if draft.options.period is None:
        raise InputError(
            f"{start} Name their column with cases= (--cases), or if each row is one case say so with "
            "period='week' (--period week)."
        )
    draft.cautions.append(
        f"{start} Each row was counted as one case; if that is wrong, give cases= (--cases)."
    )


def _figures_of_a_grid(draft: Draft) -> list[str]:
    """The columns of numbers, if nearly every area has one row on each date, or one for each sex or the like."""
    frame, keys = draft.frame, [draft.roles.area, *draft.roles.time]
    figures = [name for name in draft.spare if looks_numeric(frame[name].head(1_000))]
    if not figures or len(frame) < _LEAST_ROWS_OF_A_GRID:
        return []
    cells = cells_of(frame, keys)
    n_cells = frame[keys[0]].nunique() * n_groups(cells_of(frame, keys[1:]))
    if len(frame) < 0.8 * n_cells * np.bincount(cells).max():
        return []
    splitting = splitting_columns(frame, cells, [name for name in draft.spare if not is_id_name(name)])
    levels = cells_of(frame, splitting)
    if (
        n_groups(combined([cells, levels], len(frame))) < len(frame)
        or n_groups(levels) > np.bincount(cells).max()
    ):
        return []
    return [name for name in figures if name not in splitting and not (splitting and is_id_name(name))]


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
    return is_id_name(name) and not re.search(r"zip|post|plz|zcta|tract|geo", folded(name))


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
        # Each area numbers its own cases, unless these are few values that meet by chance.
        is_key, ids = n_groups(places) > 0.9 * len(ids), places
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


def tally(draft: Draft) -> None:
    """Leave a row for each area and period that has a case. The map's population comes before the list's."""
    assert draft.calendar is not None
    roles, frame, unit = draft.roles, draft.frame, draft.calendar.unit
    cells = combined([draft.periods, draft.areas], len(frame))
    sizes = [name for name in roles.sizes.values() if name in frame and not can_look_up(draft, name)]
    counts = frame[[roles.area, *roles.time, AREA, PERIOD]].iloc[first_rows(cells)]
    name = "cases"
    while name in (*counts.columns, *roles.sizes.values()):
        name += "_"
    latest = {each: frame[each].groupby(cells).last().array for each in sizes}
    draft.frame = counts.assign(**latest, **{name: np.bincount(cells)})
    draft.roles, draft.is_tally = replace(roles, cases=name), True
    draft.notes.append(
        f"Counted {counted(len(frame), 'row')} as one case each, by {unit}. No row means no case."
    )
    if draft.periods.max() < draft.n_periods - 1:
        draft.notes.append(f"No row lies in the latest {unit}. Check that the list is up to date.")
