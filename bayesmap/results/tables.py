"""The tables of a fit: risks by row, parameters, and covariates as ratios."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from bayesmap.arguments import check_threshold as check_threshold
from bayesmap.data.counts import Counts
from bayesmap.errors import InputError, quoted, suggestion
from bayesmap.families.protocol import Family
from bayesmap.results.posterior import Posterior
from bayesmap.spec.outcome import Outcome
from bayesmap.spec.specification import Specification

STATISTICS = ["mean", "sd", "lower", "median", "upper"]
PREDICTED = ["predicted", "predicted_lower", "predicted_upper"]
PER = 100_000


def tail_points(level: float) -> np.ndarray:
    """The lower end, the median and the upper end of an equal-tailed interval."""
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"The level of an interval lies between 0 and 1, such as 0.95, not {quoted(level)}.")
    return np.array([(1 - level) / 2, 0.5, (1 + level) / 2])


def summarise(samples: np.ndarray, level: float) -> np.ndarray:
    """The `STATISTICS` of each row of samples."""
    return _summarise_ordered(np.sort(samples, axis=1), level)


def _summarise_ordered(ordered: np.ndarray, level: float) -> np.ndarray:
    """It may overwrite the samples."""
    places = tail_points(level) * (ordered.shape[1] - 1)
    below, above = ordered[:, np.floor(places).astype(int)], ordered[:, np.ceil(places).astype(int)]
    mean = ordered.mean(axis=1)
    distances = np.subtract(ordered, mean[:, None], out=ordered if ordered.dtype == float else None)
    spread = np.sqrt(np.einsum("ij,ij->i", distances, distances) / (ordered.shape[1] - 1 or np.nan))
    return np.column_stack([mean, spread, below + (above - below) * (places % 1)])


def summarise_against(samples: np.ndarray, threshold: float | np.ndarray, level: float) -> np.ndarray:
    """The `STATISTICS`, and then the probability of passing the threshold."""
    return np.column_stack([summarise(samples, level), (samples > threshold).mean(axis=1)])


def summarise_risks(log_risks: np.ndarray, threshold: float, level: float) -> np.ndarray:
    return summarise_against(np.exp(np.minimum(log_risks, 300.0)), threshold, level)


def shown_risks(model: Specification, log_risks: np.ndarray) -> np.ndarray:
    """The family's `shown`, by a quicker way where that is the usual exponential."""
    from bayesmap.linalg.arrays import exponentials  # A dry run does without Numba.

    is_usual = type(model.family).shown is Family.shown
    return exponentials(log_risks, 300.0) if is_usual else model.family.shown(log_risks)


def summarise_rows(model: Specification, log_risks: np.ndarray, threshold: float, level: float) -> np.ndarray:
    """As `summarise_risks`, on the scale of the model's family."""
    return summarise_ordered_rows(model, np.sort(log_risks, axis=1), threshold, level)


def summarise_ordered_rows(
    model: Specification, ordered: np.ndarray, threshold: float, level: float
) -> np.ndarray:
    """`summarise_rows` for ascending samples, which it may overwrite."""
    shown = shown_risks(model, ordered)
    above = np.count_nonzero(shown > threshold, axis=1) / shown.shape[1]
    return np.column_stack([_summarise_ordered(shown, level), above])


def summarise_counts(counts: np.ndarray, level: float) -> np.ndarray:
    """The median of simulated counts, and the ends of an interval."""
    return np.quantile(counts, tail_points(level)[[1, 0, 2]], axis=1, method="inverted_cdf").T


def risk_table(model: Specification, figures: np.ndarray, predicted: np.ndarray | None) -> pd.DataFrame:
    """The rows with their counts and `summarise_risks`."""
    return with_figures(model.row_keys.reset_index(drop=True), model, model.outcome, figures, predicted)


