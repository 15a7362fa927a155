"""Adding up rows. Cases always add, but a population that is repeated for each cause counts once."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.data.columns import Rows
from bayesmap.data.counts import Counts
from bayesmap.data.dimensions import cells_of, combined, first_rows, folded_levels, levels_of, n_groups
from bayesmap.data.periods.dates import period_headers
from bayesmap.data.periods.words import hinted
from bayesmap.data.totals import is_total_level
from bayesmap.errors import InputError, listing, quoted

# A column that splits the table less than this more likely marks a few repeated rows.
_LEAST_SPLIT = 1.5


def check_split(
    frame: pd.DataFrame, cells: np.ndarray, over: Sequence[str], rows: Rows, what: str, cure: str = ""
) -> None:
    """Refuse several rows in a cell, unless the columns `over` split the whole table and tell them apart."""
    finer = combined([cells, cells_of(frame, over)], len(frame))
    if over and n_groups(finer) < _LEAST_SPLIT * n_groups(cells):
        raise duplicates_error(cells, over, rows, what, cure)
    if n_groups(finer) < len(frame):
        raise duplicates_error(finer, (), rows, what, cure)


def duplicates_error(
    cells: np.ndarray, splitting: Sequence[str], rows: Rows, what: str, cure: str = ""
) -> InputError:
    """For cells with several rows, which the `splitting` columns may tell apart. By default it offers options."""
    first = cells == cells[(np.bincount(cells)[cells] > 1).argmax()]
    start = f"The data have duplicates: {rows.describe(first)} share one {what}"
    if cure:
        return InputError(f"{start}. {cure}")
    if splitting:
        return InputError(
            f"{start}, and differ in {listing(map(quoted, splitting))}. Add them up with sum_over= "
            "(--sum-over COL), or choose among them with where= (--where COL=VALUE)."
        )
    return InputError(
        f"{start}. Give duplicates='drop' (--duplicates drop) if they are copies, or duplicates='keep' "
        "(--duplicates keep) to add them up."
    )


def refuse_named_totals(frame: pd.DataFrame, columns: Sequence[str], rows: Rows) -> None:
    """The last guard before adding, for a level that calls itself a total though its figures do not show it."""
    for name in columns:
        codes, labels = folded_levels(frame[name])
        if len(labels) > 1 and (
            totals := [place for place, text in enumerate(labels) if is_total_level(text)]
        ):
            raise InputError(
                f"In {rows.describe(codes == totals[0])}, column {quoted(name)} holds "
                f"{quoted(labels[totals[0]])}, which would count cases twice if it adds up other rows. Leave it "
                "out with where= (--where COL!=VALUE), or give totals=False (--no-totals) if it is no total."
            )


def counted_once(
    frame: pd.DataFrame,
    cells: np.ndarray,
    over: Sequence[str],
    people: pd.Series,
    said: bool | None,
    notes: list[str],
) -> np.ndarray:
    """Each row's share of its cell's population. `said` is whether the user says that it is repeated."""
    values, repeating = people.to_numpy(), []
    for name in () if said is False else over:
        groups = combined([cells, cells_of(frame, [each for each in over if each != name])], len(frame))
        known = values > 0
        groups, sizes = pd.factorize(groups[known])[0], values[known]
        varies = np.bincount(groups, sizes != sizes[first_rows(groups)][groups]) > 0
        if n_groups(groups) == len(groups) or varies.sum() > 0.1 * (np.bincount(groups) > 1).sum():
            continue
        # The same people in each of several years are at risk for all of them.
        if said is None and are_periods(name, folded_levels(frame[name])[1]):
            continue
        if said is None and (varies.any() or not _cannot_be_equal_groups(groups, sizes)):
            raise InputError(
                f"Column {quoted(people.name)} is {'nearly always ' * bool(varies.any())}the same for every "
                f"level of {quoted(name)}, which is added up. Give repeated_population=True "
                "(--repeated-population) if these are the same people, as for causes of death, or "
                "repeated_population=False (--no-repeated-population) if they are groups of equal size."
            )
        repeating.append(name)
    if not repeating:
        if said:
            notes.append(
                f"Column {quoted(people.name)} is not repeated in the rows that are added up, so "
                "repeated_population= (--repeated-population) has no effect."
            )
        return values
    notes.append(
        f"Column {quoted(people.name)} is repeated for each level of {with_levels(frame, repeating)}, so "
        "those people were counted once."
    )
    groups = combined([cells, cells_of(frame, [name for name in over if name not in repeating])], len(frame))
    stated = np.bincount(groups, values > 0)[groups]
    return np.where(stated > 0, np.nan_to_num(values) / np.maximum(stated, 1), values)


def are_periods(name: str, labels: Sequence[str]) -> bool:
    """Whether a column's levels are spans of time."""
    hint = hinted(name)
    return hint != "birth" and (
        all(period_headers(labels[:50])) or (hint is not None and all(map(str.isdigit, labels)))
    )


def _cannot_be_equal_groups(groups: np.ndarray, sizes: np.ndarray) -> bool:
    """Groups of people do not come and go between areas, and three are never of exactly one size."""
    n_rows = np.bincount(groups)
    return bool(
        n_rows.min() < n_rows.max() or (n_rows.min() > 2 and len(np.unique(sizes[sizes % 100 > 0])) > 2)
    )


def added_up(
    frame: pd.DataFrame,
    cells: np.ndarray,
    counts: Mapping[Any, Counts],
    amounts: Mapping[str, np.ndarray],
    needed: Sequence[str],
    rows: Rows,
) -> pd.DataFrame:
    """A row for each cell, with the sums of its counts and amounts, and the other columns that have one value."""
    first, varying = first_rows(cells), []
    for place, name in enumerate(frame.columns):
        if name in counts or name in amounts:
            continue
        codes = (folded_levels if name in needed else levels_of)(frame.iloc[:, place])[0]
        if (differs := codes != codes[first][cells]).any():
            if name in needed:
                pair = rows.describe([first[cells[differs][0]], differs.argmax()])
                raise InputError(
                    f"Column {quoted(name)} varies between {pair}, which are added up. Give it one value there, or "
                    "take it out of the formula."
                )
            varying.append(name)
    result = frame.iloc[first].drop(columns=varying)
    for name, each in counts.items():
        result[name] = each.summed(cells).column
    for name, values in amounts.items():
        # Cases of unknown sex, say, have no population of their own. Thirds of a population add up to it again.
        sums = np.bincount(cells, np.nan_to_num(values))
        sums = np.where(np.isclose(sums, sums.round(), rtol=1e-14, atol=0), sums.round(), sums)
        result[name] = np.where(np.bincount(cells, ~np.isnan(values)) > 0, sums, np.nan)
    return result


def with_levels(frame: pd.DataFrame, columns: Sequence[str]) -> str:
    """ "'sex' ('F' and 'M')"."""
    return listing(
        f"{quoted(name)} ({listing(map(quoted, folded_levels(frame[name])[1]), most=4)})" for name in columns
    )
