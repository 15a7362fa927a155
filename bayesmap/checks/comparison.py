"""Models of the same counts, compared by how well each predicts a count from the others."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayesmap.checks.integration import evaluated
from bayesmap.checks.methods import Checkable
from bayesmap.checks.predictions import Predictions, Predictor, evenly, family_parameter
from bayesmap.data.labels import label
from bayesmap.errors import InputError, counted, quoted, warn
from bayesmap.inference.likelihood import constants, likelihood_of
from bayesmap.results.posterior import Posterior
from bayesmap.spec.specification import Specification
from bayesmap.versions import without_notices

#: Above this Pareto k, importance sampling is not to be trusted (Vehtari and others 2024).
HIGH_K = 0.7
_MOST_VALUES, _FEWEST_SAMPLES, _NEEDED_SAMPLES = 20_000_000, 400, 100
_BATCHES = 20


class ComparisonWarning(UserWarning):
    """Some leave-one-out scores are unreliable."""


@dataclass(frozen=True, eq=False)
class Scores:
    """A fit's leave-one-out log predictive probability of each count, and its classical criteria."""

    elpd: np.ndarray
    monte_carlo_error: np.ndarray
    pareto_k: np.ndarray
    total_error: float  #: the Monte Carlo error of the sum
    criteria: dict[str, float]


def compare(fits: Mapping[str, Checkable]) -> pd.DataFrame:
    """Rank fits to the same counts by leave-one-out cross-validation, the best first.

    Each row's own random effect is integrated out before Pareto-smoothed importance sampling (Li and others
    2016; Vehtari and others 2016), without which the method fails for models of this kind.

    Parameters
    ----------
    fits
        By name, as in ``{"independent": one, "spatial": other}``.

    Returns
    -------
    DataFrame
        Indexed by name. ``elpd_loo`` is the summed log predictive probability, and higher is better, with
        its standard error ``se`` and Monte Carlo error ``mcse``. ``elpd_diff`` is the distance behind the
        best, with its standard error ``dse``. ``p_loo`` is the effective number of parameters, and
        ``high_k`` counts the rows whose score is unreliable. ``waic`` and ``dic``, with ``p_waic`` and
        ``p_dic``, are on the deviance scale, where lower is better, and are conditional on the random
        effects.
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError('Give the fits as a dict by name, as in compare({"plain": one, "spatial": other}).')
    for name, fit in fits.items():
        if not isinstance(fit, Checkable):
            raise InputError(
                f"{quoted(name)} is a {type(fit).__name__}, but compare() takes Bayesian fits. Call fit()."
            )
        if fit.run.chains * fit.run.draws < _NEEDED_SAMPLES:
            raise InputError(f"{quoted(name)} has under {_NEEDED_SAMPLES} draws. Fit it with more draws.")
    if len({fit._is_continuous for fit in fits.values()}) > 1:
        raise InputError(
            "A continuous family is scored by densities and a family of counts by probabilities, so their fits "
            "cannot be compared. Compare fits of one kind."
        )
    orders = _aligned(fits)
    scores = {name: leave_one_out(fit) for name, fit in fits.items()}
    pointwise = {name: each.elpd[orders[name]] for name, each in scores.items()}
    names = sorted(fits, key=lambda name: -pointwise[name].sum())
    best, rows = pointwise[names[0]], []
    for name in names:
        own, each = pointwise[name], scores[name]
        row = {"elpd_loo": own.sum(), "se": _error_of_sum(own), "mcse": each.total_error}
        row |= {"elpd_diff": (best - own).sum(), "dse": _error_of_sum(best - own)}
        rows.append(row | each.criteria | {"high_k": int((each.pareto_k > HIGH_K).sum())})
    table = pd.DataFrame(rows, index=pd.Index(names, name="model", tupleize_cols=False))
    if set(statuses := [fits[name].diagnose().status for name in names]) != {"converged"}:
        table["status"] = statuses
    for name, high in table["high_k"].items():
        if high > 0.05 * len(best):
            warn(
                f"The score of {quoted(name)} is unreliable in {counted(high, 'row')} of {len(best):,}, and "
                "probably too good. Each of those counts sways the fit too much to be left out.",
                ComparisonWarning,
            )
    return table


def leave_one_out(fit: Checkable) -> Scores:
    """The scores of the rows that have a count, in their order."""
    logs, classical = fit._log_likelihoods()
    elpd, pareto_k, influence = zip(*map(_smoothed, logs.T), strict=True)
    fitted, p_waic, mean, at_mean = classical.sum(axis=0)
    criteria = {"p_loo": fitted - sum(elpd), "waic": -2 * (fitted - p_waic), "p_waic": p_waic}
    criteria |= {"dic": 2 * at_mean - 4 * mean, "p_dic": 2 * (at_mean - mean)}
    errors = np.sqrt(_BATCHES) * np.std(influence, axis=1, ddof=1)
    return Scores(
        np.array(elpd), errors, np.array(pareto_k), _error_of_sum(np.sum(influence, axis=0)), criteria
    )


def affordable_samples(n_rows: int) -> int:
    return max(_MOST_VALUES // n_rows, _FEWEST_SAMPLES)


def integrated_log_likelihoods(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """Those of the rows with a count, as (sample, row), and the rows' `classical_criteria`."""
    n_rows = int(posterior.model.outcome.informative.sum())
    samples = evenly(posterior.n_samples, affordable_samples(n_rows))
    logs, classical = np.empty((len(samples), n_rows), np.float32), np.empty((n_rows, 4))
    for part, own, places in posterior.pieces():
        classical[places] = _fill(logs, places, Predictor(part, samples), own)
    return logs, classical