def with_figures(
    table: pd.DataFrame,
    model: Specification,
    outcome: Outcome,
    figures: np.ndarray,
    predicted: np.ndarray | None,
) -> pd.DataFrame:
    """Add the columns of `Fit.risk` to a table."""
    observed = outcome.counts.observed
    table["observed"] = shown_counts(model, outcome.counts)
    table["expected"] = shown_expected(model, outcome.expected)
    table["smr"] = observed / np.where(outcome.expected > 0, outcome.expected, np.nan)
    table[[*STATISTICS, "p_exceed"]] = figures
    if model.arguments.se is not None:
        table["observed_se"] = outcome.exposure**-0.5
    add_ranges(table, outcome.counts)
    add_rates(table, model, outcome.baseline_rate, outcome.overall)
    if predicted is not None:
        table[PREDICTED] = predicted
    return table


def shown_counts(model: Specification, counts: Counts) -> np.ndarray:
    """NaN where a count is suppressed or missing, and otherwise whole numbers."""
    is_whole = counts.exact.all() and not model.family.continuous
    return counts.low.astype(np.int64) if is_whole else counts.observed


def add_ranges(table: pd.DataFrame, counts: Counts) -> None:
    """A suppressed count shows only as its range."""
    if counts.censored.any():
        ranges = zip(counts.censored, counts.low, counts.high, strict=True)
        table["suppressed"] = [f"{low:.0f} to {high:.0f}" if hidden else None for hidden, low, high in ranges]


def shown_expected(model: Specification, expected: np.ndarray) -> np.ndarray:
    """What a row would have if all were alike. For a continuous outcome that is the overall mean."""
    return np.full(len(expected), model.outcome.origin) if model.family.continuous else expected


def add_rates(
    table: pd.DataFrame,
    model: Specification,
    baseline_rate: np.ndarray | None,
    overall: float | np.ndarray | None = None,
) -> None:
    """Add the risks as rates given a population, or as probabilities under a logit link.

    `overall` is that of the table's rows, where they are not the model's.
    """
    if model.family.logit:
        name, factor = "probability", np.asarray(model.outcome.overall if overall is None else overall)
    elif baseline_rate is not None:
        name, factor = "rate", PER * baseline_rate
    else:
        return
    for suffix, column in (("", "mean"), ("_lower", "lower"), ("_upper", "upper")):
        table[name + suffix] = table[column] * factor


def predicted_counts(posterior: Posterior, level: float, seed: int) -> np.ndarray | None:
    """For the rows whose count is missing and whose exposure is known; NaN for the others."""
    model = posterior.model
    wanted = np.flatnonzero(model.outcome.counts.missing & ~np.isnan(model.outcome.exposure))
    if not len(wanted):
        return None

    def simulate(rows: np.ndarray) -> np.ndarray:
        rng, exposure = np.random.default_rng([seed, rows[0]]), model.outcome.exposure[rows, None]
        return summarise_counts(
            model.family.draw(rng, exposure, posterior.predictor(rows), posterior.values_at(rows)), level
        )

    result = np.full((model.n_rows, 3), np.nan)
    result[wanted] = posterior.by_chunk(simulate, wanted)
    return result


def parameter_table(parameters: Mapping[str, np.ndarray], level: float) -> pd.DataFrame:
    figures = [summarise(draws.reshape(1, -1), level)[0] for draws in parameters.values()]
    return pd.DataFrame(
        figures, index=pd.Index(list(parameters), name="parameter"), columns=STATISTICS, dtype=float
    )


def draws_of(parameters: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    if name not in parameters:
        raise InputError(f"The fit has no parameter {quoted(name)}. {suggestion(name, parameters)}")
    return parameters[name].copy()


def ratio_table(model: Specification, parameters: Mapping[str, np.ndarray], level: float) -> pd.DataFrame:
    slopes = {name: parameters[name] for name, _, _ in model.slopes}
    spreads = [np.nan if is_level else spread for _, is_level, spread in model.slopes]
    logs = parameter_table(slopes, level)
    shown = model.family.shown if model.family.continuous else np.exp
    with np.errstate(over="ignore"):  # A covariate in tiny units has an astronomical ratio per unit.
        table = shown(logs[["median", "lower", "upper"]].copy())
    table["p_positive" if model.family.continuous else "p_above_1"] = [
        (draws > 0).mean() for draws in slopes.values()
    ]
    table["per_sd"] = shown(logs["median"] * spreads)
    table["kind"] = model.family.ratio_name
    return table
