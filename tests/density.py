"""The block sampler's log density at random points, against the PyMC model's."""

from itertools import combinations

import numpy as np
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats

from bayesmap.inference.block import whitening as w
from bayesmap.inference.block.approximation import Approximation
from bayesmap.inference.block.system import build
from bayesmap.inference.block.tape import from_free
from bayesmap.inference.draws import Draws
from bayesmap.terms.description import PARTIAL, WHITE
from bayesmap.terms.expression import evaluate


def sampler_density(model, rng, in_modes):
    """A random point as the model's variables, and the sampler's density moved to them by a numerical Jacobian."""
    system, layout = build(model, in_modes)
    assert bool(len(system.design.modes.to_modes)) == in_modes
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
        value = from_free("h", model.priors[each.name], each.unit or 1.0, each.origin)[0]
        density -= np.log(np.ptp(evaluate(value, {"h": coordinate + np.array([-1e-5, 1e-5])})) / 2e-5)

    store = Draws(model, 1)
    store.append(draw[None, None])
    point = {name: store.scalar(name)[0, 0] for name in store.scalar_names}
    point |= {
        block.name: store.field(block.name).reshape([len(axis) for axis in term.axes])
        for term, block in model.blocks
    }
    for correlation in model.correlations:
        density += in_pymcs_variables(model, correlation, point)
    if tau := model.quantile:  # The sampler's errors are normal given their mixing weights.
        errors, (mean, variance) = (
            point["quantile_error_unit"],
            state.work.rows[w.OWN_MEAN : w.OWN_VARIANCE + 1, 0],
        )
        density += (-errors * (tau - (errors < 0)) - stats.norm.logpdf(errors, mean, np.sqrt(variance))).sum()
    return point, density


def in_pymcs_variables(model, correlation, point):
    """Replace correlations by partial ones and fields by independent ones, and return the log Jacobian."""
    [matrix] = correlation.matrices({name: [point.pop(name)] for name in correlation.names})
    partials = []
    for one, other in combinations(range(len(matrix)), 2):
        kept = [*range(one), one, other]
        inverse = np.linalg.inv(matrix[np.ix_(kept, kept)])
        partials.append(-inverse[-1, -2] / np.sqrt(inverse[-1, -1] * inverse[-2, -2]))
    point[correlation.name + PARTIAL] = (1 + np.array(partials)) / 2
    root, ranks = np.linalg.cholesky(matrix), {block.name: block.precision.rank for _, block in model.blocks}
    for names in correlation.fields:
        white = np.tensordot(np.linalg.inv(root), [point.pop(name) for name in names], 1)
        point |= {name + WHITE: each for name, each in zip(names, white, strict=True)}
    return np.log(root.diagonal()).sum() * sum(ranks[names[0]] for names in correlation.fields)


def assert_same_density(model, in_modes):
    rng = np.random.default_rng(1)
    logp = remove_value_transforms(model.to_pymc()).compile_logp(mode="FAST_COMPILE")
    gaps = [
        logp(point) - density for point, density in (sampler_density(model, rng, in_modes) for _ in range(3))
    ]
    assert np.isfinite(gaps).all()
    assert np.ptp(gaps) < 2e-4
