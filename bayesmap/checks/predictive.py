"""The predictive checks of a model for areas, and of one for points."""

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from bayesmap.checks import criteria
from bayesmap.checks.criteria import Criterion
from bayesmap.checks.predictions import MANY_ROWS, evenly, predictions_of
from bayesmap.checks.residuals import Residuals, residuals_of
from bayesmap.checks.result import Check, judge
from bayesmap.data.labels import label
from bayesmap.errors import InputError
from bayesmap.results.diseases.levels import row_diseases
from bayesmap.results.posterior import Posterior
from bayesmap.results.protocol import AreaFit
from bayesmap.spec.specification import Specification


def samples_for(total: int, n_rows: int) -> np.ndarray:
    """The checks pool the rows, so the more rows there are, the fewer samples each needs."""
    return evenly(total, int(np.clip(500_000 // n_rows, 150 if n_rows <= MANY_ROWS else 75, 1000)))


def check_fit(fit: AreaFit) -> Check:
    posterior, model = fit.posterior, fit.model
    if not (n_rows := int(model.outcome.informative.sum())):
        raise InputError("The model has no count to check its predictions against. Use check_priors().")
    with threadpool_limits(1, user_api="blas"):
        ranks = residuals_of(
            predictions_of(posterior, samples_for(posterior.n_samples, n_rows)), fit.run.seed
        )
    rows = np.flatnonzero(model.outcome.informative)
    found = criteria.of_counts(ranks, model.family.binary, model.family.continuous) | _patterns(
        model, rows, ranks
    )
    if posterior.has_fields:
        found["area effects"] = _area_effects(posterior, rows)
    keys = model.row_keys.iloc[rows]

    def name_of(place: int) -> str:
        name = model.row_names[rows[place]]
        others = [label(keys[column].iloc[place]) for column in keys if column != model.area]
        return (f"area {name}" if name.isdigit() else name) + f" ({', '.join(others)})" * bool(others)

    return judge(fit, model, ranks, found, keys, name_of)


def _patterns(model: Specification, rows: np.ndarray, ranks: Residuals) -> dict[str, Criterion | None]:
    """The rows of an area in one period are first added up into a cell. Each disease has its own cells."""
    (scores, squares), setting = ranks.normal_moments(), model.setting
    variances = (
        1 + scores**2 - squares
    )  # What the count tells of its score: little, where it is nearly always 0.
    areas, periods = (
        np.zeros(len(rows), np.int64) if grouping is None else grouping.codes[rows].astype(np.int64)
        for grouping in (setting.areas, setting.periods)
    )
    has_periods, diseases = bool(periods.any()), row_diseases(model)[rows]
    # Diseases follow one another with a gap, so that opposite patterns in two of them do not cancel.
    periods = diseases * (periods.max() + 2) + periods
    n_periods = int(periods.max()) + 1
    cells, cell_of = np.unique(areas * n_periods + periods, return_inverse=True)
    values = np.bincount(cell_of, scores) / np.sqrt(np.bincount(cell_of))
    cell_area, cell_period = np.divmod(cells, n_periods)
    found: dict[str, Criterion | None] = {}
    if (adjacency := model.setting.adjacency) is not None:
        links = sparse.coo_array(adjacency[cell_area])
        level = np.bincount(cell_period, values) / np.maximum(np.bincount(cell_period), 1)
        found["spatial"] = criteria.correlation(
            "Moran's I of the residuals"
            + " within periods" * has_periods
            + " of each disease" * bool(diseases.any()),
            values - level[cell_period],
            links_among(cells, links.row, links.col.astype(np.int64) * n_periods + cell_period[links.row]),
        )
    found["areas"] = criteria.between_groups("areas", diseases * (areas.max() + 1) + areas, scores, variances)
    earlier = np.flatnonzero(cell_period < n_periods - 1)
    steps = links_among(cells, earlier, cells[earlier] + 1)
    statistic = "correlation of the residuals from one period to the next"
    found["time"] = criteria.correlation(statistic, values, steps + steps.T, standardise=False)
    found["periods"] = criteria.between_groups("periods", periods, scores, variances) if has_periods else None
    return found


def links_among(cells: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> sparse.csr_array:
    """Links from positions among the sorted `cells` to those of the `targets` that are there."""
    places = np.searchsorted(cells, targets).clip(max=len(cells) - 1)
    there = cells[places] == targets
    return sparse.csr_array((np.ones(there.sum()), (sources[there], places[there])), shape=(len(cells),) * 2)


def _area_effects(posterior: Posterior, rows: np.ndarray) -> Criterion | None:
    """A pattern in effects that an area's rows share leaves no residual: each row predicts the others."""
    model, areas = posterior.model, posterior.model.setting.areas
    if areas is None or (adjacency := model.setting.adjacency) is None:
        return None
    seen = np.unique(areas.codes[rows])
    for term, block in model.blocks:
        if term.axes == (areas.axis,) and term.blocks == (block,) and block.precision.independent:
            if len(seen) == len(rows):
                return None
            few = Posterior(model, posterior.draws.pick(evenly(posterior.n_samples, 100)))
            effects = few.field(block, seen).astype(float)
            return criteria.correlation("Moran's I of the area effects", effects, adjacency[seen][:, seen])
    return None
