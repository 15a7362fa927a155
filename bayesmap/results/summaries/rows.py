"""The rows that a summary is about: some of those that were fitted, or new ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from bayesmap.data.columns import Rows, find_column, has_column
from bayesmap.data.counts import Counts
from bayesmap.data.dimensions import cells_of, combined, first_rows
from bayesmap.data.frames import as_pandas, is_table
from bayesmap.errors import InputError, listing, quoted
from bayesmap.intake.filtering import Condition, conditions
from bayesmap.intake.strata import STANDARDISED
from bayesmap.results.forecast import named_as_fitted
from bayesmap.results.posterior import Posterior
from bayesmap.results.prediction import Prediction
from bayesmap.results.summaries.columns import Columns
from bayesmap.spec.new_rows import exposure_at
from bayesmap.spec.outcome import Outcome
from bayesmap.spec.specification import Specification

#: None for all the fit's rows; a dict, or text such as "year=2020", as in ``where=``; a mask; or a table of rows.
Choice: TypeAlias = Mapping[str, Any] | str | Sequence[Any] | np.ndarray | pd.Series | pd.DataFrame | None

_MADE = (
    "The model made it by adding up strata. For changed rows start from fit.model.data, and for later periods use "
    "bayesmap.expected_counts with the fitted periods' rates=."
)


class Source(Protocol):
    """Where samples come from. A `Posterior` is one."""

    def predictor(self, rows: np.ndarray) -> np.ndarray: ...

    def values_at(self, rows: np.ndarray) -> dict[str, np.ndarray]: ...

    def reading_order(self, rows: np.ndarray) -> np.ndarray: ...

    def regions_at(self, rows: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class RowSet:
    """Rows with their samples. Its methods take positions among these rows."""

    posterior: Posterior
    source: Source
    places: np.ndarray  #: in the source
    outcome: Outcome
    areas: np.ndarray | None
    periods: np.ndarray | None
    columns: Columns
    #: The table of new rows, or None for fitted ones.
    given: pd.DataFrame | None = None
    scope: tuple[str, ...] = ()  #: the conditions that chose fitted rows, in words
    diseases: np.ndarray | None = None  #: each row's code, in a model with ``across=``

    def __len__(self) -> int:
        return len(self.places)

    @property
    def model(self) -> Specification:
        return self.posterior.model

    @property
    def notes(self) -> list[str]:
        return self.columns.notes

    @property
    def has_data(self) -> np.ndarray:
        """False for the areas that are on the map alone."""
        return (self.places < self.model.n_data_rows) | (self.given is not None)

    def column(self, name: str) -> pd.Series:
        if self.given is None:
            return self.columns.of_rows(name).iloc[self.places].reset_index(drop=True)
        if has_column(self.given, name):
            return self.given[find_column(self.given, name, "the groups")]
        return self.spread(self.columns.of_areas(name))

    def spread(self, of_areas: pd.Series) -> pd.Series:
        """Each row's value, from one for each area."""
        if self.areas is None:
            raise InputError(f"The new rows need the column {quoted(self.model.area)}. Add it.")
        return of_areas.reindex(self.areas).reset_index(drop=True)

    def describe(self, chosen: np.ndarray) -> str:
        """Names the rows of a mask in a message."""
        if self.given is not None:
            return Rows(self.given, self.model.area if self.model.area in self.given else None).describe(
                chosen
            )
        return Rows(self.model.row_keys.reset_index(drop=True), self.model.area).describe(self.places[chosen])

    def predictor(self, chunk: np.ndarray) -> np.ndarray:
        return self.source.predictor(self.places[chunk])

    def risk(self, predictor: np.ndarray, chunk: np.ndarray) -> np.ndarray:
        diseases = None if self.diseases is None else self.diseases[chunk]
        return self.model.family.shown(self.posterior.to_log_risk(predictor, diseases))

    def values(self, chunk: np.ndarray) -> dict[str, np.ndarray]:
        return self.source.values_at(self.places[chunk])


