"""Combinations of terms that fit without trouble, and whose results are easily misread."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from bayesmap.data.ordering import order_of
from bayesmap.errors import InputError, listing, quoted
from bayesmap.terms.coefficients import is_factor
from bayesmap.terms.covariates.varying import Varying
from bayesmap.terms.description import Term
from bayesmap.terms.formula import Call, Covariate, Formula
from bayesmap.terms.setting import Setting

# Bands of unequal widths leave age, period and cohort this close to a straight line, and no closer.
_COLLINEAR = 0.99


def term_cautions(
    formula: Formula, names: Mapping[str, str], setting: Setting, built: list[list[Term]]
) -> Iterator[str]:
    """`built` has the terms of each part of the formula."""
    for calls, (term, *copies) in zip(formula.terms, built, strict=True):
        if isinstance(term, Varying) or copies:
            yield from _without_average(formula, names, calls[0], term)
        elif len(calls) == 2:
            yield from _without_main_effect(formula, names, setting, calls, term, built)
    if tied := tied_walks(formula, names, setting):
        yield (
            f"Any one of {listing(map(quoted, tied))} follows from the others, so no data can tell their straight "
            "trends apart, and the priors alone share those out. The risks and the bends in each curve are "
            "identified, but the slope of each curve is not."
        )


def _is_by_disease(formula: Formula, product: tuple[Covariate, ...]) -> bool:
    return len(product) == 2 and product[1].text == formula.across


def _named_alone(formula: Formula, names: Mapping[str, str]) -> set[str]:
    """The columns that have a main effect, of any kind."""
    alone = [product[0].calculation.columns for product in formula.covariates if len(product) == 1]
    alone += [list(calls[0].columns) for calls in formula.terms if len(calls) == 1 and not calls[0].by]
    alone += [[formula.across]] if formula.across and formula.intercept else []
    alone += [each[0].calculation.columns for each in formula.covariates if _is_by_disease(formula, each)]
    return {names[name] for columns in alone for name in columns}


def _without_average(formula: Formula, names: Mapping[str, str], call: Call, term: Term) -> Iterator[str]:
    assert call.by is not None
    if {names[name] for name in call.by.calculation.columns} <= _named_alone(formula, names):
        return
    if isinstance(term, Varying):
        yield (
            f"The slopes in {term.name} are departures from an overall slope, which the formula lacks, so they are "
            f"drawn towards zero. Add {call.by.text} to it."
        )
    else:
        yield (
            f"Each copy of {call.text} is centred on zero, so the levels are taken to have the same average. "
            f"To let them differ, add {call.by.text} to the formula."
        )


def _without_main_effect(
    formula: Formula,
    names: Mapping[str, str],
    setting: Setting,
    calls: tuple[Call, ...],
    term: Term,
    built: list[list[Term]],
) -> Iterator[str]:
    """An interaction that sums to zero along one axis has nothing to say about the levels of the other."""
    n_rows = len(setting.data)
    free = [codes for other, *_ in built for codes in _free_levels(other, n_rows).values()]
    columns = {name: setting.data[real] for name, real in names.items()}
    alone = [each[0] for each in formula.covariates if len(each) == 1 or _is_by_disease(formula, each)]
    factors = [each for each in alone if is_factor(each, columns)]
    if setting.diseases is not None and formula.intercept:
        free.append(setting.diseases.codes[:n_rows])
    for (first, *others), (copy, *_) in zip(formula.terms, built, strict=True):
        # The copies for all the diseases give each area or period its level between them.
        if first.tie and not others and len(copy.axes) == 1:
            free.append(setting.grouping(names[first.columns[0]]).codes[:n_rows])
    free += [pd.factorize(columns[str(each.calculation.column)])[0] for each in factors]
    for call in (call for call in formula.calls if call.role == "smooth" and not call.by):
        # A curve stands for the periods' levels if it is in time, and a surface for the areas'.
        is_of_time = [names[name] for name in call.columns] == [setting.time_column]
        if grouping := setting.periods if is_of_time else setting.areas if len(call.columns) != 1 else None:
            free.append(grouping.codes[:n_rows])
    for place in {0, 1} - set(_free_levels(term, n_rows)):
        codes, axis, other = _levels(term, n_rows)[place], term.axes[place].name, term.axes[1 - place].name
        if not any((pd.Series(codes).groupby(finer).nunique() == 1).all() for finer in free):
            own = [
                call.text for call in calls if [names[each] for each in call.columns] == [axis.rstrip("_")]
            ]
            yield (
                f"{':'.join(call.text for call in calls)} sums to zero over {other} in each {axis}, and no other "
                f"term gives each {axis} its level. That can bias the risks, and any covariate's slope badly. "
                f"Add {next(iter(own), 'its main effect')} to the formula."
            )


def _levels(term: Term, n_rows: int) -> tuple[np.ndarray, ...]:
    return np.unravel_index(term.design[:n_rows].indices, [len(axis) for axis in term.axes])


def _free_levels(term: Term, n_rows: int) -> dict[int, np.ndarray]:
    """By axis, each row's level, if the term can shift all the rows of a level together."""
    if type(term) is not Term or not term.is_plain or term.design[:n_rows].nnz < n_rows:
        return {}
    factors = [block.precision.factors for block in term.blocks]
    return {
        place: codes
        for place, codes in enumerate(_levels(term, n_rows))
        if any(each is None or each[1 - place].rank == each[1 - place].size for each in factors)
    }


def tied_walks(formula: Formula, names: Mapping[str, str], setting: Setting) -> list[str]:
    """Three or more columns of which any one is a straight line in the rest, as age, period and cohort are."""
    found = {}
    for name in dict.fromkeys(names[name] for name, _ in formula.leaves) if setting.ordered else ():
        column = setting.data[name]
        if name == setting.time_column or name in setting.ordered:
            found[name] = setting.grouping(name).codes[: len(column)]
        elif name != setting.area_column:
            with suppress(InputError):  # An age may also be a factor, a group or a spline's column.
                found[name] = order_of(column, setting.rows, []).steps(column, setting.rows, [])
    columns = [name for name, steps in found.items() if np.ptp(steps)]
    if len(columns) < 3:
        return []
    steps = np.array([found[name] for name in columns])
    values, vectors = np.linalg.eigh(np.corrcoef(steps))
    tied = [name for name, weight in zip(columns, vectors[:, 0], strict=True) if abs(weight) > 0.02]
    return tied if values[0] < 1 - _COLLINEAR and len(tied) > 2 else []
