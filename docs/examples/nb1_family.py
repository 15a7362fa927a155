"""A family of your own: the negative binomial whose variance is a multiple of its mean, written ``family="nb1"``."""

import pymc as pm
from scipy import special, stats

import bayesmap as bm
from bayesmap import extend


class NB1(extend.Family):
    """The variance is ``mean × (1 + excess)``, as in a quasi-Poisson regression."""

    name = "nb1"
    law = "NegativeBinomial(mean expected × risk, variance mean × (1 + nb1_excess))"
    parameter = extend.Hyperparameter("nb1_excess", "variance over the mean, less 1", bm.priors.HalfNormal(3))
    overdispersed = True

    def to_pymc(self, name, exposure, predictor, excess, **options):
        mean = self.mean(exposure, predictor, pm.math)
        return pm.NegativeBinomial(name, mu=mean, alpha=mean / excess, **options)

    def log_mass(self, count, exposure, predictor, excess, maths):
        size = self.mean(exposure, predictor, maths) / excess
        arrangements = maths.gammaln(count + size) - maths.gammaln(size) - special.gammaln(count + 1)
        return arrangements + count * maths.log(excess) - (count + size) * maths.log1p(excess)

    def tail(self, count, upper, exposure, predictor, excess):
        law = stats.nbinom(self.mean(exposure, predictor) / excess, 1 / (1 + excess))
        return law.sf(count - 1) if upper else law.cdf(count - 1)

    def simulate(self, rng, exposure, predictor, excess):
        return rng.poisson(rng.gamma(self.mean(exposure, predictor) / excess, excess))


extend.register_family(NB1())
