"""A list with a row for each case, counted by area and period."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmap.data.cells import is_id_name
from bayesmap.data.columns import folded
from bayesmap.data.dimensions import combined, first_rows, n_groups
from bayesmap.data.labels import label
from bayesmap.data.numbers import looks_numeric
from bayesmap.data.period_settling import period_headers
from bayesmap.errors import InputError, counted, listing, quoted
from bayesmap.intake.draft import AREA, DATE, PERIOD, Draft
from bayesmap.intake.lookup import can_look_up

_NAMES_OF_COUNTS = {"cases", "count", "counts", "observed", "n"}
_LEAST_CASES_FOR_AN_ID = 20
_DROP, _KEEP = "duplicates='drop' (--duplicates drop)", "duplicates='keep' (--duplicates keep)"


def refuse_counts_as_list(draft: Draft) -> None:
    frame, keys = draft.frame, [draft.roles.area, *draft.roles.time]
    named = [column for column in frame.columns if folded(column) in _NAMES_OF_COUNTS]
    is_grid = len(frame) == frame[keys[0]].nunique() * len(frame[keys[1:]].drop_duplicates())
    has_figures = any(looks_numeric(frame[name].head(1_000)) for name in draft.spare)
    if draft.options.period is None and (
        named or (is_grid and has_figures and not frame.duplicated(keys).any())
    ):
        raise InputError(
            f"The data look like counts{f', in {listing(map(quoted, named))}' * bool(named)}. Name their column "
            "with cases= (--cases), or if each row is one case say so with period='week' (--period week)."
        )


def settle_repeats(draft: Draft) -> None:
    """Rows that share a case's id are refused until ``duplicates=`` says what they are."""
    said, frame = draft.options.duplicates, draft.frame
    if said == "keep":
        return
    for name in draft.spare:
        if (cases := _case_codes(draft, name)) is None:
            continue
        repeated = pd.Series(cases).duplicated().to_numpy()
        if said == "drop":
            return draft.leave_out(repeated, f"that repeat an earlier row's {quoted(name)}")
        row = int(repeated.argmax())
        raise InputError(
            f"Column {quoted(name)} looks like each case's own id, but {quoted(label(frame[name].iloc[row]))} is in "
            f"{draft.rows.describe(cases == cases[row])}; {counted(int(repeated.sum()), 'row')} in all repeat "
            f"an id. Give {_DROP} to count each id once, or {_KEEP} if every row is a case."
        )
    if said == "drop":
        draft.no_effect(
            "duplicates", "No column holds a case's id that repeats, and equal rows are separate cases"
        )


def _case_codes(draft: Draft, name: str) -> np.ndarray | None:
    """Each row's case, if the column has a value for nearly every case and some repeat within one area."""
    column = draft.frame[name]
    if column.dtype.kind in "bmM" or (column.dtype.kind == "f" and (column % 1 > 0).any()):
        return None
    try:
        codes, values = pd.factorize(column)
    except TypeError:
        return None
    known = codes >= 0
    if not _LEAST_CASES_FOR_AN_ID <= len(values) < known.sum() or known.mean() < 0.5:
        return None
    texts = [label(value) for value in values[:50]]
    if not is_id_name(name) and all(period_headers([re.sub(r"[ T]\d+:.*", "", text) for text in texts])):
        return None
    dates = draft.frame[DATE].to_numpy() if DATE in draft.frame else draft.periods
    places = combined([codes[known], draft.areas[known]], known.sum())
    events = combined([places, dates[known] - dates.min()], known.sum())
    # An age also repeats, but mostly in another area or on another day.
    is_key = is_id_name(name) and len(values) > known.sum() / 2
    if n_groups(places if is_key else events) - len(values) > (known.sum() - len(values)) / 10:
        return None
    # The code of an area's only laboratory, or of a week's report, goes with many cases each.
    if np.median(np.bincount(codes[known])) > 2:
        return None
    return np.where(known, codes, len(values) + np.arange(len(codes)))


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
