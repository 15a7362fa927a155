import json

import numpy as np
import pytest
from scipy import stats

import bayesmap as bm
from bayesmap import priors
from bayesmap.inference.block.tape import from_free
from bayesmap.terms.expression import evaluate
from tests import examples

CDFS = {
    priors.PC(0.5, 0.1): stats.expon(scale=0.5 / np.log(10)).cdf,
    priors.HalfNormal(2): stats.halfnorm(scale=2).cdf,
    priors.HalfStudentT(3, 2): lambda x: 2 * stats.t(3, scale=2).cdf(x) - 1,
    priors.HalfCauchy(2): stats.halfcauchy(scale=2).cdf,
    priors.LogNormal(-1, 0.5): stats.lognorm(0.5, scale=np.exp(-1)).cdf,
    priors.Gamma(2, 3): stats.gamma(2, scale=1 / 3).cdf,
    priors.InverseGamma(2, 3): stats.invgamma(2, scale=3).cdf,
    priors.GammaPrecision(2, 0.5): lambda x: stats.gamma(2, scale=2).sf(x**-2),
    priors.Beta(2, 0.7): stats.beta(2, 0.7).cdf,
    priors.Uniform(0.2, 3): stats.uniform(0.2, 2.8).cdf,
}


@pytest.mark.parametrize("prior", CDFS, ids=str)
def test_the_density_on_the_free_scale_integrates_to_the_distribution(prior):
    free = np.linspace(-7, 7, 20001)
    value, log_density = (evaluate(each, {"h": free}) for each in from_free("h", prior))
    mass = np.exp(log_density - log_density.max())
    np.testing.assert_allclose((np.cumsum(mass) - mass / 2) / mass.sum(), CDFS[prior](value), atol=1e-5)
    assert priors.Prior.from_dict(json.loads(json.dumps(prior.to_dict()))) == prior


def test_the_defaults():
    data = examples.table()
    assert examples.model("x + bym2(id)").priors == {
        "Intercept": priors.Normal(0, 10),
        "x": priors.Normal(0, 2.5 / data["x"].to_numpy().std(ddof=1)),
        "bym2_id_sigma": priors.Exponential(-np.log(0.01)),
        "bym2_id_mixing": priors.Beta(1, 1),
    }


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sigma": priors.HalfNormal(1)}, "no parameter 'sigma'"),
        ({"x": priors.HalfNormal(1)}, "takes a Normal"),
        ({"bym2_id_sigma": priors.Normal(0, 1)}, "above 0"),
        ({"bym2_id_mixing": priors.Fixed(1)}, "between 0 and 1"),
        ({"x": 3}, "bayesmap.priors"),
    ],
)
def test_a_wrong_prior_is_refused(given, message):
    with pytest.raises(bm.InputError, match=message):
        examples.model("x + bym2(id)", priors=given)


def test_given_priors_reach_the_posterior():
    given = {
        "x": priors.Normal(2, 1e-3),
        "bym2_id_mixing": priors.Fixed(0.3),
        "bym2_id_sigma": priors.Uniform(1, 1.1),
    }
    summary = examples.model("x + bym2(id)", priors=given).fit(seed=1).summary()
    assert summary.loc["x", "mean"] == pytest.approx(2, abs=2e-3)
    assert 1 < summary.loc["bym2_id_sigma", "lower"] < summary.loc["bym2_id_sigma", "upper"] < 1.1
    assert "bym2_id_mixing" not in summary.index
