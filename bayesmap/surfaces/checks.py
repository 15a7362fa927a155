"""The predictive checks of a model for points."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmap.checks import criteria
from bayesmap.checks.idata_groups import as_groups, check_room
from bayesmap.checks.predictions import Predictions, evenly
from bayesmap.checks.predictive import links_among, samples_for
from bayesmap.checks.residuals import residuals_of
from bayesmap.checks.result import Check, judge
from bayesmap.families.catalogue import FAMILIES
from bayesmap.inference.likelihood import _BINOMIAL, Likelihood
from bayesmap.terms.setting import storable

if TYPE_CHECKING:
    from bayesmap.surfaces.posterior import SampledSurface

_NEAREST = 8


def check_surface(surface: "SampledSurface") -> Check:
    """People at one address are added up, and an address's neighbours are the eight nearest."""
    from scipy.spatial import KDTree

    predictions = surface_predictions(surface)
    ranks = residuals_of(predictions, surface.run.seed)
    places, place_of = np.unique(surface.points.xy, axis=0, return_inverse=True)
    values = np.bincount(place_of.ravel(), ranks.normal_moments()[0]) / np.sqrt(np.bincount(place_of.ravel()))
    found = criteria.of_counts(ranks, binary=True)
    if len(places) > _NEAREST:
        nearest = KDTree(places).query(places, _NEAREST + 1)[1][:, 1:]
        numbers = np.arange(len(places))
        links = links_among(numbers, np.repeat(numbers, _NEAREST), nearest.ravel())
        found["spatial"] = criteria.correlation("Moran's I of the residuals", values, links)
    keys = pd.DataFrame(index=pd.RangeIndex(len(ranks.pit)))
    return judge(surface, None, ranks, found, keys, lambda row: f"row {row + 1}")


def surface_predictions(surface: "SampledSurface", wanted: int | None = None) -> Predictions:
    points, adjustment, total = surface.points, surface.adjustment, surface.run.chains * surface.run.draws
    picked = samples_for(total, len(points.case)) if wanted is None else evenly(total, wanted)
    chains, draws = np.divmod(picked, surface.run.draws)
    samples = {name: values[chains, draws][None] for name, values in surface.samples.items()}
    slopes = np.array([samples[name].ravel() for name in adjustment.names]).reshape(-1, len(picked))
    pieces = np.array_split(points.xy, -(-len(points.xy) * len(picked) // 500_000))
    logits = np.vstack([surface.model.logits(samples, xy) for xy in pieces]) + adjustment.design @ slopes
    case = points.case.astype(float)
    trials, disease = np.ones(len(case)), np.zeros(len(case), np.uint32)
    counts = Likelihood(_BINOMIAL, case, case, trials, np.empty(0, int), np.empty((3, 0)), disease)
    return Predictions.plain(FAMILIES["bernoulli"], counts, np.zeros(len(picked)), logits.T.clip(-30, 30))


def surface_groups(surface: "SampledSurface") -> dict[str, Any]:
    import xarray

    run, case, name = surface.run, surface.points.case, storable(surface.points.case_column)
    check_room(32 * run.chains * run.draws * len(case))
    predictions, labels = surface_predictions(surface, run.chains * run.draws), {"row": np.arange(len(case))}
    drawn = predictions.replicates(np.random.default_rng([run.seed, 3]))
    groups = as_groups((run.chains, run.draws), [(name, "row", drawn, predictions.log_likelihood)], labels)
    return groups | {"observed_data": xarray.Dataset({name: ("row", case.astype(np.int64))}, labels)}
