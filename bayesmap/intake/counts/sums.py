"""Adding up a table of counts: over the columns that the model does not use, and over the days of a period."""

import numpy as np
import pandas as pd

from bayesmap.data import adding
from bayesmap.data.columns import find_column, has_column, listed_columns
from bayesmap.data.counts import Counts
from bayesmap.data.dimensions import cells_of, combined, first_rows, folded_levels, n_groups
from bayesmap.data.numbers import to_numbers
from bayesmap.errors import InputError, counted, listing, quoted
from bayesmap.intake.counts.absent import refuse_tally
from bayesmap.intake.draft import DATE, Draft
from bayesmap.intake.strata import caution_on_lacking

_LEAST_CELLS = 6


def drop_copies(draft: Draft) -> None:
    """Apply ``duplicates="drop"`` to counts: of rows that agree in all that is read, the first stays."""
    roles = draft.roles
    read = [name for name in (roles.cases, *roles.sizes.values(), *roles.others) if name in draft.frame]
    cells = combined([_finest_cells(draft), cells_of(draft.frame, read)], len(draft.frame))
    if not (copies := pd.Series(cells).duplicated().to_numpy()).any():
        draft.no_effect("duplicates", "No row is a copy of another")
    draft.leave_out(copies, "that copy an earlier row")
    if n_groups(cells := _finest_cells(draft)) < len(cells):
        first = cells == cells[(np.bincount(cells)[cells] > 1).argmax()]
        raise InputError(
            f"The data have duplicates that are not copies: {draft.rows.describe(first)} share one area and period, "
            "but their figures differ. Remove the wrong one, or add them up with duplicates='keep' (--duplicates keep)."
        )


def _finest_cells(draft: Draft, dimensions: list[str] | None = None) -> np.ndarray:
    times = draft.frame[DATE].to_numpy() if DATE in draft.frame else draft.periods
    return combined([draft.series(dimensions), pd.factorize(times)[0]], len(draft.frame))


def add_over_columns(draft: Draft) -> None:
    """Those of ``sum_over=``; or with strata or longer periods, all that split the table and have no role."""
    options, roles, rows = draft.options, draft.roles, draft.rows
    named = [
        name for name in listed_columns(draft.frame, options.sum_over) if not _only_in_second(draft, name)
    ]
    over = [find_column(draft.frame, name, "sum_over= (--sum-over)") for name in named]
    if clash := [name for name in over if name not in draft.spare]:
        raise InputError(
            f"The model uses column {quoted(clash[0])}, so it cannot be added over. Leave it out of sum_over= "
            "(--sum-over), or out of the formula and time= (--time)."
        )
    unused = [name for name in draft.dimensions if name in draft.spare]
    is_automatic = not over and bool(draft.strata or options.period or options.duplicates == "keep")
    over = unused if is_automatic else over
    kept = [name for name in draft.dimensions if name not in over]
    draft.added_over = {name: folded_levels(draft.frame[name])[1] for name in over}
    what = "area and stratum" if draft.strata else "area and period" if roles.time else "area"
    # A column that only names the levels of one that is added over goes with it.
    given = combined([_finest_cells(draft, [name for name in kept if name not in unused])], len(draft.frame))
    if named and n_groups(combined([given, cells_of(draft.frame, over)], len(given))) == len(given):
        kept = [name for name in kept if name not in unused]
    cells = _finest_cells(draft, kept)
    if (left := [name for name in kept if name in unused]) and (roles.grid or named or draft.strata):
        raise adding.duplicates_error(given, left, rows, what)
    if n_groups(cells) == len(cells):
        if named or options.duplicates == "keep":
            draft.no_effect("sum_over" if named else "duplicates", f"Each {what} has one row")
        return
    if options.duplicates != "keep":
        if not (is_automatic or named or roles.grid):
            return
        if is_automatic:
            adding.check_split(draft.frame, cells, over, rows, what)
        elif n_groups(finest := combined([cells, cells_of(draft.frame, over)], len(cells))) < len(cells):
            raise adding.duplicates_error(finest, (), rows, what)
    if options.totals is None:
        adding.refuse_named_totals(draft.frame, over, rows)

    amounts, is_own_people = _sizes(draft), False
    if (people := roles.sizes.get("population")) in amounts:
        # Rows that nothing tells apart may repeat a population too.
        copies = pd.DataFrame({"row": pd.Series(cells).groupby(cells).cumcount() + 1})
        frame, said = draft.frame if over else copies, options.repeated_population
        shares = adding.counted_once(
            frame, cells, over or ["row"], pd.Series(amounts[people], name=people), said, draft.notes
        )
        is_own_people, amounts[people] = np.array_equal(shares, amounts[people], equal_nan=True), shares
        draft.used.add("repeated_population")
    if is_own_people and over:
        caution_on_lacking(draft, cells, over, amounts[str(people)])
    if options.totals is None:
        _caution_on_nested(draft, cells, over, amounts[str(people)] if is_own_people else None)
    diseases = cells_of(
        draft.frame, filter(None, [roles.across])
    )  # Each has its own levels, such as one sex.
    n_levels = pd.Series(cells_of(draft.frame, over)).groupby(diseases).transform("nunique").to_numpy()
    lacking = (n_levels[first_rows(cells)] - np.bincount(cells)).clip(0)
    # With strata, the population shows whether the levels are groups of people. Otherwise the user must judge.
    columns = listing(map(quoted, over)) if draft.strata else adding.with_levels(draft.frame, over)
    draft.notes.append(f"Added up the rows of each {what}{f' over {columns}' * bool(over)}.")
    if draft.strata and is_own_people and not (options.absent or options.period):
        return  # The strata's rates are best estimated from the rows as they are.
    _collapse(draft, cells, amounts, lacking, options.absent if options.absent == "suppressed" else None)
    draft.dimensions = kept


