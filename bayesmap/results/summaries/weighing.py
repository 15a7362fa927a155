"""How the rows of a group are weighed: by their expected counts, by their people, or to a standard population."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.data.columns import Rows, folded, has_column, listed_columns
from bayesmap.data.dimensions import cells_of, combined, constant_within, folded_levels
from bayesmap.data.numbers import refuse_values, to_numbers
from bayesmap.data.ordering import holds_bands
from bayesmap.data.standard_populations import Strata, match_strata, standard_of
from bayesmap.errors import InputError, listing, quoted
from bayesmap.intake.options import Names
from bayesmap.results.summaries.groups import By, Groups, groups_of
from bayesmap.results.summaries.pools import Pool
from bayesmap.results.summaries.rows import RowSet
from bayesmap.spec.specification import Specification

_AGE = re.compile(r"(?<![^\W_\d])([aâ]ge(?!n)|alter(?!n)|edad|idade|leeftijd)")
_BY_AGE = (
    "A directly standardised rate needs a model with a row for each age band, such as 'cases ~ rw2(age) + bym2(id)' "
    "with population= (--population). Leave out strata= (--strata), which adds the ages up."
)


@dataclass(frozen=True, eq=False)
class Weighing:
    """How the user asks for a group's rows to be weighed."""

    strata: Names | None = None
    standard: Any = None
    population: str | None = None
    combine: bool = False  #: whether a group may hold several levels of ``across=``


def pools_of(sets: Sequence[RowSet], by: By, weighing: Weighing) -> list[Pool]:
    """One for each set of rows, all with the same groups."""
    groups = groups_of(sets, by, _kept_apart(sets, weighing))
    pools = [pool_in(rows, groups, weighing, number) for number, rows in enumerate(sets)]
    if len({each.strata and each.strata.title for each in pools}) > 1:
        raise InputError(
            "The two sets of rows have different ages, so their rates cannot be compared. Choose the same."
        )
    return pools


def _kept_apart(sets: Sequence[RowSet], weighing: Weighing) -> str | None:
    """The column of diseases, unless each set has only one, or they are the ages that a standard weighs."""
    model = sets[0].model
    if (column := model.across) is None or weighing.combine:
        return None
    if not _without_strata(model, weighing.strata, weighing.standard, [column]):
        return None
    return (
        column
        if any(len(folded_levels(each.column(column)[each.has_data])[1]) > 1 for each in sets)
        else None
    )


