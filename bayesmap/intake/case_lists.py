"""A list with a row for each case, counted by area and period."""

from dataclasses import replace

import numpy as np

from bayesmap.data.columns import folded
from bayesmap.data.counts import Counts
from bayesmap.data.dimensions import cells_of, combined, first_rows, n_groups, splitting_columns
from bayesmap.data.files.column_types import is_id_name
from bayesmap.data.numbers import looks_numeric
from bayesmap.errors import InputError, counted, listing, quoted
from bayesmap.intake.draft import AREA, PERIOD, Draft
from bayesmap.intake.lookup import can_look_up

_NAMES_OF_COUNTS = {"cases", "count", "counts", "observed", "n"}
_LEAST_ROWS_OF_A_GRID = 4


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
    frame, keys = draft.frame, [draft.roles.area, *draft.roles.time, *filter(None, [draft.roles.reported])]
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


def tally(draft: Draft, cases: Counts | None = None) -> None:
    """Leave a row for each area and period that has any. The map's population comes before the list's.

    Each row is one case, unless its `cases` are given.
    """
    assert draft.calendar is not None
    roles, frame, unit = draft.roles, draft.frame, draft.calendar.unit.replace("step", "period")
    cells = combined([draft.periods, draft.areas], len(frame))
    sizes = [name for name in roles.sizes.values() if name in frame and not can_look_up(draft, name)]
    counts = frame[[roles.area, *roles.time, AREA, PERIOD]].iloc[first_rows(cells)]
    name = roles.cases or "cases"
    while name in (*counts.columns, *roles.sizes.values()):
        name += "_"
    latest = {each: frame[each].groupby(cells).last().array for each in sizes}
    totals = np.bincount(cells) if cases is None else cases.summed(cells).column
    draft.frame = counts.assign(**latest, **{name: totals})
    draft.roles, draft.is_tally, draft.dimensions = replace(roles, cases=name), True, []
    if cases is not None:
        return
    draft.notes.append(
        f"Counted {counted(len(frame), 'row')} as one case each, by {unit}. No row means no case."
    )
    if draft.periods.max() < draft.n_periods - 1 and not roles.reported:
        draft.notes.append(f"No row lies in the latest {unit}. Check that the list is up to date.")
