"""What ``across=`` makes of a model's formula and rows."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesmap import limits
from bayesmap.data.columns import folded
from bayesmap.data.ids import distinct_labels
from bayesmap.errors import InputError, counted, listing, quoted
from bayesmap.terms.arithmetic import Calculation
from bayesmap.terms.coefficients import levels_in_order
from bayesmap.terms.description import Hyperparameter
from bayesmap.terms.formula import Covariate, Formula
from bayesmap.terms.setting import Diseases, Setting


def with_diseases_as_factor(formula: Formula, names: Mapping[str, str]) -> Formula:
    """One spelling of the column, as a factor. Its main effect is left to the intercepts, one for each disease."""
    if (across := formula.across) is None:
        return formula
    factor = Covariate(across, Calculation(column=across), categorical=True)

    def respelt(covariate: Covariate) -> Covariate:
        column = covariate.calculation.column
        is_same = column is not None and not covariate.calculation.lag and names[column] == names[across]
        return factor if is_same else covariate

    products = [sorted(dict.fromkeys(map(respelt, each)), key=factor.__eq__) for each in formula.covariates]
    # A slope for each disease holds the slope that they have in common.
    apart = [set(product) - {factor} for product in products if factor in product]
    kept = [tuple(product) for product in products if product != [factor] and set(product) not in apart]
    terms = [
        tuple(replace(call, by=call.by and respelt(call.by)) for call in calls) for calls in formula.terms
    ]
    return replace(
        formula,
        intercept=formula.intercept or [factor] in products,
        covariates=tuple(dict.fromkeys(kept)),
        terms=tuple(terms),
    )


def with_diseases(setting: Setting, column: str) -> Setting:
    """The rows without data become one for each area, disease and period that the data lack."""
    diseases, areas, periods = _diseases_in(setting, column), setting.areas, setting.periods
    n_data = len(setting.data)
    if areas is None or column == setting.area_column:
        if setting.n_rows > n_data:
            raise InputError(
                f"With the areas, {quoted(column)}, in across=, an area without data has no level to be predicted "
                "from. Cut the map down to the areas of the data."
            )
        return replace(setting, diseases=diseases)
    present, when = np.unique(
        np.zeros(n_data, int) if periods is None else periods.codes[:n_data], False, True
    )
    is_period = column == setting.time_column
    shape = len(areas.axis), len(diseases.levels), 1 if is_period else len(present)
    n_lacking = int(np.prod(shape, dtype=object)) - n_data
    limits.check("ROWS", n_lacking, "The number of rows for diseases without data", "Cut the map down")
    is_absent = np.ones(shape, dtype=bool)
    is_absent[areas.codes[:n_data], diseases.codes, 0 if is_period else when] = False
    area, disease, period = np.nonzero(is_absent)
    if periods is not None:
        added = periods.codes[diseases.first_rows[disease]] if is_period else present[period]
        periods = replace(periods, codes=np.r_[periods.codes[:n_data], added])
    return replace(
        setting,
        n_rows=n_data + len(area),
        areas=replace(areas, codes=np.r_[areas.codes[:n_data], area]),
        periods=periods,
        diseases=replace(diseases, codes=np.r_[diseases.codes, disease]),
    )


def family_parameters(parameter: Hyperparameter | None, diseases: Diseases | None) -> list[Hyperparameter]:
    """Each disease has its own dispersion."""
    if parameter is None or diseases is None:
        return [] if parameter is None else [parameter]
    meaning, mark, gloss = parameter.meaning.partition(";")
    return [
        replace(parameter, name=name, meaning=f"{meaning}, for {level}{mark}{gloss}")
        for name, level in zip(diseases.names(parameter.name), diseases.levels, strict=True)
    ]


def _diseases_in(setting: Setting, column: str) -> Diseases:
    values = setting.data[column]
    if (blank := (values.isna() | (values.astype(str).str.strip() == "")).to_numpy()).any():
        raise InputError(
            f"Column {quoted(column)}, which across= names, is empty in {setting.rows.describe(blank)}. "
            "Fill it in, or take those rows out."
        )
    if len(found := distinct_labels(values)[1]) < 2:
        raise InputError(
            f"across= needs two or more levels, but column {quoted(column)} is {quoted(found[0])} in every row. "
            "Add the others' rows, or take across= out of the formula."
        )
    subject = f"The number of levels of {quoted(column)} in across="
    limits.check("DISEASES", len(found), subject, "Fit them in smaller groups")
    levels = levels_in_order(Covariate(column, Calculation(column=column), True), values, setting.rows)
    spellings: dict[str, str] = {}
    for level in levels.categories:
        if (first := spellings.setdefault(folded(level).strip(" .,;:*"), level)) != level:
            raise InputError(
                f"The levels {quoted(first)} and {quoted(level)} of {quoted(column)} differ only in punctuation or in "
                "how their letters are encoded. Spell them alike, or tell them apart more clearly."
            )
    return Diseases(column, tuple(levels.categories), levels.codes.astype(np.intp))


def note_on_diseases_without_data(setting: Setting, has_covariates: bool, subject: str) -> list[str]:
    """For the areas that have some rows. Those without any have a note of their own."""
    areas, diseases, n_data = setting.areas, setting.diseases, len(setting.data)
    if areas is None or diseases is None:
        return []
    rows = n_data + np.flatnonzero(np.isin(areas.codes[n_data:], areas.codes[:n_data]))
    if not len(rows):
        return []

    def named(row: int) -> str:
        when = "" if (each := setting.periods) is None else f" in {each.axis.labels[each.codes[row]]}"
        return f"{quoted(diseases.levels[diseases.codes[row]])} in {quoted(areas.axis.labels[areas.codes[row]])}{when}"

    examples = [*map(named, rows[:3]), *[f"{len(rows) - 3:,} more"] * (len(rows) > 3)]
    note = (
        f"There is no row for {listing(examples)}. That is taken as missing, not as zero, and the {subject} is "
        f"predicted in {counted(len(rows), 'row')} after the data's."
    )
    cure = " It takes average covariates and no group effect; to use an area's own, add the row and leave it empty."
    return [note + cure * has_covariates]
