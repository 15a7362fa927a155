"""Placing rows that were not fitted among a model's areas, periods and covariates."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.data.columns import Rows, has_column
from bayesmap.data.counts import Counts
from bayesmap.data.ids import match_ids
from bayesmap.data.numbers import holds_numbers
from bayesmap.data.periods.parts import join_columns
from bayesmap.data.periods.words import hinted
from bayesmap.errors import InputError, quoted
from bayesmap.notes import announce
from bayesmap.spec.calendar_columns import calendar_values
from bayesmap.spec.lags import FormulaColumns
from bayesmap.spec.outcome import checked_sizes, offset_counts, precisions
from bayesmap.terms.description import NewRows
from bayesmap.terms.setting import with_new_levels

if TYPE_CHECKING:
    from bayesmap.spec.specification import Specification


def place_rows(
    model: "Specification", data: pd.DataFrame, is_open: bool = False
) -> tuple[NewRows, np.ndarray]:
    if not isinstance(data, pd.DataFrame) or not len(data):
        raise InputError("Give the new rows as a DataFrame with at least one row.")
    data, setting = pd.DataFrame(data).reset_index(drop=True), model.setting
    areas, periods, n_periods, notes = None, None, 0, list[str]()
    if setting.areas is not None and model.area in data:
        labels = setting.areas.axis.labels
        if is_open and setting.graph is None:
            areas = with_new_levels(data[model.area], labels, notes)
        else:
            areas = match_ids(data[model.area], labels.tolist(), notes, against="the fitted map")
    if setting.periods is not None and setting.calendar is not None and model.time in data:
        data, periods = with_periods(model, data, notes)
        if periods.min() < 0:
            early = data[model.time].iloc[int(periods.argmin())]
            raise InputError(f"The period {quoted(early)} is before the fitted data begin. Leave it out.")
        n_periods = max(int(periods.max()) + 1, len(setting.periods.axis))
        limits.check(
            "PERIODS", n_periods, "The number of periods up to the last new row", "Look less far ahead"
        )
        absent = [name for name in model.input_columns if not has_column(data, name)]
        known = {
            name: found for name in absent if (found := calendar_values(model, name, periods)) is not None
        }
        data = data.assign(**known)
    announce(notes)
    columns = FormulaColumns(model.parsed, model.columns, data, Rows(data), setting.history)
    design = model.coefficients.design_at(columns, Rows(data), len(data))
    diseases = diseases_in(model, data)
    new = NewRows(data, areas, periods, n_periods, columns, is_open, design, diseases=diseases)
    return new, model.coefficients.centre(design, diseases)


def diseases_in(model: "Specification", data: pd.DataFrame) -> np.ndarray | None:
    return None if model.diseases is None else model.diseases.codes_in(data)


def with_periods(
    model: "Specification", data: pd.DataFrame, notes: list[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    """The rows and their periods' codes. A bare month or week is joined to a column of years, as when fitting."""
    calendar, time = model.setting.calendar, str(model.time)
    assert calendar is not None
    years = [name for name in data.columns if hinted(name) == "year" and name != time]
    is_bare = (
        calendar.unit in ("quarter", "month", "week") and holds_numbers(data[time]) and data[time].max() <= 53
    )
    if is_bare and len(years) == 1:
        data = data.assign(**{time: join_columns(data[years[0]], data[time], Rows(data), True, notes).array})
    return data, calendar.codes(data[time])


def exposure_at(
    model: "Specification", data: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The expected counts, exposures and baseline rates of new rows; NaN where they lack the column."""
    rows, unknown, overall = (
        Rows(data),
        np.full(len(data), np.nan),
        model.overall_of(diseases_in(model, data)),
    )
    if model.family.continuous:
        ones, se = np.ones(len(data)), model.arguments.se
        errors = data.get(se, pd.Series(unknown))
        return ones, ones if se is None else precisions(errors, np.zeros(len(data), bool), rows, []), None
    roles = ("expected", "population", "trials")
    given = {role: name for role in roles if (name := getattr(model.arguments, role))}
    columns = {role: data.get(name, pd.Series(unknown)) for role, name in given.items()}
    if model.parsed.offset is not None:
        named = {name: data.get(real, pd.Series(unknown)) for name, real in model.columns.items()}
        columns["expected"] = offset_counts(model.parsed, named, rows, [])
    sizes = {
        role: checked_sizes(column, role, Counts(unknown, unknown), rows, [])
        for role, column in columns.items()
    }
    at_risk = sizes.get("trials", sizes.get("population", np.ones(len(data))))
    expected = sizes.get("expected", at_risk * (1.0 if overall is None else overall))
    baseline_rate = None
    if "population" in sizes:
        people = np.where(at_risk > 0, at_risk, np.nan)
        baseline_rate = expected / people if overall is None else np.full(len(data), overall)
    return expected, at_risk if model.family.logit else expected, baseline_rate
