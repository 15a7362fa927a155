"""Rows that a table leaves out: for no case, for a hidden count, or for one that is not known."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.data.columns import ROW_NUMBERS
from bayesmap.data.dimensions import cells_of, combined, constant_within, first_rows, levels_of, n_groups
from bayesmap.data.labels import label
from bayesmap.data.numbers import holds_numbers
from bayesmap.errors import InputError, listing, quoted
from bayesmap.intake.counts.blanks import meaning, set_counts
from bayesmap.intake.diseases.rows import carry_between, caution_on_unrecorded
from bayesmap.intake.draft import AREA, PERIOD, Draft
from bayesmap.intake.lookup import fill_columns
from bayesmap.intake.timing import period_labels

# Past this share of absent cells, a table without zeros is a tally.
_TALLY = 0.02


def complete(draft: Draft, gap: str | None) -> None:
    """Add the rows that are absent, and the columns that are elsewhere."""
    n_rows, roles = len(draft.frame), draft.roles
    if gap is not None or roles.grid:
        _add_rows(draft, gap)
    elif not roles.people:
        _caution_on_tally(draft)
        # With its covariates in the map, an area without data is predicted from its own.
        covariates = [name for name in roles.others if name != roles.across]
        if covariates and not draft.strata and not any(name in draft.frame for name in covariates):
            _add_rows(draft, "missing", areas_only=True)
    if len(draft.frame) > n_rows:
        draft.used.add("absent")
        if roles.across is not None and gap in ("zero", "suppressed"):
            caution_on_unrecorded(draft, gap)
    fill_columns(draft)
    _check_added_rows(draft, gap)


def add_other_diseases(draft: Draft) -> None:
    """Where an area has rows for some diseases, the others' get an empty count and the area's own covariates.

    The model predicts whatever remains without a row, at average covariates.
    """
    before, notes = draft.frame, list(draft.notes)
    if all(name in before for name in draft.roles.others):
        _add_rows(draft, "missing", diseases_only=True)
        is_placed = draft.frame[list(draft.roles.others)].notna().all(axis=1).to_numpy()
        draft.frame = draft.frame[is_placed | (np.arange(len(is_placed)) < len(before))]
    if len(draft.frame) == len(before):
        draft.frame, draft.notes = before, notes


def refuse_tally(draft: Draft, where: str) -> None:
    """Refuse a table that seems to leave out the cells without a case, until ``absent=`` says so."""
    if draft.options.absent is None and _is_tally(draft):
        raise InputError(
            f"Column {quoted(draft.roles.cases)} has no zero, and there is no row for {where}. "
            "Say what an absent row means with absent= (--absent): 'zero' or 'missing'."
        )


def _is_tally(draft: Draft) -> bool:
    known = draft.bounds()
    return bool((known.low == 1).any() and known.low[np.isfinite(known.high)].all())


def _add_rows(
    draft: Draft, gap: str | None, *, areas_only: bool = False, diseases_only: bool = False
) -> None:
    """Give every area a row in every period and combination of the dimensions, with the count that `gap` says."""
    frame, n_areas = draft.frame, len(draft.ids)
    combinations = cells_of(frame, draft.dimensions)
    shape = draft.n_periods, n_areas, n_groups(combinations)
    limits.check(
        "ROWS", int(np.prod(shape, dtype=object)), "The number of areas times periods", "Use fewer periods"
    )
    is_absent = np.ones(shape, dtype=bool)
    is_absent[draft.periods, draft.areas, combinations] = False
    without_rows = np.asarray(is_absent.all(axis=(0, 2)))
    if areas_only:
        is_absent &= without_rows[:, None] & ~is_absent.all(axis=1, keepdims=True)
    if diseases_only:
        others = cells_of(frame, [name for name in draft.dimensions if name != draft.roles.across])
        has_row = np.zeros((*shape[:2], n_groups(others)), dtype=bool)
        has_row[draft.periods, draft.areas, others] = True
        is_absent &= has_row[:, :, others[first_rows(combinations)]]
    periods, areas, combination = np.nonzero(is_absent)
    if not len(areas):
        return
    where = quoted(draft.ids[areas[0]]) + (f" in {draft.label(periods[0])}" if draft.calendar else "")
    if draft.roles.across is not None:
        levels = frame[draft.dimensions].iloc[first_rows(combinations)[combination[0]]]
        where = f"{listing(f'{name} {quoted(label(level))}' for name, level in levels.items())} in {where}"
    elif draft.dimensions:
        where = f"a level of {listing(map(quoted, draft.dimensions))} in {where}"
    where += f" and {len(areas) - 1:,} more" * (len(areas) > 1)
    if gap is None and is_absent[:, ~without_rows].mean() > _TALLY:
        refuse_tally(draft, where)
    if not areas_only and not draft.is_tally:
        taken = (
            meaning(draft, gap) if gap else "missing, not as zero; absent='zero' (--absent zero) changes that"
        )
        taken += ", not as zero, and is predicted after the data's rows" * diseases_only
        draft.notes.append(
            f"There is no row for {where}. Such a {'value' if draft.roles.measured else 'count'} is taken as {taken}."
        )

    index = pd.Index(np.zeros(len(areas), dtype=np.int64), name=ROW_NUMBERS)
    added = frame[draft.dimensions].iloc[first_rows(combinations)[combination]].set_axis(index)
    frame, added[AREA] = frame.loc[:, ~frame.columns.duplicated()].copy(), areas
    _spell(frame, added, draft.roles.area, AREA, pd.Index(draft.ids))
    if draft.calendar is not None:
        added[PERIOD], time = periods, draft.roles.time[0]
        labels = period_labels(draft.calendar, draft.n_periods, time)
        if not np.isin(periods, draft.periods).all():  # The calendar's spelling may not mix with the user's.
            frame[time] = labels[draft.periods]
        _spell(frame, added, time, PERIOD, labels)
    draft.frame = pd.concat([frame, added])
    set_counts(draft, draft.frame.index.to_numpy() == 0, gap or "missing")
    _carry_over(draft, len(frame))
    if draft.roles.across is not None:
        carry_between(draft, len(frame))


def _spell(frame: pd.DataFrame, added: pd.DataFrame, name: Hashable, codes: str, labels: pd.Index) -> None:
    """Name the added rows' areas or periods as the table does, or else by their `labels`."""
    spelt = frame[name].groupby(frame[codes].to_numpy()).first()
    if not added[codes].isin(spelt.index).all():
        if not (holds_numbers(frame[name]) and labels.dtype.kind in "iu"):
            places, texts = levels_of(frame[name])
            frame[name] = np.array(texts, dtype=object)[places]
            spelt, labels = spelt.astype(object).map(label), labels.map(label)
        spelt = pd.concat([spelt, pd.Series(labels).drop(spelt.index)])
    added[name] = spelt.loc[added[codes]].array