def _fill(logs: np.ndarray, places: Any, predictor: Predictor, own: Any) -> np.ndarray:
    """Put the integrated log likelihoods of its `own` rows in their `places`, and give their `classical_criteria`."""
    posterior, model = predictor.posterior, predictor.posterior.model

    def keep(slab: slice, part: Predictions) -> None:
        logs[slab, places] = part.log_likelihood[:, own]

    def conditional(rows: np.ndarray) -> np.ndarray:
        counts, parameter = likelihood_of(model, rows), family_parameter(posterior)
        return classical_criteria(
            Predictions.plain(model.family, counts, parameter, posterior.predictor(rows).T)
        )

    list(predictor.map(keep))
    return posterior.by_chunk(conditional, predictor.rows[own])


def _smoothed(logs: np.ndarray) -> tuple[float, float, np.ndarray]:
    """One row's score, its Pareto k, and what each batch of consecutive samples adds to its error."""
    with without_notices():
        from arviz_stats.base import array_stats

    logs = logs.astype(float)
    # Weights that hardly vary need no smoothing, and a tail of equal weights cannot be fitted.
    weights, pareto_k = -logs - np.logaddexp.reduce(-logs), 0.0
    if np.ptp(logs) > 0.01 and np.ptp(np.partition(logs, 19)[:20]):
        with np.errstate(all="ignore"):
            smoothed, fitted_k = array_stats.psislw(logs)
        weights, pareto_k = (smoothed, float(fitted_k)) if np.isfinite(smoothed).all() else (weights, np.inf)
    elpd = float(np.logaddexp.reduce(weights + logs))
    parts = np.exp(weights + logs - elpd) - np.exp(weights)
    return elpd, pareto_k, np.add.reduceat(parts, np.arange(_BATCHES) * len(logs) // _BATCHES)


def classical_criteria(made: Predictions) -> np.ndarray:
    """By row: the log mean likelihood, the log likelihood's variance and mean, and its value at the mean."""
    logs, counts = made.log_likelihood, made.counts
    # The mean of a negative binomial's shape can be infinite.
    typical = np.median(made.parameter, axis=0, keepdims=True)
    at_mean = evaluated(counts, typical, made.centre.mean(axis=0, keepdims=True))[0][0] + constants(counts)
    fitted = logsumexp(logs, axis=0) - np.log(len(logs))
    return np.column_stack([fitted, logs.var(axis=0, ddof=1), logs.mean(axis=0), at_mean])


def _error_of_sum(values: np.ndarray) -> float:
    return float(np.sqrt(len(values)) * values.std(ddof=1)) if len(values) > 1 else np.nan


def _aligned(fits: Mapping[str, Checkable]) -> dict[str, np.ndarray]:
    """For each fit, the order that pairs its rows with the others'. Different data are refused."""
    described = {name: fit._counts() for name, fit in fits.items()}
    tables = list(described.values())
    shared = [column for column in tables[0] if all(column in each for each in tables)]
    (first, wanted), *others = ((name, each[shared]) for name, each in described.items())
    if all(each.equals(wanted) for _, each in others):
        return {name: np.arange(len(wanted)) for name in fits}
    orders = {name: each.sort_values(shared).index.to_numpy() for name, each in [(first, wanted), *others]}
    for name, each in others:
        keyed = len(shared) > 2 and not each.duplicated([c for c in shared if c not in ("low", "high")]).any()
        if len(each) != len(wanted):
            fault = f"has {counted(len(each), 'count')} and {quoted(first)} has {len(wanted):,}"
        elif (each.to_numpy()[orders[name]] != wanted.to_numpy()[orders[first]]).any():
            fault = f"and {quoted(first)} were fitted to different counts"
        elif not keyed and not each.equals(wanted):
            fault = f"and {quoted(first)} have their rows in different orders, and no ids to pair them by"
        else:
            continue
        raise InputError(f"{quoted(name)} {fault}, so they cannot be compared. Fit both to the same rows.")
    return orders


def keyed_counts(model: Specification) -> pd.DataFrame:
    """What tells each row apart, then its count."""
    rows, counts = np.flatnonzero(model.outcome.informative), model.outcome.counts
    roles = {model.area: "area", model.time: "time"}
    keys = {
        roles.get(name, f"column {name}"): column.iloc[rows].map(label).to_numpy(dtype=object)
        for name, column in model.row_keys.items()
    }
    return pd.DataFrame({**keys, "low": counts.low[rows], "high": counts.high[rows]})
