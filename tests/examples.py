"""Small models of every term and family, on a map with islands and several components."""

import warnings

import numpy as np
import pandas as pd

import bayesmap as bm
from bayesmap.families.catalogue import family_named
from tests.maps import ADJACENCIES

ADJACENCY = ADJACENCIES["components and islands, shuffled"]
IDS = [f"a{number}" for number in range(ADJACENCY.shape[0])]

SPATIAL = [
    "iid(id)",
    "icar(id)",
    "bym(id)",
    "bym2(id)",
    "leroux(id)",
    "leroux(id, constrained=False)",
    "car(id)",
]
TEMPORAL = [
    "rw1(year)",
    "rw2(year)",
    "ar1(year)",
    "seasonal(year, period=3)",
    "seasonal(year, period=4, order=2)",
]
INTERACTIONS = [
    "iid(id):iid(year)",
    "iid(id):rw1(year)",
    "icar(id):iid(year)",
    "icar(id):rw1(year)",
    "icar(id):rw2(year)",
    "leroux(id):ar1(year)",
    "bym2(id):iid(year)",
    "car(id):seasonal(year, period=3)",
]
SMOOTHS = ["s(x, k=6)", "te(x, y, k=4)", "tps(x, y, k=8)"]
TERMS = [*SPATIAL, *TEMPORAL, *INTERACTIONS, *SMOOTHS]
FAMILIES = ["poisson", "negative_binomial", "zero_inflated_poisson", "binomial", "bernoulli"]
FAMILIES += ["beta_binomial", "gaussian"]


def graph():
    return bm.Graph(IDS, ADJACENCY)


def table(years=1, family="poisson", hide=False, seed=0, common=0.0):
    """Counts with area, year and covariate effects. `hide` suppresses some, and empties one."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"id": np.repeat(IDS, years), "year": np.tile(2001 + np.arange(years), len(IDS))})
    size = len(data)
    data["x"], data["y"] = rng.normal(3, 2, size), rng.normal(size=size)
    data["expected"], data["trials"] = rng.uniform(2, 15, size), rng.integers(15, 40, size)
    effect = np.repeat(rng.normal(0, 0.4, len(IDS)), years) + np.tile(rng.normal(0, 0.3, years), len(IDS))
    risk = np.exp(common + effect + 0.1 * (data["x"] - 3) + rng.normal(0, 0.25, size))
    if family_named(family).continuous:
        data["se"] = rng.uniform(0.1, 0.4, size)
        data["cases"] = np.where(hide & (np.arange(size) == 1), np.nan, rng.normal(np.log(risk), data["se"]))
        return data
    if family_named(family).logit:
        data["cases"] = rng.binomial(1 if family_named(family).binary else data["trials"], risk / (2 + risk))
    else:
        data["cases"] = rng.poisson(data["expected"] * risk) * (
            rng.random(size) > 0.2 * family.startswith("zero")
        )
    if hide:
        shown = np.select([data["cases"] < 3, data["cases"] < 7], ["<3", "3-6"], data["cases"].astype(str))
        data["cases"] = np.where(np.arange(size) == 1, "", shown)
    return data


def epidemic(years):
    """A wave in which the areas do not keep in step."""
    data, rng = table(years), np.random.default_rng(0)
    wave = 12 * np.exp(-8 * (data["year"].rank(pct=True) - 0.6) ** 2 * 3)
    return data.assign(cases=rng.poisson(wave * rng.lognormal(0, 0.7, len(data))), trials=200)


def diseases(levels, years=1, family="poisson", hide=False):
    """A `table` for each level. Their risks have a part in common."""
    common = np.repeat(np.random.default_rng(100).normal(0, 0.5, len(IDS)), years)
    tables = [
        table(years, family, hide, seed, common).assign(disease=each) for seed, each in enumerate(levels)
    ]
    return pd.concat(tables, ignore_index=True)


def model(right, family="poisson", *, years=None, hide=False, data=None, **options):
    """A panel if the formula names the year, and otherwise one row per area."""
    years = years or (6 if "year" in right else 1)
    chosen = family_named(family)
    if not (chosen.logit or chosen.continuous):
        options.setdefault("expected", "expected")
    elif chosen.logit and not chosen.binary:
        options["trials"] = "trials"
    data = table(years, family, hide) if data is None else data
    with warnings.catch_warnings(action="ignore", category=bm.DataWarning):
        return bm.Model(
            f"cases ~ {right}",
            data,
            graph(),
            family=family,
            area="id",
            time="year" if years > 1 else None,
            **options,
        )


def without_counts(right, **options):
    """The same model with every count missing, whose posterior is its prior."""
    return model(right, data=table(6 if "year" in right else 1).assign(cases=np.nan), **options)


def assert_agree(one, other, limit=4.5):
    """Two fits' means and sds, of parameters and log risks, differ by less than `limit` Monte Carlo errors."""
    from bayesmap.results.rhat_ess import mixing

    def moments(fit):
        parameters = [draws.ravel() for draws in fit.posterior.parameters.values()]
        samples = np.vstack([*parameters, fit.posterior.log_risk(np.arange(fit.model.n_rows))])
        for values in (samples, abs(samples - samples.mean(axis=1, keepdims=True))):
            yield values.mean(axis=1), values.var(axis=1) / mixing(values, fit.run.chains)[:, 1:].min(axis=1)

    for (mean, variance), (other_mean, other_variance) in zip(moments(one), moments(other), strict=True):
        scores = (mean - other_mean) / np.sqrt(variance + other_variance)
        assert abs(scores).max() < limit, (abs(scores).argmax(), scores.round(1))