def _carry_over(draft: Draft, n_given: int) -> None:
    """An added row takes its area's latest size, and the columns that never change within an area."""
    frame, series, sizes = draft.frame, draft.series(), [*draft.roles.sizes.values()]
    if draft.roles.measured:  # A standard error belongs to its own row.
        sizes = []
    order, places = np.argsort(draft.periods, kind="stable"), np.arange(len(frame))
    for name in dict.fromkeys([*sizes, *draft.roles.others]):
        if name not in frame or name in draft.dimensions:
            continue
        if name in sizes or constant_within(
            levels_of(frame[name])[0][:n_given], pd.factorize(series[:n_given])[0]
        ):
            sources = pd.Series(places).where(frame[name].notna().to_numpy()).iloc[order]
            sources = sources.groupby(series[order]).ffill().groupby(series[order]).bfill().sort_index()
            taken = np.where((places < n_given) | sources.isna(), places, sources).astype(int)
            frame[name] = frame[name].array.take(taken)


def _check_added_rows(draft: Draft, gap: str | None) -> None:
    """An added count needs its size and covariates. A row that is only to be predicted goes without them."""
    is_added, roles = draft.frame.index.to_numpy() == 0, draft.roles
    for name in (
        *roles.others,
        *(roles.sizes.values() if gap in ("zero", "suppressed") or draft.strata else ()),
    ):
        if name not in draft.frame or not (lacking := is_added & draft.frame[name].isna().to_numpy()).any():
            continue
        # A stratum that has no row and no population anywhere else has nobody in it.
        is_empty = (
            gap == "zero" and draft.strata and np.isin(draft.areas[lacking], draft.areas[~is_added]).all()
        )
        if gap in ("zero", "suppressed") and not is_empty:
            areas = listing(quoted(draft.ids[area]) for area in np.unique(draft.areas[lacking]))
            raise InputError(
                f"For {areas}, {quoted(name)} is missing where there is no row, so the count has no meaning. "
                "Give every area's in a column of the map, or in a second file with join= (--join)."
            )
        draft.frame, is_added = draft.frame[~lacking], is_added[~lacking]


def _caution_on_tally(draft: Draft) -> None:
    """For a model, which by default predicts the cells that have no row."""
    across = [draft.roles.across] if draft.roles.across else []
    diseases = cells_of(draft.frame, across)
    n_cells = len(draft.ids) * draft.n_periods * n_groups(diseases)
    n_absent = n_cells - n_groups(combined([diseases, draft.periods, draft.areas], len(diseases)))
    cells = listing(
        ["areas", *["periods"] * bool(draft.calendar), *(f"levels of {quoted(each)}" for each in across)]
    )
    if n_absent > max(_TALLY * n_cells, 1) and _is_tally(draft):
        draft.cautions.append(
            f"Column {quoted(draft.roles.cases)} has no zero, and {n_absent:,} of {n_cells:,} "
            f"{cells} have no row. They were read as missing, which "
            "makes the risks too high if they had no case. Say which with absent= (--absent): zero or missing."
        )
