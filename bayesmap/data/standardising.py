"""The expected counts of groups of rows, from the rates of their strata."""

import re

import numpy as np
import pandas as pd
from scipy import sparse

from bayesmap.data.age_bands import age_bands
from bayesmap.data.columns import Rows, folded
from bayesmap.data.counts import Counts
from bayesmap.data.dimensions import cells_of, combined, first_rows, folded_levels, levels_of, n_groups
from bayesmap.data.ids import distinct_labels
from bayesmap.data.numbers import to_numbers
from bayesmap.data.rates import Rates, amounts, internal_rates, stratum_name, supplied_rates
from bayesmap.errors import InputError, counted, listing, quoted

_MOST_RIVALS = 1_000


def standardise(
    table: pd.DataFrame,
    counts: Counts,
    cases: str,
    population: str,
    strata: list[str],
    group: np.ndarray,
    by: list[str],
    rates: Rates | None,
    notes: list[str],
    *,
    may_differ: bool = False,
) -> np.ndarray:
    """The expected count of each `group`, from its rows in the strata.

    `may_differ` says that groups really have different strata.
    """
    rows = Rows(table, by[0])
    levels = {name: _levels(table[name], notes) for name in strata}
    unknown = _of_unknown_stratum(table, counts, to_numbers(table[population], rows, notes), strata)
    if unknown.any():
        shared_out = ", and the expected counts were raised in proportion" * (rates is None)
        notes.append(
            f"{counted(int(counts.low[unknown].sum()), 'case')} in {rows.describe(unknown)} belong to a stratum "
            f"without population, such as an unknown age. They count in their areas{shared_out}."
        )
    known = table[~unknown]
    rows, own = Rows(known, by[0]), Counts(counts.low[~unknown], counts.high[~unknown])
    for name in strata:
        distinct_labels(known[name])  # It refuses a blank.
    people = amounts(known[population], rows, notes)
    if (impossible := (people == 0) & (own.low > 0)).any():
        raise InputError(
            f"In {rows.describe(impossible)} there are cases but column {quoted(population)} is 0. "
            "Correct the population, or merge the stratum with another."
        )
    stratum = combined((codes[~unknown] for codes in levels.values()), len(known))
    part = cells_of(table, [name for name in strata if name in by])
    if absent := _absent(group[~unknown], stratum, part[~unknown]):
        for name in () if rates is not None or may_differ else strata:
            _refuse_rival_labels(known[name], levels[name][~unknown], group[~unknown], part[~unknown], rows)
        notes.append(
            f"Took {counted(absent, 'combination')} of area and stratum without a row to have no people."
        )
    if rates is not None:
        rate = supplied_rates(rates, known[strata], cases, population, notes)
        return np.bincount(group[~unknown], rate * people, n_groups(group))
    expected = internal_rates(known[strata], stratum, own, people, notes) * people
    if unknown.any():
        extra = np.bincount(part[unknown], np.nan_to_num(counts.low[unknown]), n_groups(part))
        expected *= (
            1 + (extra / np.bincount(part[~unknown], expected, n_groups(part)).clip(1e-300))[part[~unknown]]
        )
    return np.bincount(group[~unknown], expected, n_groups(group))


def _levels(column: pd.Series, notes: list[str]) -> np.ndarray:
    codes, labels = levels_of(column)
    merged, levels = pd.factorize(np.array([folded(text) for text in labels], dtype=object))
    if len(levels) < len(labels):
        twice = np.bincount(merged).argmax()
        alike = listing(quoted(labels[place]) for place in np.flatnonzero(merged == twice))
        notes.append(f"Ignored case and spacing in column {quoted(column.name)}, so {alike} are one stratum.")
    return merged[codes]


def _of_unknown_stratum(
    table: pd.DataFrame, counts: Counts, people: np.ndarray, strata: list[str]
) -> np.ndarray:
    """The rows of a level that has nobody in it anywhere, is no age band, and holds few of the cases."""
    unknown, cases = np.zeros(len(table), dtype=bool), np.nan_to_num(counts.low)
    for name in strata:
        codes, labels = folded_levels(table[name])
        bands = age_bands(labels)
        is_band = np.array([text in bands and not re.fullmatch("9{2,}", text) for text in labels])
        is_empty = np.bincount(codes, people > 0) + np.bincount(codes, people < 0) == 0
        # A level with neither people nor cases, and a population of 0, is an ordinary empty stratum.
        is_lacking = np.bincount(codes, (cases > 0) | np.isnan(people)) > 0
        unknown |= (is_empty & is_lacking & ~is_band)[codes]
    return unknown & (cases[unknown].sum() <= cases.sum() / 2) & ~unknown.all()


def _refuse_rival_labels(
    column: pd.Series, levels: np.ndarray, group: np.ndarray, part: np.ndarray, rows: Rows
) -> None:
    """Two labels that share the groups out between them are one stratum spelt twice, or bands that differ."""
    for each in np.unique(part):
        own, groups = levels[part == each], pd.factorize(group[part == each])[0]
        held = sparse.csr_array((np.ones(len(own)), (own, groups))).astype(bool).astype(int)
        sizes = held.sum(axis=1)
        partial = np.flatnonzero((sizes > 1) & (sizes < n_groups(groups) - 1))[:_MOST_RIVALS]
        together = (held[partial] @ held[partial].T).toarray()
        rivals = (together == 0) & (sizes[partial, None] + sizes[partial] == n_groups(groups))
        if rivals.any():
            involved = rivals.any(axis=1)
            with_first = together[involved.argmax()] > 0
            sides = partial[involved & with_first], partial[involved & ~with_first]
            one, other = (
                f"{listing(quoted(column.iloc[int((levels == level).argmax())]) for level in side)}, as in "
                f"{rows.describe([int((levels == side[0]).argmax())])}"
                for side in sides
            )
            raise InputError(
                f"The strata differ between areas: in column {quoted(column.name)} some have {one}, and the others "
                f"{other}. Spell them alike, as a spreadsheet may have turned some into dates; or if each has nobody "
                "in the strata that it lacks, give absent='zero' (--absent zero)."
            )


def _absent(group: np.ndarray, stratum: np.ndarray, part: np.ndarray) -> int:
    """Combinations without a row. A column in both `by` and `strata`, such as the year, divides the table in parts."""
    groups, strata = (np.bincount(part[np.unique(each, return_index=True)[1]]) for each in (group, stratum))
    return int(
        sum(a * b for a, b in zip(groups, strata, strict=False))
        - n_groups(combined([group, stratum], len(group)))
    )


def check_constant(table: pd.DataFrame, name: str, group: np.ndarray, by: list[str]) -> None:
    codes, first = levels_of(table[name])[0], first_rows(group)[group]
    if (differs := codes != codes[first]).any():
        row = int(differs.argmax())
        raise InputError(
            f"Column {quoted(name)} varies within {stratum_name(table[by], row)}, in "
            f"{Rows(table).describe([first[row], row])}, so it cannot be kept. Give it one value for each "
            "area, or add it to the columns that tell rows apart."
        )


def observed_totals(counts: Counts, group: np.ndarray, notes: list[str]) -> np.ndarray:
    totals = counts.summed(group)
    if totals.missing.any():
        notes.append(
            f"Left {counted(int(totals.missing.sum()), 'total')} missing, for want of a stratum's count."
        )
    return totals.column
