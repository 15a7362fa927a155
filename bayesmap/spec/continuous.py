"""What an outcome in units of its own asks of a model: priors on its scale, and errors that the data can show."""

import math
from dataclasses import replace

import numpy as np

from bayesmap.errors import InputError, counted, listing, quoted
from bayesmap.spec.join import telling_columns
from bayesmap.spec.specification import Specification
from bayesmap.terms.coefficients import Coefficients
from bayesmap.terms.description import Hyperparameter
from bayesmap.terms.priors import multiplied
from bayesmap.terms.setting import Setting

#: One term may hold all of the outcome's spread, so a sigma that its prior calls large is this many spreads.
_LARGE_SIGMA = 3.0
#: Under this share of the whole outcome's spread, a level's own spread is on another scale.
_LEAST_SHARE = 0.2
_FOR_REPEATED_ESTIMATES = (
    "If they are periods give time= (--time), and if groups put their column in the formula. Otherwise choose "
    "among them with where= (--where COL=VALUE)."
)


def hyperparameter_in_units(parameter: Hyperparameter, unit: float) -> Hyperparameter:
    """Shares, correlations and whatever has a unit of its own stay as they are."""
    if parameter.unit is not None or not math.isinf(parameter.domain[1]):
        return parameter
    default = multiplied(parameter.default, (_LARGE_SIGMA * unit) ** parameter.power)
    return replace(parameter, default=default, unit=unit**parameter.power)


def coefficients_in_units(coefficients: Coefficients, origin: float, unit: float) -> Coefficients:
    # Without an intercept, the slopes must also reach the outcome's level.
    reach = unit if coefficients.intercept else math.hypot(origin, unit)
    return replace(coefficients, origin=origin, unit=reach)


def telling_measurements(setting: Setting, named: list[str], has_se: bool, notes: list[str]) -> list[str]:
    """The columns that tell an area's rows apart. Measurements may repeat, whereas an estimate stands once."""
    try:
        return telling_columns(setting, named, [], _FOR_REPEATED_ESTIMATES)
    except InputError:
        if has_se:
            raise
    keys = [name for name in (setting.area_column, setting.time_column) if name is not None]
    repeats = setting.data.duplicated(keys).to_numpy()
    notes.append(
        f"Read each row as a measurement of its own, though the {listing(map(quoted, keys))} of an earlier row "
        f"comes again in {counted(int(repeats.sum()), 'row')}: {setting.rows.describe(repeats)}."
    )
    return []


def cautions_on_error(model: Specification) -> list[str]:
    """For an error whose size is estimated, beside a term that looks just like it."""
    rows = np.flatnonzero(model.outcome.informative)
    is_estimated = any(name not in model.constants for name in model.family_parameters)
    if not model.family.continuous or not is_estimated or not len(rows):
        return []
    return [
        f"Both {term.name} and the error give each row an independent value, and the data cannot tell them apart. "
        "How far the values are smoothed, and their intervals, then rest on the priors. Give each row's standard "
        "error with se= (--se), or use a term without an independent part, such as icar()."
        for term in model.terms
        if term.own_effects(rows)
    ]


def cautions_on_scales(model: Specification) -> list[str]:
    """For outcomes in ``across=`` that are in different units, or lie far apart."""
    if not model.family.continuous or (diseases := model.diseases) is None:
        return []
    outcome = model.outcome
    values = [
        outcome.counts.low[outcome.informative & (diseases.codes == code)]
        for code in range(len(diseases.levels))
    ]
    narrow = [
        quoted(level)
        for level, own in zip(diseases.levels, values, strict=True)
        if len(own) > 1 and own.std() < _LEAST_SHARE * outcome.unit
    ]
    if not narrow:
        return []
    return [
        "The default priors and the default threshold follow the mean and the spread of all the values, "
        f"{outcome.origin:.4g} and {outcome.unit:.3g}, but those for {diseases.column} {listing(narrow)} vary far "
        "less. Put the levels on one scale, for example by subtracting each one's mean and dividing by its "
        "standard deviation."
    ]
