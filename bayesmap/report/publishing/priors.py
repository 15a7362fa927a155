"""A model's priors in a sentence."""

import math
import re

from bayesmap.report import wording
from bayesmap.spec.specification import Specification
from bayesmap.terms import priors
from bayesmap.terms.coefficients import INTERCEPT
from bayesmap.terms.description import stem_of

_LAWS: dict[type, str] = {
    priors.Normal: "normal with mean {mu} and standard deviation {sigma}",
    priors.Exponential: "exponential with rate {lam}",
    priors.HalfNormal: "half-normal with scale {sigma}",
    priors.HalfStudentT: "half-t with {nu} degrees of freedom and scale {sigma}",
    priors.HalfCauchy: "half-Cauchy with scale {beta}",
    priors.LogNormal: "log-normal with log mean {mu} and log standard deviation {sigma}",
    priors.Gamma: "gamma with shape {alpha} and rate {beta}",
    priors.InverseGamma: "inverse gamma with shape {alpha} and scale {beta}",
    priors.GammaPrecision: "gamma with shape {alpha} and rate {beta}, on the scale of the precision,",
    priors.Beta: "beta with shapes {alpha} and {beta}",
    priors.Uniform: "uniform from {lower} to {upper}",
    priors.PCMixing: "penalised-complexity with probability {probability} below {upper} (Riebler et al. 2016)",
    priors.LKJ: "LKJ with shape {eta} (Lewandowski et al. 2009)",
    priors.Fixed: "the fixed value {value}",
}
_MOST_NAMED = 3


def prior_sentences(model: Specification) -> list[str]:
    """Parameters that share a prior are named together."""
    subjects: dict[str, list[str]] = {}
    for name, *others in model.prior_groups.values():
        law, subject = _described(model, name, is_common=bool(others))
        subjects.setdefault(law, []).append(subject)
    parts = [f"{law} for {wording.series(list(dict.fromkeys(named)))}" for law, named in subjects.items()]
    if len(parts) < 2:
        return [f"The prior was {each}." for each in parts]
    return [f"The priors were {'; '.join(parts[:-1])}; and {parts[-1]}."]


def _described(model: Specification, name: str, is_common: bool) -> tuple[str, str]:
    """A prior in words, and what it is the prior of. One that `is_common` holds for every disease."""
    coefficients, law = model.coefficients, _law(model.priors[name], name)
    if isinstance(model.priors[name], priors.LKJ):
        return law, "the correlation matrix" + f" ({stem_of(name)})" * (len(model.correlations) > 1)
    whose = f" for each {model.across}" if is_common else ""
    if name in coefficients.intercepts:
        level = whose or name.removeprefix(INTERCEPT).replace("[", " for ", 1).removesuffix("]")
        return law, f"the intercept{level}" + " at the covariates' means" * bool(coefficients.names)
    if name in coefficients.names:
        defaults = coefficients.default_priors()
        usual = [each for each in coefficients.names if model.priors[each] == defaults[each]]
        if name not in usual or len(usual) <= _MOST_NAMED:
            return law, f"the coefficient of {model.captions.label(name)}"
        others = "other " * (len(usual) < len(coefficients.names))
        per_sd = priors.Normal(0, defaults[name].sigma * coefficients.spreads[coefficients.names.index(name)])
        return _law(per_sd, name), f"each {others}coefficient, per standard deviation of its covariate"
    meanings = {each.name: re.split(r";|, from", each.meaning)[0] for each in model.all_hyperparameters}
    meaning = meanings.get(name, name.replace("_", " "))
    is_ambiguous = list(meanings.values()).count(meaning) > 1
    if is_common:
        meaning, name = meaning.removesuffix(f", for {name[len(stem_of(name)) + 1 : -1]}"), stem_of(name)
    return law, f"the {meaning}{whose}" + f" ({name})" * is_ambiguous


def _law(prior: priors.Prior, name: str) -> str:
    if type(prior) is priors.Exponential and ("sigma" in name or "loading" in name):
        limit = math.log(100) / prior.lam
        return f"penalised-complexity with probability 0.01 above {limit:.3g} (Simpson et al. 2017)"
    if prior == priors.Beta(1, 1):
        prior = priors.Uniform(0, 1)
    values = {key: f"{float(f'{value:.4g}'):,.10g}" for key, value in prior.arguments.items()}
    return _LAWS[type(prior)].format(**values) if type(prior) in _LAWS else str(prior)