def _only_in_second(draft: Draft, name: str) -> bool:
    return not has_column(draft.frame, name) and any(
        has_column(table, name) for _, table in draft.second_tables
    )


def add_over_days(draft: Draft) -> None:
    """Apply ``period=``. Cases, trials and expected counts add up, and a population is averaged."""
    assert draft.calendar is not None
    cells = combined([draft.series(), draft.periods], len(draft.frame))
    if n_groups(cells) == len(cells):
        if not draft.added_over:
            draft.no_effect("period", f"The rows are by {draft.options.period} already")
        return
    if draft.options.absent is None and not draft.options.cumulative:
        _caution_on_holes(draft)
    n_dates = draft.frame[DATE].groupby(draft.periods).transform("nunique").to_numpy()
    n_rows = np.bincount(cells)
    lacking, gap = n_dates[first_rows(cells)] - n_rows, draft.options.absent
    if lacking.any():
        short = draft.rows.describe(first_rows(cells)[lacking > 0])
        where = f"some dates in the area and {draft.options.period} of {short}"
        refuse_tally(draft, where)
        if gap in (None, "missing"):
            draft.notes.append(
                f"There is no row for {where}, so such a total is missing. If those dates had no case, give "
                "absent='zero' (--absent zero)."
            )
    amounts = _sizes(draft)
    for role, name in draft.roles.sizes.items():
        if name in amounts and role != "trials":
            amounts[name] = amounts[name] / n_rows[cells] * (n_dates if role == "expected" else 1)
    draft.notes.append(f"Added up {counted(len(cells), 'row')} by {draft.options.period}.")
    _collapse(draft, cells, amounts, lacking, gap or "missing")


def _caution_on_holes(draft: Draft) -> None:
    """For dates that no area has, in a table that otherwise has them all or skips only weekends."""
    dates, rows = np.unique(draft.frame[DATE].to_numpy(), return_index=True)
    steps, n_weekdays = np.diff(dates), np.bincount(dates % 7, minlength=7)
    due = np.cumsum((n_weekdays > n_weekdays.max() / 2)[np.arange(dates[0], dates[-1] + 1) % 7])
    around = np.r_[1, steps, 1]
    holes = (np.diff(due[dates - dates[0]]) > 1) & (around[:-2] <= 3) & (around[2:] <= 3)
    if (holes & (steps > 1)).any() and np.median(steps) == 1:
        periods = np.unique(draft.periods[rows[:-1][holes]])
        draft.cautions.append(
            f"No area has a row for some dates in or just after {listing(map(draft.label, periods), most=3)}, so those "
            "totals may be too low. If the dates had no case, say so with absent='zero' (--absent zero)."
        )


def _caution_on_nested(draft: Draft, cells: np.ndarray, over: list[str], people: np.ndarray | None) -> None:
    """For a level that may hold the others, as all causes hold some and tests hold cases."""
    for name in over if n_groups(cells) >= _LEAST_CELLS else ():
        codes, labels = folded_levels(draft.frame[name])
        totals = np.bincount(codes, draft.bounds().low)
        signs = np.where(codes == totals.argmax(), 1, -1)
        figures = [each for each in (draft.bounds().low, people) if each is not None]
        if totals.max() >= 1.5 * (totals.sum() - totals.max()) > 0 and all(
            (np.bincount(cells, signs * np.nan_to_num(each)) >= 0).all() for each in figures
        ):
            draft.cautions.append(
                f"The rows were added up over {quoted(name)}, but {quoted(labels[totals.argmax()])} always has more "
                "than all the other levels together. If it includes them or counts something else, choose with "
                "where= (--where COL=VALUE); if they do add up, say so with totals=False (--no-totals)."
            )


def _sizes(draft: Draft) -> dict[str, np.ndarray]:
    names = [name for name in draft.roles.sizes.values() if name in draft.frame]
    return {name: to_numbers(draft.frame[name], draft.rows, draft.notes) for name in names}


def _collapse(
    draft: Draft, cells: np.ndarray, amounts: dict[str, np.ndarray], lacking: np.ndarray, gap: str | None
) -> None:
    """`lacking` is the number of rows that each cell should have had too, and `gap` what these stand for."""
    counts = draft.counts()
    if gap is not None and lacking.any():
        draft.used.add("absent")
        first, ends = first_rows(cells)[lacking > 0], (counts.low.copy(), counts.high.copy())
        for values, each in zip(ends, draft.options.count_for(gap), strict=True):
            values[first] += lacking[lacking > 0] * each
        counts = Counts(*ends)
    needed = [*draft.roles.others, *draft.strata]
    summed = adding.added_up(draft.frame, cells, {draft.roles.cases: counts}, amounts, needed, draft.rows)
    # The spellings of one area or period may vary within a cell.
    for name in draft.roles.area, *draft.roles.time:
        summed[name] = draft.frame[name].array.take(first_rows(cells))
    draft.frame = summed
