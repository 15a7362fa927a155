"""Which figures a fit and its tables get, in the report and as files for a journal."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from bayesmap.errors import DataWarning
from bayesmap.report.figures import funnel, intervals
from bayesmap.report.figures.diseases import correlation_size, plot_correlations
from bayesmap.report.figures.journal import save_figure
from bayesmap.report.figures.maps import picture, plot_map
from bayesmap.report.figures.outlines import Outlines
from bayesmap.report.publishing.estimates import Estimates
from bayesmap.report.rows import has_outlines, layer_columns
from bayesmap.results.diseases.levels import diseases_of
from bayesmap.results.summaries.columns import Columns, Join
from bayesmap.results.summaries.groups import By, places_among
from bayesmap.spec.specification import Specification

_MOST_IN_A_FOREST, _MAP_WIDTH = 20, 5.0


@dataclass(frozen=True, eq=False)
class Plot:
    """What draws on ``ax=``, and the size in inches that it needs."""

    draw: Callable[..., Any]
    size: tuple[float, float]

    def picture(self) -> str:
        return picture(lambda ax: self.draw(ax=ax), self.size)

    def save(self, path: Path) -> None:
        from matplotlib.figure import Figure

        save_figure(self.draw(ax=Figure(self.size, layout="constrained").subplots()), path)


def last_period(model: Specification) -> dict[str, object]:
    """As ``where=`` takes it; empty without periods."""
    if (periods := model.setting.periods) is None:
        return {}
    return {str(model.time): model.data[model.time].iloc[periods.codes[: model.n_data_rows].argmax()]}


def fit_plots(fit: Any, threshold: float) -> dict[str, Plot]:
    """The covariates' effects, and the areas' risks in the last period, for the first of any diseases."""
    model, found, where = fit.model, {}, last_period(fit.model)
    if (diseases := diseases_of(model)) is not None:
        where[diseases.column] = diseases.values[0]
        if fit.posterior.has_fields:
            term = fit.correlations().get("term", [None])[0]
            found["correlations"] = Plot(
                partial(plot_correlations, fit, term), correlation_size(len(diseases))
            )
    if model.slopes and fit.posterior.is_joint:
        size = intervals.forest_size(len(model.slopes), 3 if model.captions.labels else 2)
        found["forest"] = Plot(partial(intervals.plot_covariates, fit), size)
    if model.area is None:
        return found
    with warnings.catch_warnings(
        action="ignore", category=DataWarning
    ):  # The fit has already given its notes.
        shown = Estimates.of(fit, intervals.by_area(fit, where), threshold=threshold)
    if has_outlines(model):
        options = {"table": shown.table} if set(layer_columns(model)) - set(where) else {"where": where}
        found["map"] = _map(fit, threshold=threshold, **options)
    if shown.table["smr"].notna().any() and (model.arguments.se or not model.family.continuous):
        found["funnel"] = Plot(partial(funnel.plot_funnel, shown), funnel.SIZE)
    return found | {"caterpillar": _caterpillar(shown, intervals.MOST_NAMED)}


def table_plots(fit: Any, whole: Estimates, by: By, join: Join, most_named: int) -> dict[str, Plot]:
    """A table's map and its chart of intervals, for its last period or stratum."""
    found, table = {}, whole.table
    places = list(places_among(whole.keys, Columns(fit.model, join), by))
    latest = {key: table[key].iloc[-1] for key in whole.keys} | last_period(fit.model)
    where = {key: latest[key] for key in whole.keys if places and key not in places}
    if places and has_outlines(fit.model):
        found["map"] = _map(fit, table=table, by=by, join=join, threshold=whole.threshold, where=where)
    if len((shown := whole.where(where)).table) > _MOST_IN_A_FOREST:
        return found | {"intervals": _caterpillar(shown, most_named)}
    return found | {
        "intervals": Plot(partial(intervals.plot_forest, shown), intervals.forest_size(len(shown.table)))
    }


def _map(fit: Any, **options: Any) -> Plot:
    size = _MAP_WIDTH, _MAP_WIDTH * min(Outlines(fit.model).shape, 1.3) + 1.2
    return Plot(partial(plot_map, fit, uncertainty=True, **options), size)


def _caterpillar(shown: Estimates, most_named: int) -> Plot:
    draw = partial(intervals.plot_caterpillar, shown, most_named=most_named)
    return Plot(draw, intervals.caterpillar_size(len(shown.table), most_named))
