"""The rate of each stratum: from the data themselves, or from a standard population."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesmap.data.age_bands import nesting
from bayesmap.data.columns import Rows, column_title, find_column, folded
from bayesmap.data.counts import Counts
from bayesmap.data.ids import distinct_labels, match_ids
from bayesmap.data.numbers import refuse_values, to_numbers
from bayesmap.errors import InputError, listing, quoted

Rates: TypeAlias = pd.DataFrame | pd.Series | Mapping[Any, float]

_HALVINGS = 50


def stratum_name(keys: pd.DataFrame, row: int) -> str:
    """ "sex 'f' and age '0-39'"."""
    return listing(f"{name} {quoted(column.iloc[row])}" for name, column in keys.items())


def amounts(column: pd.Series, rows: Rows, notes: list[str]) -> np.ndarray:
    """A column of populations or rates, which must be known and not negative."""
    values = to_numbers(column, rows, notes)
    if np.isnan(values).any():
        raise InputError(
            f"In {rows.describe(np.isnan(values))}, column {quoted(column.name)} is missing. Fill it in."
        )
    refuse_values(column, rows, values < 0, "which is negative. Correct it.")
    return values


def internal_rates(
    keys: pd.DataFrame, stratum: np.ndarray, counts: Counts, people: np.ndarray, notes: list[str]
) -> np.ndarray:
    """Each row's rate: the Poisson maximum-likelihood rate of its stratum, given the counts and ranges."""
    known = ~counts.missing & (people > 0)
    at_risk, fewest, most = (
        np.bincount(stratum, np.where(known, each, 0)) for each in (people, counts.low, counts.high)
    )
    unknown = (np.bincount(stratum, people) > 0) & ((at_risk == 0) | ((fewest == 0) & (most > 0)))
    if unknown.any():
        raise InputError(
            f"The rate for {stratum_name(keys, int(unknown[stratum].argmax()))} cannot be estimated, since "
            "its counts are missing or could all be zero. Give standard rates=, merge it with another "
            "stratum, or give suppressed=(1, high) (--suppressed 1:HIGH) if zeros are never hidden."
        )
    at_risk[at_risk == 0] = 1  # A stratum with nobody in it has no cases, and its rate is never used.
    hidden = counts.censored & known
    if hidden.any():
        notes.append("The strata's rates were estimated by maximum likelihood from the counts and ranges.")
        where, low, high = stratum[hidden], counts.low[hidden], counts.high[hidden]
        certain = fewest
        # The estimate is the total that equals its own expectation given the ranges.
        for _ in range(_HALVINGS):
            total = (fewest + most) / 2
            excess = _mean_above_low((total / at_risk)[where] * people[hidden], low, high)
            too_small = certain + np.bincount(where, excess, len(total)) > total
            fewest, most = np.where(too_small, total, fewest), np.where(too_small, most, total)
    return (fewest / at_risk)[stratum]


