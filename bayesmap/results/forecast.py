"""Tables of risks and counts for new rows, and the rows of the periods to come."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.arguments import is_whole
from bayesmap.data.columns import Rows, find_column, folded
from bayesmap.data.numbers import refuse_values
from bayesmap.errors import InputError, listing, quoted
from bayesmap.notes import announce
from bayesmap.results import quantiles, tables
from bayesmap.results.posterior import Posterior
from bayesmap.results.prediction import COUNTS, Prediction
from bayesmap.spec.calendar_columns import calendar_values, cohort_steps
from bayesmap.spec.new_rows import exposure_at, with_periods
from bayesmap.spec.specification import Specification
from bayesmap.terms.matern import Matern


def prediction_table(
    posterior: Posterior, data: pd.DataFrame, threshold: float, level: float, seed: int
) -> pd.DataFrame:
    """The columns of `Fit.risk` for new rows, with predicted counts where their exposure is known."""
    model = posterior.model
    prediction = Prediction(posterior, named_as_fitted(model, data), seed)
    data = prediction.new.data
    expected, exposure, baseline_rate = exposure_at(model, data)
    if (trials := model.arguments.trials) in data:
        refuse_values(data[trials], Rows(data), exposure % 1 > 0, "but trials are whole. Correct it.")

    def summarise(rows: np.ndarray) -> np.ndarray:
        shared, diseases = prediction.without_error(rows), prediction.diseases_at(rows)
        predictor, sizes = shared + prediction.errors(rows), np.nan_to_num(exposure[rows, None])
        values = model.values_for(posterior.values, diseases)
        counts = model.family.draw(
            prediction.rng(rows, COUNTS), sizes, model.family.bounded(predictor, 100.0), values
        )
        parts = [
            tables.summarise_rows(model, posterior.to_log_risk(predictor, diseases), threshold, level),
            tables.summarise_counts(counts, level),
        ]
        if model.quantile is not None:
            parts.append(
                quantiles.summarise_quantiles(posterior.to_log_risk(shared, diseases), threshold, level)
            )
        return np.hstack(parts)

    risks, counts, of_quantile = np.split(prediction.by_chunk(summarise), [6, 9], axis=1)
    fields = [term for term in model.terms if isinstance(term, Matern) and model.area is None]
    places = [name for term in fields for name in term.inputs.columns]
    table = data[
        [column for column in dict.fromkeys([*model.key_columns, *places]) if column in data]
    ].assign(observed=np.nan, expected=tables.shown_expected(model, expected), smr=np.nan)
    table[[*tables.STATISTICS, "p_exceed"]] = risks
    if model.quantile is not None:
        quantiles.blank_infinite_moments(
            table, posterior, np.ones(len(table), dtype=bool), prediction.new.diseases
        )
    tables.add_rates(table, model, baseline_rate, model.overall_of(prediction.new.diseases))
    if not np.isnan(exposure).all():
        table[tables.PREDICTED] = np.where(np.isnan(exposure)[:, None], np.nan, counts)
    if model.quantile is not None:
        table[quantiles.COLUMNS] = of_quantile
    return table


def named_as_fitted(model: Specification, data: pd.DataFrame) -> pd.DataFrame:
    """New rows whose headers may differ from the fitted ones in case or padding."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"Give the new rows as a DataFrame, not as a {type(data).__name__}.")
    given = {folded(column) for column in data.columns}
    wanted = [name for name in model.data.columns if folded(name) in given]
    found = {find_column(data, name, "the new rows"): name for name in wanted}
    return data.rename(columns={old: new for old, new in found.items() if old not in model.data})


