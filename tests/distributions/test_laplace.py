import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesmap as bm


@pytest.mark.parametrize("tau", [0.1, 0.5, 0.9])
def test_density_distribution_function_and_draws(tau):
    logs = stats.laplace_asymmetric(np.sqrt(tau / (1 - tau)), 0.3, 0.2 / np.sqrt(tau * (1 - tau)))
    assert logs.cdf(0.3) == pytest.approx(tau)
    risk, values = bm.distributions.LogLaplace.dist(0.3, 0.2, tau), np.array([0.01, 0.9, 1.4, 30.0])
    np.testing.assert_allclose(
        pm.logp(risk, values).eval(mode="FAST_COMPILE"), logs.logpdf(np.log(values)) - np.log(values)
    )
    np.testing.assert_allclose(
        pm.logcdf(risk, values).eval(mode="FAST_COMPILE"), logs.logcdf(np.log(values)), atol=1e-12
    )
    draws = pm.draw(
        bm.distributions.LogLaplace.dist(0.3, 0.2, tau, size=5000), random_seed=1, mode="FAST_COMPILE"
    )
    assert stats.kstest(np.log(draws), logs.cdf).pvalue > 1e-3


def test_in_a_model_it_starts_at_its_quantile_on_the_log_scale():
    with pm.Model() as model:
        bm.distributions.LogLaplace("risk", np.array([0.0, 1.0]), 0.1, 0.9)
    np.testing.assert_allclose(model.initial_point()["risk_log__"], [0.0, 1.0])