def row_sets(
    posterior: Posterior,
    choices: Sequence[Choice],
    columns: Columns,
    predict: Callable[[pd.DataFrame], "Predicted"],
) -> list[RowSet]:
    """The rows of each choice. Sets of new rows share the draws of any period or level that was not fitted."""
    model = posterior.model
    tables = {
        number: named_as_fitted(model, as_pandas(each)).reset_index(drop=True)
        for number, each in enumerate(choices)
        if is_table(each)
    }
    if any(table.empty for table in tables.values()):
        raise InputError("Give the new rows as a DataFrame with at least one row.")
    frames, sources = list(tables.values()), {}
    keys = [table[[name for name in model.key_columns if name in table]] for table in frames]
    if all(
        each.equals(keys[0]) for each in keys
    ):  # The same rows, changed: one seed gives them the same draws.
        sources = {number: (predict(table), np.arange(len(table))) for number, table in tables.items()}
    else:
        together, ends = predict(pd.concat(frames, ignore_index=True)), np.cumsum(list(map(len, frames)))
        for (number, table), end in zip(tables.items(), ends, strict=True):
            sources[number] = together, np.arange(end - len(table), end)
    return [
        _new_rows(posterior, *sources[number], columns)
        if number in tables
        else fitted_rows(posterior, each, columns)
        for number, each in enumerate(choices)
    ]


def fitted_rows(posterior: Posterior, choice: Choice, columns: Columns) -> RowSet:
    model, setting = posterior.model, posterior.model.setting
    is_text = isinstance(choice, list | tuple) and all(isinstance(each, str) for each in choice)
    if choice is None or is_text or isinstance(choice, str | Mapping):
        wanted = conditions(choice, "rows=")  # type: ignore[arg-type]
        mask, scope = _meeting(model, wanted, columns), tuple(_in_words(model, each) for each in wanted)
    else:
        mask, scope = _checked_mask(model, choice), ()
    if not len(places := np.flatnonzero(mask)):
        raise InputError("No row meets all that is asked of it. Choose a combination that is in the data.")
    areas, periods, diseases = (
        None if each is None else each.codes[places]
        for each in (setting.areas, setting.periods, setting.diseases)
    )
    return RowSet(
        posterior,
        posterior,
        places,
        model.outcome.take(places),
        areas,
        periods,
        columns,
        None,
        scope,
        diseases,
    )


def _in_words(model: Specification, condition: Condition) -> str:
    values = (
        listing(condition.values, most=3) if condition.equal else f"not {listing(condition.values, most=3)}"
    )
    return values if condition.column == model.time else f"{model.captions.label(condition.column)} {values}"


def _meeting(model: Specification, wanted: list[Condition], columns: Columns) -> np.ndarray:
    met, periods, calendar = np.ones(model.n_rows, dtype=bool), model.setting.periods, model.setting.calendar
    for condition in wanted:
        if condition.column.endswith(("<", ">")):
            raise InputError(
                "rows= takes only = and !=. Give the values, as in {'year': range(2010, 2020)}, or a mask."
            )
        column = columns.of_rows(condition.column)
        if column.name == model.time and periods is not None and calendar is not None:
            # A period is found in any spelling.
            column = pd.Series(periods.axis.labels[periods.codes].astype(str), name=column.name)
            codes = map(calendar.code, condition.values)
            condition = replace(condition, values=tuple(str(calendar.labels(at, at + 1)[0]) for at in codes))
        met &= condition.met(column.to_frame(), columns.notes, "rows=")
    return met


def _checked_mask(model: Specification, choice: Any) -> np.ndarray:
    mask = np.asarray(
        choice.fillna(False).to_numpy(bool) if str(getattr(choice, "dtype", "")) == "boolean" else choice
    )
    if mask.dtype != bool or mask.ndim != 1:
        raise InputError(
            "Choose rows with a dict such as {'year': 2020}, with True or False for each row, or as a DataFrame."
        )
    if len(mask) not in (model.n_rows, model.n_data_rows):
        raise InputError(
            f"The mask has {len(mask):,} values, but the fit has {model.n_rows:,} rows. Make it from fit.risk()."
        )
    index = choice.index if isinstance(choice, pd.Series) else pd.RangeIndex(0)
    if index.dtype.kind == "i" and not index.is_monotonic_increasing and set(index) == set(range(len(mask))):
        raise InputError(
            "The mask's index is out of order, so it is unclear which rows it means. If it comes from a sorted "
            "fit.risk(), add .sort_index(). If it is in the order of the fitted data, add .to_numpy()."
        )
    return np.pad(mask, (0, model.n_rows - len(mask)))


