"""Whether the data contradict what a quantile model assumes of its errors.

Each test is a score test. A row's score is the posterior mean of a function of its error that has mean 0 under the
model, so a count that says little about its error adds little, and the scores' own scatter gives the variance.
"""

import numpy as np
from scipy import special

from bayesmap.checks.predictions import evenly
from bayesmap.results.posterior import Posterior
from bayesmap.terms.quantile import SIGMA

_SAMPLES, _DEGREE, _LEAST_ROWS = 100, 5, 30
#: Nominal levels. The first is strict because, with hundreds of rows, that test rejects far more often than it says.
_SHAPE_LEVEL, _SPREAD_LEVEL = 1e-4, 0.002
#: Columns of the scores: for the errors' place and scale, for a spread that follows the quantile, and for the shape.
_FITTED, _WITH_LEVEL, _SHAPE = slice(0, 2), 2, slice(3, None)
_WIDTH = _SHAPE.start + 1


def cautions_on_errors(posterior: Posterior) -> list[str]:
    model = posterior.model
    rows = np.flatnonzero(model.outcome.informative)
    # A prior that holds the scale up, as in surveillance, asks for errors that are wider than the data's.
    if model.quantile is None or len(rows) < _LEAST_ROWS or model.priors[SIGMA.name].support[0] > 0:
        return []
    scores = np.empty((len(rows), _SHAPE.start + _DEGREE))
    for part, own, places in posterior.pieces():
        scores[places] = _scores(part)[own]
    intervals = "the intervals of the quantile and of the coefficients may be too narrow or off centre"
    if model.arguments.errors is None:
        misfit = _explained(np.delete(scores, _WITH_LEVEL, axis=1)) - _explained(scores[:, _FITTED])
        caution = (
            f"The data contradict the Laplace shape of the errors at the {model.quantile:g} quantile, so {intervals}. "
            "Fit with errors='flexible' (--errors flexible), which learns the shape."
        )
        return [caution] if special.chdtrc(_DEGREE, max(misfit, 0.0)) < _SHAPE_LEVEL else []

    found = []
    if special.chdtrc(_DEGREE, _explained(scores[:, _SHAPE])) < _SHAPE_LEVEL:
        found.append(
            f"Even flexible errors cannot take the shape that these data ask for, so {intervals}. Look for a missing "
            "covariate or term, and for outlying counts."
        )
    tests = {"with the level of the risk": special.chdtrc(1, _explained(scores[:, [_WITH_LEVEL]]))}
    for name, grouping in ("areas", model.setting.areas), ("periods", model.setting.periods):
        if grouping is not None:
            tests[f"between {name}"] = _differs(scores[:, _WIDTH], grouping.codes[rows])
    if ways := [way for way, p_value in tests.items() if p_value < _SPREAD_LEVEL]:
        found.append(
            f"The errors' spread differs {' and '.join(ways)}, but the model lets it change only with the covariates. "
            "An outer quantile is then too near the median where the errors are wide, and too far from it where they "
            "are narrow. Add a covariate or a factor that tells those rows apart."
        )
    return found


def _scores(posterior: Posterior) -> np.ndarray:
    """For the rows with a count. Those of the shape are Legendre polynomials of the error's place in its law."""
    few = Posterior(posterior.model, posterior.draws.pick(evenly(posterior.n_samples, _SAMPLES)))
    model, noise, block = few.model, few.noise, few.model.error_block
    assert noise is not None and block is not None
    informative = np.flatnonzero(model.outcome.informative)
    usual = few.predictor(informative[evenly(len(informative), 1000)], [block]).mean(axis=0)

    def of_rows(rows: np.ndarray) -> np.ndarray:
        quantiles = few.predictor(rows, [block])
        spreads = noise.spreads(model.coefficients.centred_design(rows))
        errors = (few.predictor(rows) - quantiles) / (few.scale(block) * spreads)
        pull, places = noise.quantile - (errors < 0), 2 * noise.below(errors) - 1
        shape = [special.eval_legendre(degree, places) for degree in range(1, _DEGREE + 1)]
        return np.mean([pull, errors * pull - 1, shape[1] * (quantiles - usual), *shape], axis=2).T

    return few.by_chunk(of_rows, informative)


def _explained(scores: np.ndarray) -> float:
    """The statistic, which is the sum of squares that the scores explain of a column of ones."""
    return float(scores.sum(axis=0) @ np.linalg.lstsq(scores, np.ones(len(scores)), rcond=None)[0])


def _differs(score: np.ndarray, codes: np.ndarray) -> float:
    """The p-value for a score that is alike within groups, from the products of its pairs in each."""
    sums, squares, fourths, sixths = (np.bincount(codes, score**power) for power in (1, 2, 4, 6))
    if (variance := 2 * (squares**2 - fourths).sum()) <= 1e-9 * fourths.sum():  # No group has two rows.
        return 1.0
    # Few and large groups make the statistic skew, as a chi-square is.
    skewness = 8 * (squares**3 - 3 * squares * fourths + 2 * sixths).sum() / variance**1.5
    freedom = 8 / max(skewness, 0.01) ** 2
    return float(
        special.chdtrc(
            freedom, max(freedom + (sums**2 - squares).sum() * np.sqrt(2 * freedom / variance), 0.0)
        )
    )