def _counted_once(rows: RowSet, people: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Diseases have the same people, who are shared out among a group's rows. Sexes or ages each have their own."""
    model = rows.model
    others = [name for name in model.key_columns if name != model.across]
    keys = pd.DataFrame({name: rows.column(name) for name in others}, range(len(rows)))
    cells, known = combined([codes, cells_of(keys, others)], len(rows)), ~np.isnan(people)
    if (sizes := np.bincount(cells, known)[cells]).max() < 2:
        return people
    subject = f"The levels of {quoted(model.across)}"
    if constant_within(people[known], pd.factorize(cells[known])[0]):
        rows.notes.append(
            f"{subject} have the same population, so it is counted once and their rates add up."
        )
        return people / np.maximum(sizes, 1)
    rows.notes.append(
        f"{subject} have different populations, which are added up as those of different people. If they overlap, "
        "as for two diseases, the rates are too low: leave combine= out."
    )
    return people


def pool_in(rows: RowSet, groups: Groups, weighing: Weighing, number: int = 0) -> Pool:
    """The rows are the set of that `number` among those of the groups."""
    model, people, codes = rows.model, _people(rows, weighing.population), groups.codes[number]
    if weighing.combine and model.across and people is not None and not model.family.logit:
        people = _counted_once(rows, people, codes)
    if weighing.standard is None and weighing.strata is not None:
        raise InputError("strata= needs the standard population. Give standard=, such as 'esp2013'.")
    if weighing.standard is not None:
        if people is None and not model.family.continuous:
            raise InputError(
                "A standardised rate needs the people in each row. Name their column with population= (--population)."
            )
        strata = _strata(rows, weighing)
        return Pool(rows, groups, _with_all_strata(rows, groups, codes, strata), people, strata)
    is_sized = ~np.isnan(rows.outcome.expected)
    # A group of nothing but rows without a size, such as one area without data, keeps them.
    is_left_out = ~is_sized & ((codes < 0) | np.isin(codes, codes[is_sized]))
    if is_left_out.any():
        rows.notes.append(
            f"The totals leave out {rows.describe(is_left_out)}, whose "
            f"{'values' if model.family.continuous else 'people or expected counts'} are not in the data."
        )
    return Pool(rows, groups, np.where(is_left_out, -1, codes), people, None)


def _people(rows: RowSet, name: str | None) -> np.ndarray | None:
    model = rows.model
    if name is None and model.family.logit:
        return rows.outcome.exposure
    if (name := name or model.arguments.population) is None:
        return None
    if rows.given is not None and name == model.arguments.population and name not in rows.given:
        return None
    column = rows.column(name)
    people = to_numbers(column, Rows(column), [])
    refuse_values(column, Rows(column), people < 0, "but a population cannot be negative. Correct it.")
    if (
        name != model.arguments.population
        and (lacking := np.isnan(people) & ~np.isnan(rows.outcome.expected)).any()
    ):
        raise InputError(f"Column {quoted(name)} is missing in {rows.describe(lacking)}. Fill it in.")
    return people


def places_and_periods(model: Specification, strata: Names | None, standard: Any) -> list[str]:
    """The groups by default. A walk along ages that are numbers makes them the model's periods, but they are not."""
    return _without_strata(model, strata, standard, [model.area, model.time])


def _without_strata(
    model: Specification, strata: Names | None, standard: Any, names: Sequence[str | None]
) -> list[str]:
    ages = [] if standard is None else listed_columns(model.source, strata) or [age_column(model)]
    return [name for name in names if name is not None and folded(name) not in map(folded, ages)]


def _holds_ages(model: Specification, name: str) -> bool:
    return name != model.area and (
        bool(_AGE.search(folded(name))) or (name != model.time and holds_bands(model.data[name]))
    )


def unadjusted_ages(model: Specification) -> list[str]:
    """The ages that tell rows apart, if the expected counts are at one rate for all ages."""
    is_crude = model.outcome.overall is not None or model.parsed.offset is not None
    return [name for name in model.key_columns if is_crude and _holds_ages(model, name)]


def note_on_ages(pool: Pool) -> list[str]:
    """For a comparison of groups that pool the ages."""
    used, codes = np.flatnonzero(pool.codes >= 0), pool.codes[pool.codes >= 0]
    return [
        f"These risks are pooled over {quoted(name)} as the people happen to be, so an older population comes out "
        "higher. To compare standardised rates, give standard=."
        for name in ([] if pool.strata else unadjusted_ages(pool.rows.model))
        if not constant_within(pool.rows.column(name).to_numpy()[used], codes)
    ]


def age_column(model: Specification) -> str:
    """The one column of ages that the model tells apart."""
    found = [
        name for name in dict.fromkeys([*model.key_columns, *model.input_columns]) if _holds_ages(model, name)
    ]
    found = [name for name in found if name in model.key_columns] or found
    if len(found) == 1:
        return found[0]
    if found or set(model.key_columns) - {model.area, model.time}:
        raise InputError("It is unclear which column holds the ages. Name it with strata= (--age).")
    raise InputError(f"The model has no column of ages. {_BY_AGE}")


def _strata(rows: RowSet, weighing: Weighing) -> Strata:
    model = rows.model
    names = listed_columns(model.source, weighing.strata) or [age_column(model)]
    standard = standard_of(weighing.standard, rows.notes, names)
    if absent := [name for name in names if rows.given is None and not has_column(model.source, name)]:
        raise InputError(f"The fit has no column {quoted(absent[0])}. {_BY_AGE}")
    columns = list(map(rows.column, names))
    table = pd.concat(columns, axis=1)
    if (blank := table.isna().any(axis=1).to_numpy() & rows.has_data).any():
        raise InputError(
            f"The stratum is missing in {rows.describe(blank)}. Leave those rows out with rows= (--where)."
        )
    strata, codes = match_strata(table[rows.has_data], standard, rows.notes), np.full(len(rows), -1)
    codes[rows.has_data] = strata.codes
    return replace(strata, codes=codes)


def _with_all_strata(rows: RowSet, groups: Groups, codes: np.ndarray, strata: Strata) -> np.ndarray:
    """Without the rows of a group that lacks a stratum, since the rest would not add up to a rate."""
    codes = np.where(strata.codes < 0, -1, codes)
    present = np.zeros((len(groups), len(strata.shares)), dtype=bool)
    present[codes[codes >= 0], strata.codes[codes >= 0]] = True
    is_partial = present.any(axis=1) & ~(present | (strata.shares == 0)).all(axis=1)
    if is_partial.any():
        group = int(is_partial.argmax())
        example = f"{groups.name(group)} has no row for {quoted(strata.names[present[group].argmin()])}"
        if is_partial.sum() == present.any(axis=1).sum():
            raise InputError(
                f"No group has all the strata: {example}. Group by something other than the strata. If rows are "
                "absent, add them with a count of 0 or an empty one."
            )
        names = listing(map(groups.name, np.flatnonzero(is_partial).tolist()))
        rows.notes.append(
            f"There is no standardised rate for {names}, since a stratum is absent: {example}. Add such rows "
            "with a count of 0 or an empty one."
        )
    codes = np.where(is_partial[codes], -1, codes)
    if rows.areas is not None and not rows.model.family.binary:
        used = codes >= 0
        cells = combined([codes, rows.areas], len(codes))
        lacking = used & (
            pd.Series(strata.codes).groupby(cells).transform("nunique") < (strata.shares > 0).sum()
        )
        if lacking.any():
            rows.notes.append(
                f"The area of {rows.describe(lacking.to_numpy())} lacks a stratum, so its group's rate in that "
                "stratum rests on the other areas."
            )
    return codes
