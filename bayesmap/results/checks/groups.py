"""The replicates and the log likelihood, as groups of `Fit.idata`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmap import limits
from bayesmap.models.observed import observed_variables
from bayesmap.results.checks.predictions import predictions_of
from bayesmap.results.checks.predictive import surface_predictions
from bayesmap.results.checks.residuals import of_rows
from bayesmap.results.fit import Fit
from bayesmap.results.variables import coordinates
from bayesmap.terms.setting import storable
from bayesmap.versions import add_groups

if TYPE_CHECKING:
    import xarray

    from bayesmap.results.sampled_surface import SampledSurface

_ATTRIBUTES = {
    "own_effects": "Each row's own random effect is drawn afresh, or integrated out, given the rest."
}
_ROWS_AT_ONCE = 100
_SUBJECT = "The number of bytes that the replicates in idata need"
_CURE = "Use check() and compare(), which need no idata"


def add_predictive_groups(fit: Any, idata: Any) -> None:
    """A group that is already there, perhaps the user's own, is kept."""
    if not (hasattr(idata, "log_likelihood") and hasattr(idata, "posterior_predictive")):
        groups = fit_groups(fit) if isinstance(fit, Fit) else surface_groups(fit)
        add_groups(idata, {name: group for name, group in groups.items() if not hasattr(idata, name)})


def fit_groups(fit: Fit) -> dict[str, "xarray.Dataset"]:
    """For suppressed counts, a replicate is whether a new count falls in the range."""
    posterior = fit.posterior
    rows = np.flatnonzero(fit.model.outcome.informative)
    limits.check("DRAW_BYTES", 44 * posterior.n_samples * len(rows), _SUBJECT, _CURE)
    made = predictions_of(posterior, np.arange(posterior.n_samples))
    replicates, logs = np.empty(made.centre.shape, np.int64), made.log_likelihood
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        part, rng = slice(start, start + _ROWS_AT_ONCE), np.random.default_rng([fit.run.seed, 3, start])
        replicates[:, part] = of_rows(made, part).replicates(rng)
    variables, counts, observed = [], made.counts, observed_variables(fit.model)
    for each in observed:
        places = np.searchsorted(rows, each.rows)
        drawn = replicates[:, places]
        if each.in_range:
            drawn = 1 * ((drawn >= counts.low[places]) & (drawn <= counts.high[places]))
        variables.append((each.name, each.axis.name, drawn, logs[:, places].astype(float)))
    return _datasets(posterior.shape, variables, coordinates([each.axis for each in observed]))


def surface_groups(surface: "SampledSurface") -> dict[str, "xarray.Dataset"]:
    import xarray

    run, case, name = surface.run, surface.points.case, storable(surface.points.case_column)
    needed = 32 * run.chains * run.draws * len(case)
    limits.check("DRAW_BYTES", needed, _SUBJECT, _CURE)
    predictions, labels = surface_predictions(surface, run.chains * run.draws), {"row": np.arange(len(case))}
    drawn = predictions.replicates(np.random.default_rng([run.seed, 3]))
    groups = _datasets((run.chains, run.draws), [(name, "row", drawn, predictions.log_likelihood)], labels)
    return groups | {"observed_data": xarray.Dataset({name: ("row", case.astype(np.int64))}, labels)}


def _datasets(
    shape: tuple[int, int], variables: Iterable[tuple[str, str, np.ndarray, np.ndarray]], labels: dict
) -> dict[str, "xarray.Dataset"]:
    import xarray

    labels = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1]), **labels}
    groups: dict[str, dict] = {"posterior_predictive": {}, "log_likelihood": {}}
    for name, dimension, *arrays in variables:
        for group, values in zip(groups.values(), arrays, strict=True):
            group[name] = ("chain", "draw", dimension), np.reshape(values, (*shape, -1))
    return {title: xarray.Dataset(group, labels, _ATTRIBUTES) for title, group in groups.items()}
