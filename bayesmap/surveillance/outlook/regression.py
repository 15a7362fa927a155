"""One step of a forecast: a first guess, a regression that corrects it, and how far counts stray from the result."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, special, stats

from bayesmap.errors import DataWarning
from bayesmap.fitting.model import Model
from bayesmap.intake.steps import Prepared
from bayesmap.results.posterior import Posterior
from bayesmap.terms.priors import Normal

#: By name, the values of a covariate and the prior sd of its coefficient.
Features = dict[str, tuple[np.ndarray, float]]

DRIFT = 0.5
_DRAWS, _MOST_ROWS, _ROWS_FOR_SCATTER = 200, 30_000, 6_000
#: The log of the extra-Poisson variance at a typical mean, and the power of the mean by which that variance falls.
_LOG_VARIANCES, _POWERS = np.linspace(-7, 2.5, 58), np.linspace(0, 0.9, 7)
_PRIOR = stats.norm.logpdf(_LOG_VARIANCES, np.log(0.1), 1.5)[:, None] + stats.norm.logpdf(_POWERS, 0.4, 0.3)


@dataclass(frozen=True, eq=False)
class Step:
    """Arrays over draws have them on their first axis."""

    model: Model | None  #: None if the past has no case to learn from
    names: tuple[str, ...]
    coefficients: np.ndarray  #: as (draw, coefficient), the intercept first
    ranges: np.ndarray  #: the least and the greatest value that each covariate has had
    typical: float  #: a mean count
    scatter: np.ndarray  #: as (draw, 2), the variance at that mean and its power

    def log_means(self, guess: np.ndarray, features: Features, draws: np.ndarray) -> np.ndarray:
        """Past the range of its history the correction stays level, so the unheard-of carries on as it is."""
        own = self.coefficients[draws % len(self.coefficients)]
        logs = guess + own[:, :1]
        for place, name in enumerate(self.names):
            logs = logs + own[:, place + 1, None] * features[name][0].clip(*self.ranges[:, place])
        return logs

    def noise(self, means: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """The variance of a gamma factor with mean 1, which makes a Poisson count negative binomial."""
        variance, power = self.scatter[draws % len(self.scatter)].T[:, :, None]
        return variance * ((means + 0.5) / self.typical) ** -power


def learn_step(
    counts: np.ndarray,
    guess: np.ndarray,
    features: Features,
    free: np.ndarray | float = 1.0,
    drift: float = DRIFT,
) -> Step:
    """From counts that are NaN where they teach nothing. Only the share `free` of a count's variance can be seen.

    `drift` is the prior sd of the intercept.
    """
    from bayesmap.inference.laplace import at_mode

    rng, rows = np.random.default_rng(0), np.flatnonzero(~np.isnan(counts))
    rows = np.sort(rng.permutation(rows)[:_MOST_ROWS])

    def taken(values: np.ndarray | float) -> np.ndarray:
        return np.broadcast_to(values, counts.shape).ravel()[rows]

    table = pd.DataFrame(
        {name: taken(values) for name, (values, _) in features.items()}, index=range(len(rows))
    )
    table = table.loc[:, table.max() - table.min() > 1e-6]
    # With fewer rows than coefficients, some covariates only repeat others.
    centred = (table - table.mean()).to_numpy()
    is_new = (
        abs(linalg.qr(centred, mode="economic")[1].diagonal()) > 1e-3
        if centred.size
        else np.zeros(0, dtype=bool)
    )
    table = table.iloc[:, np.flatnonzero(is_new)]
    seen, expected, design = taken(counts), np.exp(taken(guess)), np.c_[np.ones(len(rows)), table]
    model, coefficients = None, np.zeros((1, design.shape[1]))
    if seen.any():
        # The prior of a formula's own intercept would hold at the covariates' means, and not at 0.
        priors = {"drift": Normal(0, drift)} | {name: Normal(0, features[name][1]) for name in table}
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            model = Model(
                f"cases ~ 0 + {' + '.join(priors)}",
                Prepared(table.assign(drift=1.0, cases=seen.astype(np.int64), expected=expected)),
                expected="expected",
                family="negative_binomial",
                priors=priors,
            )
        parameters = Posterior(model, at_mode(model, _DRAWS, seed=0)).parameters
        coefficients = np.column_stack([parameters[name].ravel() for name in priors])
    else:  # The mean of a Poisson rate after these zeros, from a first guess that is worth one case.
        coefficients[0, 0] = -np.log1p(expected.sum())
    means = expected * np.exp(design @ coefficients.mean(axis=0))
    typical = float((means**1.5).sum() / max((means**0.5).sum(), 1e-9) + 0.5)
    scatter = _scatter(seen, means, typical, taken(free), rng)
    return Step(model, tuple(table), coefficients, np.array([table.min(), table.max()]), typical, scatter)


def _scatter(
    counts: np.ndarray, means: np.ndarray, typical: float, free: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Posterior draws on a grid. Large counts stray relatively less than one negative binomial shape allows."""
    # Counts with a tiny mean say next to nothing of their variance.
    chosen = np.argsort(rng.exponential(size=len(means)) / means.clip(1e-9, 1))[:_ROWS_FOR_SCATTER]
    counts, means, free, logs = (
        counts[chosen],
        means[chosen].clip(1e-9),
        free[chosen].clip(0.05),
        _PRIOR.copy(),
    )
    for place, power in enumerate(_POWERS):
        shapes = np.exp(-_LOG_VARIANCES)[:, None] * ((means + 0.5) / typical) ** power / free
        logs[:, place] += stats.nbinom.logpmf(counts, shapes, shapes / (shapes + means)).sum(axis=1)
    variances, powers = np.unravel_index(
        rng.choice(logs.size, _DRAWS, p=special.softmax(logs).ravel()), logs.shape
    )
    return np.column_stack([np.exp(_LOG_VARIANCES[variances]), _POWERS[powers]])