class Predicted:
    """The samples of new rows. In a fit by regions, each row comes from the posterior of its own region."""

    def __init__(
        self, posterior: Posterior, data: pd.DataFrame, parts: list[tuple[Prediction, np.ndarray]]
    ) -> None:
        self._posterior, self._parts = posterior, [prediction for prediction, _ in parts]
        self._owners = np.empty((2, len(data)), dtype=int)
        for number, (_, rows) in enumerate(parts):
            self._owners[0, rows], self._owners[1, rows] = number, np.arange(len(rows))
        self.new = self._parts[0].new if posterior.is_joint else posterior.model.new_rows(data)[0]
        #: For each row, the first with the same area, period and strata, among the fitted rows and then these.
        self.cells = self._first_with_same_keys()
        #: The same, if that is a fitted row, and otherwise -1.
        self.fitted = np.where(self.cells < posterior.model.n_data_rows, self.cells, -1)

    def _first_with_same_keys(self) -> np.ndarray:
        model, new, n_rows = self._posterior.model, self.new, self._posterior.model.n_data_rows
        ours, theirs = model.data[model.key_columns], new.data
        if model.family.binary or not model.key_columns or not set(ours) <= set(theirs):
            return n_rows + np.arange(len(theirs))
        strata = [name for name in ours if name not in (model.area, model.time)]
        keys = (
            [cells_of(pd.concat([ours[strata], theirs[strata]], ignore_index=True), strata)] if strata else []
        )
        for grouping, codes in (model.setting.areas, new.areas), (model.setting.periods, new.periods):
            keys += [] if grouping is None or codes is None else [np.r_[grouping.codes[:n_rows], codes]]
        cells = combined(keys, n_rows + len(theirs))
        return first_rows(cells)[cells[n_rows:]]

    def predictor(self, rows: np.ndarray) -> np.ndarray:
        posterior, (owner, own_row) = self._posterior, self._owners[:, rows]
        result = np.empty((len(rows), posterior.n_samples))
        for number in np.unique(owner):
            result[owner == number] = self._parts[number].without_error(own_row[owner == number])
        if errors := [block for _, block in posterior.model.blocks if block.quantile]:
            # A fitted row keeps its own error, whatever else is changed in it.
            if len(same := self.fitted[rows][is_same := self.fitted[rows] >= 0]):
                result[is_same] += posterior.predictor(same) - posterior.predictor(same, errors)
            for place in np.flatnonzero(~is_same):
                result[[place]] += self._parts[owner[place]].errors(own_row[[place]])
        return result

    def values_at(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        values = [part.posterior.values for part in self._parts]
        if len(values) == 1:
            return self._posterior.model.values_for(values[0], self._parts[0].diseases_at(rows))
        return {
            name: np.array([values[owner][name] for owner in self.regions_at(rows)]) for name in values[0]
        }

    def reading_order(self, rows: np.ndarray) -> np.ndarray:
        return np.argsort(self.regions_at(rows), kind="stable")

    def regions_at(self, rows: np.ndarray) -> np.ndarray:
        return self._owners[0, rows]


def _new_rows(posterior: Posterior, source: Predicted, places: np.ndarray, columns: Columns) -> RowSet:
    model, new = posterior.model, source.new
    data = new.data.iloc[places].reset_index(drop=True)
    expected, exposure, baseline_rate = exposure_at(model, data)
    if np.isnan(expected).all():
        sizes = model.arguments
        offset = model.parsed.offset.calculation.columns if model.parsed.offset else ()
        name = sizes.expected or next(iter(offset), None) or sizes.trials or sizes.population
        is_made = any(note.startswith(STANDARDISED) for note in model.notes)
        raise InputError(
            f"The new rows need the column {quoted(name)}, by which they are weighed. {_MADE if is_made else 'Add it.'}"
        )
    unknown = np.full(len(data), np.nan)
    areas, periods, diseases = (
        None if each is None else each[places] for each in (new.areas, new.periods, new.diseases)
    )
    outcome = replace(
        model.outcome,
        overall=model.overall_of(diseases),
        counts=Counts(unknown, unknown),
        expected=expected,
        exposure=exposure,
        baseline_rate=baseline_rate,
    )
    return RowSet(posterior, source, places, outcome, areas, periods, columns, data, diseases=diseases)
