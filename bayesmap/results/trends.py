"""A panel over time: the risk of an area or of the whole map by period, and the parts of the log risk."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesmap.data.ids import match_ids
from bayesmap.errors import InputError, listing, quoted
from bayesmap.results import tables
from bayesmap.results.diseases.levels import Where, diseases_of, picked, row_diseases
from bayesmap.results.effects import beside
from bayesmap.results.forecast import rows_to_come
from bayesmap.results.posterior import Posterior
from bayesmap.results.prediction import Prediction
from bayesmap.results.totals import mean_risks
from bayesmap.spec.new_rows import exposure_at
from bayesmap.spec.specification import Specification
from bayesmap.terms.covariates.varying import Varying
from bayesmap.terms.description import Grouping, Term

#: The mean is left out, since under a quantile model it can be infinite.
BAND = ["lower", "median", "upper"]

Ahead: TypeAlias = int | Sequence[object] | pd.DataFrame


def periods_of(model: Specification) -> Grouping:
    if model.setting.periods is None:
        raise InputError("This model has no periods. Add a term such as rw1(year), or give time=.")
    return model.setting.periods


def find_area(model: Specification, area: object) -> int:
    """An area's place on the model's axis of areas, from its id or else its name."""
    if (areas := model.setting.areas) is None:
        raise InputError("This model has no areas. Leave the area out, or build the model with area=.")
    try:
        return int(match_ids(pd.Series([area], name="area"), areas.axis.labels.tolist(), [])[0])
    except InputError:
        named = np.unique(areas.codes[[name == area for name in model.row_names]])
        if len(named) == 1:
            return int(named[0])
        fault = "Several areas are called" if len(named) else "No area has the id or name"
        raise InputError(
            f"{fault} {quoted(area)}. Give an id, such as {quoted(areas.axis.labels[0])}."
        ) from None


def trend_table(
    posterior: Posterior, area: object, forecast: Ahead | None, level: float, seed: int, where: Where = None
) -> pd.DataFrame:
    """A row for every period, empty where there are no data, and so for each disease in turn. See `Fit.trend`."""
    model, diseases = posterior.model, diseases_of(posterior.model)
    periods_of(model)
    prediction = None if forecast is None else Prediction(posterior, rows_to_come(model, forecast), seed)
    parts = {code: _trend(posterior, area, prediction, level, code) for code in picked(model, where)}
    if diseases is None:
        return parts[0]
    whole = pd.concat(parts.values())
    values = [diseases.values[code] for code, part in parts.items() for _ in range(len(part))]
    return beside(pd.DataFrame({diseases.column: values}), whole.reset_index(drop=True)).set_axis(whole.index)


def _trend(
    posterior: Posterior, area: object, prediction: Prediction | None, level: float, disease: int
) -> pd.DataFrame:
    model, outcome, periods = posterior.model, posterior.model.outcome, periods_of(posterior.model)
    place, areas = None if area is None else find_area(model, area), model.setting.areas
    is_wanted = outcome.informative if areas is None or place is None else areas.codes == place
    rows = np.flatnonzero(is_wanted & (row_diseases(model) == disease))
    rows = rows[posterior.reading_order(rows)]
    codes = periods.codes[rows]
    observed = np.where(outcome.counts.exact, outcome.counts.low, np.nan)[rows]
    table = pd.DataFrame({"observed": np.bincount(codes, observed)})
    table["expected"] = np.bincount(codes, outcome.expected[rows])
    table["smr"] = table["observed"] / table["expected"].where(table["expected"] > 0)
    if model.family.continuous:  # Its values are averaged, where counts are added up.
        table["observed"], table["expected"] = table["smr"], outcome.origin
    past = _pooled(posterior, posterior.log_risk, rows, codes, outcome.expected[rows], level)
    table = table.join(past, how="right").reindex(range(len(periods.axis)))

    if prediction is not None:
        new, expected = prediction.new, exposure_at(model, prediction.new.data)[0]
        rows = np.arange(len(expected))
        subject = [area] * (place is not None)
        if (diseases := diseases_of(model)) is not None:
            rows = rows[new.diseases == disease]
            subject.append(diseases.names[disease])
        if place is not None:
            rows = rows[new.required(new.areas, "the areas")[rows] == place]
        if not len(rows):
            raise InputError(
                f"The forecast has no row for {listing(map(quoted, subject))}. Pass its rows to come as forecast=."
            )
        codes = new.required(new.periods, "the periods")[rows]
        ahead = _pooled(posterior, prediction.log_risk, rows, codes, expected[rows], level)
        table = table.reindex(range(new.n_periods))
        table.loc[ahead.index, BAND] = ahead
        table["forecast"] = table.index >= len(periods.axis)
    assert model.setting.calendar is not None
    return table.set_axis(model.setting.calendar.labels(0, len(table)).rename(model.time))


def _pooled(
    posterior: Posterior,
    log_risk: Callable[[np.ndarray], np.ndarray],
    rows: np.ndarray,
    codes: np.ndarray,
    expected: np.ndarray,
    level: float,
) -> pd.DataFrame:
    """The `BAND` of each period's mean risk, weighted by the expected counts, or evenly if it has none."""
    if not len(rows):
        return pd.DataFrame(columns=BAND, dtype=float)
    present, places = np.unique(codes, return_inverse=True)
    figures = mean_risks(posterior, log_risk, rows, places, expected, partial(tables.summarise, level=level))
    return pd.DataFrame(figures[:, 2:], index=present, columns=BAND)


