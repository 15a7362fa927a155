"""Expected counts by indirect standardisation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.data import adding
from bayesmap.data.columns import Rows, find_column, numbered
from bayesmap.data.counts import bounds_of, parse_counts
from bayesmap.data.dimensions import (
    cells_of,
    combined,
    first_rows,
    n_groups,
    spare_columns,
    splitting_columns,
)
from bayesmap.data.frames import as_pandas
from bayesmap.data.ids import distinct_labels
from bayesmap.data.numbers import to_numbers
from bayesmap.data.rates import Rates
from bayesmap.data.standardising import check_constant, observed_totals, standardise
from bayesmap.data.total_levels import total_levels
from bayesmap.data.totals import is_doubt_of_total
from bayesmap.errors import InputError, counted, listing, quoted
from bayesmap.notes import announce, attach, notes_of

Names = str | Sequence[str]

_DUPLICATES = "Remove the duplicate, or add the column that tells them apart to strata= or by=."


def expected_counts(
    data: pd.DataFrame,
    cases: str,
    population: str,
    strata: Names,
    by: Names,
    rates: Rates | None = None,
    *,
    suppressed: tuple[int, int] | None = None,
    keep: Names = (),
    totals: bool | None = None,
    repeated_population: bool | None = None,
    absent: str | None = None,
) -> pd.DataFrame:
    """Observed and expected counts by indirect standardisation.

    The expected count of area i is E_i = sum_j n_ij r_j, for the population n_ij and rate r_j of stratum j.
    Internal rates are r_j = sum_i y_ij / sum_i n_ij, so that the expected counts sum to the observed.

    Parameters
    ----------
    data : DataFrame
        A row for each area and stratum, in any order.
    cases, population : str
        The columns of counts, and of people or person-years.
    strata : str or list of str
        The columns to standardise by, such as ``["age", "sex"]``.
    by : str or list of str
        The columns that identify a row of the result, such as ``"id"`` or ``["id", "year"]``.
    rates : DataFrame, Series or dict, optional
        Standard rates per person: a table of the strata with a column ``rate``, or with cases and
        population; or a Series or dict keyed by stratum. By default the data's own rates.
    suppressed : (int, int), optional
        The range that a mark such as "*" stands for.
    keep : str or list of str, optional
        Columns to carry along, such as names, covariates and geometry. Each must be constant within `by`.
    totals, repeated_population : bool, optional
        Whether some rows add up others, and whether rows that are added up repeat one population. Give one
        when the table reads both ways.
    absent : str, optional
        The value "zero" says that areas really differ in which strata they have.

    Returns
    -------
    DataFrame
        The `by` columns in order of first appearance, ``observed``, ``expected`` and the `keep` columns.
        ``observed`` is a range such as "12 to 20" where a stratum's count is suppressed, and missing where
        one is missing.
    """
    data = as_pandas(data)
    if data.empty:
        raise InputError("The data have no rows. Give a row for each area and stratum.")
    limits.check("ROWS", len(data), "The number of rows in the data", "Aggregate or split the data")
    if absent not in (None, "zero"):
        raise InputError(
            f"A stratum without a row has nobody in it, so absent= is 'zero', not {quoted(absent)}."
        )
    notes: list[str] = []
    cases = _columns(data, [cases], "the cases", notes)[0]
    population = _columns(data, [population], "the population", notes)[0]
    strata, by = _columns(data, strata, "a stratum", notes), _columns(data, by, "the areas (by=)", notes)
    keep = [name for name in _columns(data, keep, "keep=", notes) if name not in by]
    _check_roles(cases, population, strata, by, keep)

    table, rows = numbered(data), Rows(data, by[0])
    spare = spare_columns(table, [cases, population, *strata, *by])
    splitting = splitting_columns(table, cells_of(table, [*by, *strata]), spare)
    dimensions = list(dict.fromkeys([*strata, *splitting, *by[1:]]))
    areas, bounds = cells_of(table, by[:1]), bounds_of(table[cases])
    sizes, times = bounds_of(table[population]).observed, [name for name in by if name not in strata]
    found = total_levels(
        table, areas, dimensions, bounds, sizes, rows, groups=strata, times=times, said=totals
    )
    notes += [f"Left out {counted(int(each.rows.sum()), 'row')} of {each.reason}." for each in found]
    table = table[~np.logical_or.reduce([np.zeros(len(table), dtype=bool), *(each.rows for each in found)])]

    cells, rows = cells_of(table, [*by, *strata]), Rows(table, by[0])
    counts = parse_counts(table[cases], rows, notes, suppressed)
    people = to_numbers(table[population], rows, notes)
    over = splitting_columns(table, cells, spare)
    if totals is None:
        adding.refuse_named_totals(table, [*strata, *over], rows)
    if n_groups(cells) < len(cells):
        adding.check_split(table, cells, over, rows, "area and stratum", _DUPLICATES)
        notes.append(f"Added up the rows of each area and stratum over {listing(map(quoted, over))}.")
        # At the data's own rates, the expected counts are the same whether a full table repeats its people or not.
        is_full = np.ptp(np.bincount(cells)) == 0 and rates is None and repeated_population is None
        said = False if is_full else repeated_population
        shares = adding.counted_once(table, cells, over, pd.Series(people, name=population), said, notes)
        if not np.array_equal(shares, people, equal_nan=True):
            table = adding.added_up(
                table, cells, {cases: counts}, {population: shares}, [*by, *strata, *keep], rows
            )
            counts, people = counts.summed(cells), table[population].to_numpy()

    group = combined((distinct_labels(table[name])[0] for name in by), len(table))
    table = table.assign(**{population: people})
    expected = standardise(
        table, counts, cases, population, strata, group, by, rates, notes, may_differ=bool(absent)
    )
    first = first_rows(group)
    for name in keep:
        check_constant(table, name, group, by)
    result = table[[*by, *keep]].iloc[first].reset_index(drop=True)
    result.insert(len(by), "observed", observed_totals(counts, group, notes))
    result.insert(len(by) + 1, "expected", expected)
    attach(result, [*(note for note in notes_of(data) if not (found and is_doubt_of_total(note))), *notes])
    announce(notes)
    return result


def _columns(data: pd.DataFrame, names: Names, role: str, notes: list[str]) -> list[str]:
    found = []
    for name in names if isinstance(names, list | tuple | pd.Index) else [names]:
        found.append(find_column(data, name, role))  # type: ignore[arg-type]
        if found[-1] != name:
            notes.append(f"Took column {quoted(found[-1])} for {quoted(name)}.")
    return list(dict.fromkeys(found))


def _check_roles(cases: str, population: str, strata: list[str], by: list[str], keep: list[str]) -> None:
    if not strata or not by:
        raise InputError("strata= and by= each need at least one column, as in strata='age', by='id'.")
    if cases == population or {cases, population} & {*strata, *by}:
        raise InputError(
            "The cases and the population each need a column of their own, outside strata= and by=."
        )
    if taken := [name for name in (*by, *keep) if name in ("observed", "expected")]:
        raise InputError(f"The result has its own column {quoted(taken[0])}. Rename that column of the data.")
