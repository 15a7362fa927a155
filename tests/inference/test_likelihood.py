"""The compiled likelihood against direct sums of SciPy's probabilities."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayesmap.inference.likelihood import constants, likelihood_of, log_likelihoods
from tests import examples

RANGES = [(0, 0), (3, 3), (900, 900), (0, 4), (1, 9), (10, 19), (0, 999)]
PARAMETERS = {
    "poisson": [0.0],
    "negative_binomial": [0.3, 40.0, 2e4],
    "zero_inflated_poisson": [0.01, 0.7],
    "binomial": [0.0],
}


def model_of(family):
    cases = [str(low) if low == high else f"{low}-{high}" for low, high in RANGES]
    data = pd.DataFrame({"id": examples.IDS[: len(cases)], "cases": cases, "expected": 2.5, "trials": 1000})
    return examples.model("1", family, data=data)


def direct(family, parameter, predictor):
    logs, mean = [], 2.5 * np.exp(predictor)
    for low, high in RANGES:
        counts = np.arange(low, high + 1)
        if family == "binomial":
            mass = stats.binom.logpmf(counts, 1000, 0.5) + 1000 * np.log(2)
            mass += counts * special.log_expit(predictor) + (1000 - counts) * special.log_expit(-predictor)
        elif family == "negative_binomial":
            mass = stats.nbinom.logpmf(counts, parameter, 0.5) + (counts + parameter) * np.log(2)
            mass += -parameter * np.log1p(mean / parameter) - counts * np.log1p(parameter / mean)
        else:
            mass = stats.poisson.logpmf(counts, mean) + np.log1p(-parameter)
            mass[0] = np.logaddexp(mass[0], np.log(parameter)) if parameter and low == 0 else mass[0]
        logs.append(special.logsumexp(mass))
    return np.array(logs)


@pytest.mark.parametrize("predictor", [-60.0, -8.0, -0.3, 2.0, 6.0, 12.0, 45.0])
@pytest.mark.parametrize("family", PARAMETERS)
def test_values_and_slopes_far_into_the_tails(family, predictor):
    likelihood = likelihood_of(model_of(family), np.arange(len(RANGES)))
    for parameter in PARAMETERS[family]:
        values, slopes = np.empty((2, 1, len(RANGES)))
        log_likelihoods(likelihood, np.array([parameter]), np.full_like(values, predictor), values, slopes)
        np.testing.assert_allclose(
            values[0] + constants(likelihood), direct(family, parameter, predictor), rtol=1e-10, atol=1e-8
        )
        difference = (
            direct(family, parameter, predictor + 1e-5) - direct(family, parameter, predictor - 1e-5)
        ) / 2e-5
        np.testing.assert_allclose(slopes[0], difference, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("family", PARAMETERS)
def test_pymcs_censored_likelihood_is_the_same_sum(family):
    from pymc.model.transform.conditioning import remove_value_transforms

    model, parameter = model_of(family), PARAMETERS[family][0]
    built = remove_value_transforms(model.to_pymc())
    logp = built.compile_fn(
        built.logp(built["cases_in_range"], sum=False), inputs=built.value_vars, mode="FAST_COMPILE"
    )
    for predictor in (-60.0, -0.3, 12.0):
        point = {"Intercept_centred": predictor, **{each.name: parameter for each in model.hyperparameters}}
        np.testing.assert_allclose(
            logp(point)[0], direct(family, parameter, predictor)[3:], rtol=1e-10, atol=1e-8
        )