@dataclass(frozen=True, eq=False)
class Component:
    """The factor by which some terms multiply the risk (or the odds), in each area, period or cell.

    For a continuous outcome it is what they add.
    """

    terms: list[str]
    #: The `BAND`, indexed by the code of the area or period, or for a cell by area × periods + period.
    factors: pd.DataFrame


def components(posterior: Posterior, level: float = 0.95, disease: int = 0) -> dict[str, Component]:
    """One disease's "spatial", "temporal" and "interaction" parts, if it has them. Covariates are in none."""
    model, periods = posterior.model, periods_of(posterior.model)
    kinds = {"temporal": periods.codes}
    if (areas := model.setting.areas) is not None:
        cells = areas.codes * len(periods.axis) + periods.codes
        kinds = {"spatial": areas.codes, **kinds, "interaction": cells}
    members: dict[str, list[Term]] = {kind: [] for kind in kinds}
    rows = np.flatnonzero(row_diseases(model) == disease)
    fitted = rows[rows < model.n_data_rows]
    for term in (term for term in model.terms if term.design[fitted].nnz):
        fitting = [kind for kind, codes in kinds.items() if _follows(term, fitted, codes[fitted])]
        by_cell = len(term.axes) == 2 or isinstance(term, Varying) or term.blocks[0].quantile is not None
        if fitting and (fitting[0] != "interaction" or by_cell):
            members[fitting[0]].append(term)
    return {
        kind: _component(posterior, terms, rows, kinds[kind][rows], level)
        for kind, terms in members.items()
        if terms
    }


def _follows(term: Term, rows: np.ndarray, codes: np.ndarray) -> bool:
    """Whether all the rows with one code have the same effect."""
    _, first, places = np.unique(codes, return_index=True, return_inverse=True)
    return not (term.design[rows] != term.design[rows[first[places]]]).nnz


def _component(
    posterior: Posterior, terms: list[Term], rows: np.ndarray, codes: np.ndarray, level: float
) -> Component:
    def band(chunk: np.ndarray) -> np.ndarray:
        effect = np.sum([posterior.applied(term.design[chunk], term.blocks) for term in terms], axis=0)
        return posterior.model.family.shown(tables.summarise(effect, level)[:, 2:])

    present, first = np.unique(codes, return_index=True)
    factors = pd.DataFrame(posterior.by_chunk(band, rows[first]), index=present, columns=BAND)
    return Component([term.name for term in terms], factors)
