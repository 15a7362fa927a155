"""The block sampler's target is the PyMC model's density, for every term and family."""

import numpy as np
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats

from bayesmap import priors
from bayesmap.inference import whitening as w
from bayesmap.inference.approximation import Approximation
from bayesmap.inference.store import Draws
from bayesmap.inference.system import build
from bayesmap.inference.tape import from_free
from bayesmap.terms.expression import evaluate
from tests import examples

CASES = {text: {"right": f"x + {text}" if text not in examples.SMOOTHS else text} for text in examples.TERMS}
CASES |= {family: {"right": "x + bym2(id)", "family": family} for family in examples.FAMILIES}
CASES |= {
    f"{family}, censored": {"right": "leroux(id)", "family": family, "hide": True}
    for family in examples.FAMILIES[:4]
}
CASES |= {
    "covariates alone": {
        "right": "x * y",
        "priors": {"x": priors.Normal(0.3, 0.2), "Intercept": priors.Normal(-1, 2)},
    },
    "no coefficient": {"right": "0 + iid(id)"},
    "a missing count": {"right": "bym2(id)", "hide": True},
    "other priors": {
        "right": "bym(id) + car(id)",
        "priors": {
            "bym_id_sigma_structured": priors.GammaPrecision(2, 0.5),
            "bym_id_sigma_unstructured": priors.HalfStudentT(3, 0.5),
            "car_id_sigma": priors.Fixed(0.3),
            "car_id_rho": priors.Beta(3, 2),
        },
    },
    "everything": {"right": "y + s(x, k=5) + bym2(id) + rw1(year) + icar(id):rw1(year) + iid(id):iid(year)"},
    "quantile": {"right": "x + bym2(id) + rw1(year)", "quantile": 0.2},
}


def sampler_density(model, rng, in_modes):
    """A random point as the model's variables, and the sampler's density moved to them by a numerical Jacobian."""
    system, layout = build(model, in_modes)
    assert bool(len(system.design.modes.vectors)) == in_modes
    state = Approximation(system, layout)
    free = rng.uniform(-1.2, 0.6, layout.n_free)
    state.settle(free + 0.3, tolerance=0.1, steps=2)  # Any stand-in must do.
    marginal = w.prepare(system, state.work, state.gaussian._replace(free=free))

    def at(z):
        state.point.z[:], draw = z, np.empty(layout.n_free + len(layout.scale))
        remainder = w.evaluate(system, state.work, state.gaussian, state.point)
        w.write_draw(system, layout, state.gaussian, state.point, np.random.default_rng(0), draw)
        return draw, remainder

    z = rng.normal(size=len(state.point.z))
    draw, remainder = at(z)
    _, stretches, directions = np.linalg.svd(
        np.array([at(z + step)[0] - draw for step in np.eye(len(z))]).T, full_matrices=False
    )
    used = stretches > 1e-7
    assert used.sum() + len(layout.idle_place) == len(layout.shift) + sum(
        block.precision.rank for _, block in model.blocks
    )
    density = marginal + remainder - 0.5 * ((directions[used] @ z) ** 2).sum() - np.log(stretches[used]).sum()
    for each, coordinate in zip(model.hyperparameters, free, strict=True):
        value = from_free("h", model.priors[each.name])[0]
        density -= np.log(np.ptp(evaluate(value, {"h": coordinate + np.array([-1e-5, 1e-5])})) / 2e-5)

    store = Draws(model, 1)
    store.append(draw[None, None])
    point = {name: store.scalar(name)[0, 0] for name in store.scalar_names}
    point |= {
        block.name: store.field(block.name).reshape([len(axis) for axis in term.axes])
        for term, block in model.blocks
    }
    if tau := model.quantile:  # The sampler's errors are normal given their mixing weights.
        errors, (mean, variance) = (
            point["quantile_error_unit"],
            state.work.rows[w.OWN_MEAN : w.OWN_VARIANCE + 1, 0],
        )
        density += (-errors * (tau - (errors < 0)) - stats.norm.logpdf(errors, mean, np.sqrt(variance))).sum()
    return point, density


@pytest.mark.parametrize("case", CASES)
def test_differences_of_the_log_density_equal_pymcs(case):
    assert_same_density(examples.model(**CASES[case]), in_modes=False)


@pytest.mark.parametrize(
    ("right", "family"),
    [
        ("x + bym2(id) + rw1(year) + icar(id):rw1(year)", "poisson"),
        ("s(x, k=5) + rw2(year) + iid(id):rw2(year)", "binomial"),
        ("ar1(year) + leroux(id):rw1(year)", "negative_binomial"),
        ("rw2(year) + bym2(id):rw1(year) + iid(id):iid(year)", "zero_inflated_poisson"),
    ],
)
def test_and_with_an_interaction_in_modes(right, family):
    """The rows are shuffled; one count is missing, some are ranges, and one area has no data."""
    data = examples.table(6).iloc[6:].sample(frac=1, random_state=0)
    data["cases"] = ["", "1-9", "<5", *np.random.default_rng(0).poisson(6, len(data) - 3).astype(str)]
    assert_same_density(examples.model(right, family, data=data), in_modes=True)


def assert_same_density(model, in_modes):
    rng = np.random.default_rng(1)
    logp = remove_value_transforms(model.to_pymc()).compile_logp(mode="FAST_COMPILE")
    gaps = [
        logp(point) - density for point, density in (sampler_density(model, rng, in_modes) for _ in range(3))
    ]
    assert np.isfinite(gaps).all()
    assert np.ptp(gaps) < 2e-4
