"""Expected counts by indirect standardisation."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.data.columns import Rows, find_column, folded
from bayesmap.data.counts import Counts, parse_counts
from bayesmap.data.ids import distinct_labels
from bayesmap.data.rates import Rates, amounts, internal_rates, stratum_name, supplied_rates
from bayesmap.data.totals import is_total_level
from bayesmap.errors import InputError, counted, listing, quoted
from bayesmap.notes import announce, attach, notes_of

Names = str | Sequence[str]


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

    Returns
    -------
    DataFrame
        The `by` columns in order of first appearance, ``observed``, ``expected`` and the `keep` columns.
        ``observed`` is a range such as "12 to 20" where a stratum's count is suppressed, and missing where
        one is missing.
    """
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"The data must be a table, not a {type(data).__name__}. Read a file with bayesmap.read."
        )
    if data.empty:
        raise InputError("The data have no rows. Give a row for each area and stratum.")
    limits.check("ROWS", len(data), "The number of rows in the data", "Aggregate or split the data")
    notes: list[str] = []
    cases = _columns(data, [cases], "the cases", notes)[0]
    population = _columns(data, [population], "the population", notes)[0]
    strata, by = _columns(data, strata, "a stratum", notes), _columns(data, by, "the areas (by=)", notes)
    keep = [name for name in _columns(data, keep, "keep=", notes) if name not in by]
    _check_roles(cases, population, strata, by, keep)

    rows = Rows(data, by[0])
    counts = parse_counts(data[cases], rows, notes, suppressed)
    people = amounts(data[population], rows, notes)
    if (impossible := (people == 0) & (counts.low > 0)).any():
        raise InputError(
            f"In {rows.describe(impossible)} there are cases but column {quoted(population)} is 0. "
            "Correct the population, or merge the stratum with another."
        )
    group = _combined(distinct_labels(data[name])[0] for name in by)
    stratum = _combined(_levels(data[name], rows, notes) for name in strata)
    others = data.loc[:, ~data.columns.isin([cases, population, *strata, *by])]
    _check_cells(group, stratum, others, rows, notes)
    if absent := _absent(group, stratum, data, [name for name in strata if name in by]):
        notes.append(
            f"Took {counted(absent, 'combination')} of area and stratum without a row to have no people."
        )

    if rates is None:
        rate = internal_rates(data[strata], stratum, counts, people, notes)
    else:
        rate = supplied_rates(rates, data[strata], cases, population, notes)
    first = np.unique(group, return_index=True)[1]
    for name in keep:
        _check_constant(data, name, first[group], by)
    result = data[[*by, *keep]].iloc[first].reset_index(drop=True)
    result.insert(len(by), "observed", _observed(counts, group, notes))
    result.insert(len(by) + 1, "expected", np.bincount(group, rate * people))
    attach(result, [*notes_of(data), *notes])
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


def _combined(keys: Iterable[np.ndarray]) -> np.ndarray:
    """One code for each combination of codes, in order of first appearance."""
    combined = np.zeros(1, dtype=np.int64)
    for codes in keys:
        combined = pd.factorize(combined * (codes.max() + 1) + codes)[0]
    return combined


def _levels(column: pd.Series, rows: Rows, notes: list[str]) -> np.ndarray:
    codes, labels = distinct_labels(column)
    _refuse_totals(column.name, codes, labels, rows)
    merged, levels = pd.factorize(np.array([folded(text) for text in labels], dtype=object))
    if len(levels) < len(labels):
        twice = np.bincount(merged).argmax()
        alike = listing(quoted(labels[place]) for place in np.flatnonzero(merged == twice))
        notes.append(f"Ignored case and spacing in column {quoted(column.name)}, so {alike} are one stratum.")
    return merged[codes]


def _refuse_totals(name: object, codes: np.ndarray, labels: list[str], rows: Rows) -> None:
    totals = [place for place, text in enumerate(labels) if is_total_level(text)]
    if totals and len(labels) > 1:
        raise InputError(
            f"In {rows.describe(codes == totals[0])}, column {quoted(name)} holds "
            f"{quoted(labels[totals[0]])}, which adds up other rows and would count their cases twice. "
            "Remove those rows."
        )


def _comparable(column: pd.Series) -> np.ndarray:
    """Codes that are equal where the values are, missing ones and geometries included."""
    try:
        return pd.factorize(column.to_wkb() if hasattr(column, "to_wkb") else column)[0] + 1
    except TypeError:
        return pd.factorize(column.map(repr))[0]


def _check_cells(
    group: np.ndarray, stratum: np.ndarray, others: pd.DataFrame, rows: Rows, notes: list[str]
) -> None:
    """Allow several rows for one area and stratum only where another column splits them throughout."""
    cell = _combined([group, stratum])
    if cell.max() + 1 == len(cell):
        return
    finer, splitting = cell, []
    for name, column in others.items():
        codes = _comparable(column)
        split = _combined([finer, codes])
        # A classification such as sex recurs across the table; a row number or a rate does not.
        if split.max() > finer.max() and column.dtype.kind != "f" and codes.max() <= len(codes) / 2:
            labels, level = np.unique(column.map(str).to_numpy(dtype=str), return_inverse=True)
            _refuse_totals(name, level, labels.tolist(), rows)
            if split.max() + 1 >= 1.5 * (finer.max() + 1):
                finer = split
                splitting.append(quoted(name))
    repeated = np.bincount(finer)[finer] > 1
    if repeated.any():
        raise InputError(
            f"The same area and stratum occur in {rows.describe(finer == finer[repeated.argmax()])}. "
            "Remove the duplicate, or add the column that tells them apart to strata= or by=."
        )
    notes.append(f"Added up the rows of each area and stratum over {listing(splitting)}.")


def _absent(group: np.ndarray, stratum: np.ndarray, data: pd.DataFrame, shared: list[str]) -> int:
    """Combinations without a row. A column in both `by` and `strata`, such as the year, divides the table."""
    part = _combined([np.zeros_like(group), *(distinct_labels(data[name])[0] for name in shared)])
    groups, strata = (np.bincount(part[np.unique(each, return_index=True)[1]]) for each in (group, stratum))
    return int(
        sum(a * b for a, b in zip(groups, strata, strict=False)) - _combined([group, stratum]).max() - 1
    )


def _check_constant(data: pd.DataFrame, name: str, first: np.ndarray, by: list[str]) -> None:
    codes = _comparable(data[name])
    if (differs := codes != codes[first]).any():
        row = int(differs.argmax())
        raise InputError(
            f"Column {quoted(name)} varies within {stratum_name(data[by], row)}, in "
            f"{Rows(data).describe([first[row], row])}, so it cannot be kept. Give it one value for each "
            "area, or add it to by=."
        )


def _observed(counts: Counts, group: np.ndarray, notes: list[str]) -> np.ndarray:
    totals = Counts(np.bincount(group, counts.low), np.bincount(group, counts.high))
    if totals.missing.any():
        notes.append(
            f"Left {counted(int(totals.missing.sum()), 'total')} missing, for want of a stratum's count."
        )
    if totals.censored.any():
        return totals.text
    return totals.low if totals.missing.any() else totals.low.astype(np.int64)