def _mean_above_low(mean: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """E(Y - low | low <= Y <= high) for Poisson Y, by a recursion on ratios that cannot overflow."""
    excess = np.zeros(len(mean))
    for width in np.unique(high - low):
        alike = high - low == width
        rate, bottom = mean[alike], low[alike]
        at_bottom, above = np.ones(len(rate)), np.zeros(len(rate))
        for step in range(int(width), 0, -1):
            at_bottom /= at_bottom + rate / (bottom + step)
            above = (1 - at_bottom) * (1 + above)
        excess[alike] = above
    return excess


def supplied_rates(
    rates: Rates, keys: pd.DataFrame, cases: str, population: str, notes: list[str]
) -> np.ndarray:
    """Each row's rate, joined on the strata in `keys`."""
    table = _as_table(rates, list(keys.columns))
    ours, theirs, merged, members = [], [], [], np.ones(len(keys), dtype=int)
    merger = ""
    for name, column in keys.items():
        codes, levels = distinct_labels(table[find_column(table, name, "a stratum of the rates")])
        own, groups, example = _joined(column, levels, notes)
        theirs.append(codes)
        merged.append(groups[codes])
        ours.append(groups[own])
        members *= np.bincount(groups)[ours[-1]]
        merger = merger or example
    index, rows = pd.MultiIndex.from_arrays(theirs), Rows(table)
    if index.has_duplicates:
        raise InputError(
            f"The rates give a stratum more than once, in {rows.describe(index.duplicated(keep=False))}. "
            "Keep one row for each stratum, or add the column that tells them apart to strata=."
        )
    group, strata = pd.MultiIndex.from_arrays(merged).factorize()
    found = strata.get_indexer(pd.MultiIndex.from_arrays(ours))
    if (lacking := (found < 0) | (np.bincount(group)[found] < members)).any():
        row = int(lacking.argmax())
        part = "part of " * bool(found[row] >= 0)
        raise InputError(f"The rates have no row for {part}{stratum_name(keys, row)}. Add it.")
    values = _rate_column(table, cases, population, rows, notes)
    if merger:
        people = _column(table, (population, "population"), rows, notes)
        if people is None:
            raise InputError(
                f"The age bands differ: {merger}, and rates alone cannot be merged. Add the standard's "
                f"column {quoted(population)} to the rates, or give rates for the data's own bands."
            )
        with np.errstate(invalid="ignore"):
            values = np.bincount(group, np.where(people > 0, values * people, 0)) / np.bincount(group, people)
    values = values[found]
    if not (values <= 1).all():
        row = int(np.argmin(values <= 1))
        fault = (
            f"is {values[row]:g}, but rates are per person. Divide rates per 100,000 by 100,000."
            if np.isfinite(values[row])
            else "is undefined, as the standard population has nobody in it. Merge it with another stratum."
        )
        raise InputError(f"The rate for {stratum_name(keys, row)} {fault}")
    return values


def _joined(column: pd.Series, levels: list[str], notes: list[str]) -> tuple[np.ndarray, np.ndarray, str]:
    """Each row's level of the rates, the group into which each level is merged, and a merger in words."""
    codes, labels = distinct_labels(column)
    groups, title = np.arange(len(levels)), column_title(column)
    if (nested := nesting(labels, levels, title)) is None:
        return match_ids(column, levels, notes, against="the rates"), groups, ""
    for parts in nested.values():
        groups[[levels.index(part) for part in parts]] = levels.index(parts[0])
    shown = {name: f"{quoted(name)} to {' + '.join(map(quoted, parts))}" for name, parts in nested.items()}
    if changed := [shown[name] for name, parts in nested.items() if parts != [name]]:
        notes.append(
            f"Matched the age bands in {title} to those of the rates: {listing(changed, 3)}. A band takes the "
            "rate of the band that holds it, or the pooled rate of those that make it up."
        )
    firsts = pd.Series([nested.get(name, [name])[0] for name in labels], name=column.name)
    mergers = (
        f"{title} has {quoted(name)}, where the rates have {listing(map(quoted, parts))}"
        for name, parts in nested.items()
        if len(parts) > 1
    )
    return match_ids(firsts, levels, notes, against="the rates")[codes], groups, next(mergers, "")


def _as_table(rates: Rates, strata: list[str]) -> pd.DataFrame:
    if isinstance(rates, pd.DataFrame):
        return rates.reset_index([name for name in rates.index.names if name in strata and name not in rates])
    if not isinstance(rates, pd.Series | Mapping):
        raise InputError(
            f"rates= takes a table, a Series or a dict labelled by stratum, not a {type(rates).__name__}."
        )
    series = pd.Series(rates if isinstance(rates, pd.Series) else dict(rates))
    if series.index.nlevels != len(strata):
        raise InputError(f"Each key of rates= needs one value for each of {listing(map(quoted, strata))}.")
    names = list(series.index.names)
    if {folded(name) for name in names} != {folded(name) for name in strata}:
        names = strata
    return series.index.set_names(names).to_frame(index=False).assign(rate=series.to_numpy())


def _rate_column(
    table: pd.DataFrame, cases: str, population: str, rows: Rows, notes: list[str]
) -> np.ndarray:
    if (rates := _column(table, ("rate",), rows, notes)) is not None:
        return rates
    counts = _column(table, (cases, "cases"), rows, notes)
    people = _column(table, (population, "population"), rows, notes)
    if counts is None or people is None:
        raise InputError(
            f"The rates need a column 'rate', or the columns {quoted(cases)} and {quoted(population)}."
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        return counts / people


def _column(table: pd.DataFrame, names: tuple[str, ...], rows: Rows, notes: list[str]) -> np.ndarray | None:
    """The first of these columns that the rates have."""
    present = {folded(name) for name in table.columns}
    name = next((name for name in names if folded(name) in present), None)
    return None if name is None else amounts(table[find_column(table, name, "the rates")], rows, notes)