def rows_to_come(model: Specification, periods: int | Sequence[object] | pd.DataFrame) -> pd.DataFrame:
    """Each series' latest rows, repeated in the periods asked for."""
    setting = model.setting
    if setting.periods is None or setting.calendar is None:
        raise InputError(
            "A forecast needs a model with periods. Add a term such as rw1(year), or give time=."
        )
    if isinstance(periods, pd.DataFrame):
        time = find_column(periods, str(model.time), "the periods")
        rows = periods.rename(columns={time: model.time})
        _check_ahead(model, with_periods(model, rows, [])[1])
        return rows
    codes = _codes(model, periods)
    labels = setting.calendar.labels(0, int(codes.max()) + 1)[codes]

    n_rows, cohorts = model.n_data_rows, cohort_steps(setting)
    when = pd.Series(setting.periods.codes[:n_rows])
    keys: list[Any] = [np.zeros(n_rows) if setting.areas is None else setting.areas.codes[:n_rows]]
    for name in (name for name in model.key_columns if name not in (model.area, model.time)):
        # A series keeps its age, and so changes its cohort.
        is_cohort = name in cohorts
        keys.append(
            setting.ordered[name].codes[:n_rows] - cohorts[name] * when if is_cohort else model.data[name]
        )
    groups = model.data.groupby(keys, sort=False, dropna=False, observed=True).ngroup()
    last = groups[when == when.groupby(groups).transform("max")].sort_values(kind="stable")
    latest = model.data.loc[last.index].drop(columns=model.columns[model.response])
    notes, inputs = list[str](), model.input_columns
    series = model.row_keys[[name for name in dict.fromkeys([model.area, model.across]) if name]]
    lacking = series.iloc[n_rows:].index[~series.duplicated().to_numpy()[n_rows:]] if model.area else []
    if len(lacking):
        if set(inputs) <= {model.area, model.time, model.across}:
            latest = latest.reindex([*latest.index, *lacking]).assign(
                **{str(name): series[name] for name in series}
            )
        else:
            notes.append(
                "The forecast leaves out the areas without data. To have them, pass the rows to come."
            )
    limits.check(
        "ROWS", len(latest) * len(codes), "The number of rows in the forecast", "Look less far ahead"
    )
    rows = latest.loc[latest.index.repeat(len(codes))]
    ahead = np.tile(codes, len(latest))
    since = ahead - when.reindex(rows.index, fill_value=when.max()).to_numpy()
    for name, rate in cohorts.items():
        rows = rows.assign(**{name: _later_cohorts(model, name, rows.index.to_numpy(), rate * since)})
    rows = rows.reset_index(drop=True).assign(**{str(model.time): np.tile(labels, len(latest))})
    followed, held = list(cohorts), []
    for name in (name for name in inputs if name in rows and name not in (*model.key_columns, *cohorts)):
        if not (model.data[name].groupby(groups).nunique() > latest[name].groupby(last).nunique()).any():
            continue
        if (values := calendar_values(model, name, ahead)) is not None:
            rows[name] = values
            followed.append(name)
        elif min(lag for column, lag in model.parsed.leaves if model.columns[column] == name) < since.max():
            held.append(name)
    if followed:
        notes.append(f"The forecast carries {listing(map(quoted, followed))} on by the calendar.")
    if held:
        listed = listing(map(quoted, held))
        notes.append(f"The forecast holds {listed} at the latest value. To set it, pass the rows to come.")
    announce(notes)
    return rows


def _later_cohorts(model: Specification, name: str, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
    column = model.setting.ordered[name]
    if column.order.labels_at is None:
        raise InputError(
            f"The forecast needs new levels of {quoted(name)}, which cannot be told from its labels. Give it as "
            "numbers, such as each cohort's first year."
        )
    return column.order.labels_at(column.codes[rows] + steps)


def _codes(model: Specification, periods: int | Sequence[object]) -> np.ndarray:
    setting = model.setting
    assert setting.periods is not None and setting.calendar is not None
    first = len(setting.periods.axis)
    if is_whole(periods):
        if not 1 <= int(periods) <= 1000:
            raise InputError(
                f"Forecast from 1 to 1,000 periods ahead, not {periods}. "
                "To name periods, give a list such as [2012]."
            )
        return first + np.arange(int(periods))
    named = [periods] if np.ndim(periods) == 0 else list(periods)  # type: ignore[arg-type]
    codes = pd.unique(np.array([setting.calendar.code(each) for each in named], dtype=int))
    _check_ahead(model, codes)
    return codes


def _check_ahead(model: Specification, codes: np.ndarray) -> None:
    assert model.setting.periods is not None
    axis = model.setting.periods.axis
    if not len(codes) or codes.min() < len(axis):
        raise InputError(
            f"A forecast is for periods after {quoted(axis.labels[-1])}. "
            "For earlier ones use risk() or predict()."
        )
    limits.check(
        "PERIODS", int(codes.max()) + 1, "The number of periods up to the last one", "Look less far ahead"
    )
