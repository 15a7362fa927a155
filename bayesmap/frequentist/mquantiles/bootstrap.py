"""The semiparametric bootstrap of an M-quantile map's errors."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayesmap.frequentist.glm.solver import Equations, Solution
from bayesmap.frequentist.mquantiles.area_coefficients import Placed, Plan
from bayesmap.progress import Progress
from bayesmap.threads import in_threads
from bayesmap.workers import connected

# Fixed, so that the sums are taken in one order however many workers share them.
_BATCH = 5


@dataclass(frozen=True, eq=False)
class World:
    """The fitted map, as a truth to simulate from."""

    plan: Plan
    equations: Equations
    median: Solution
    centre: np.ndarray
    effects: np.ndarray  #: centred, of the rows with a count
    dispersions: np.ndarray  #: that go with each effect; 0 draws a Poisson count

    @classmethod
    def of(cls, plan: Plan, equations: Equations, median: Solution, placed: Placed, scheme: str) -> "World":
        if scheme == "paper":
            logs = placed.averaged
            dispersions = np.interp(placed.averaged_q, plan.grid, [fit.k for fit in placed.fits])
        else:
            logs, dispersions = placed.own, np.zeros(len(placed.own))
        effects = (logs - placed.centre)[plan.used]
        return cls(plan, equations, median, placed.centre, effects - effects.mean(), dispersions[plan.used])

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Every row's true log risk, and the counts of the rows that have one."""
        plan = self.plan
        donors = rng.integers(len(self.effects), size=len(self.centre))
        truth, k = self.centre + self.effects[donors], self.dispersions[donors][plan.used]
        means = np.exp(truth[plan.used] + self.equations.offset - plan.level)
        means[k > 0] *= rng.gamma(1 / k[k > 0], k[k > 0])
        return truth, rng.poisson(np.minimum(means, 1e15)).astype(float)


def replicate(world: World, seed: int, numbers: range) -> tuple[np.ndarray, int]:
    """The sums of squared errors of the risks and of their logs, and how many replicates converged."""
    squares, converged = np.zeros((2, len(world.centre))), 0
    for number in numbers:
        truth, counts = world.draw(np.random.default_rng([seed, number]))
        equations = replace(world.equations, counts=counts)
        median = equations.solve(0.5, world.median)
        placed = world.plan.place(equations, median)
        if all(fit.converged for fit in (median, *placed.fits)):
            squares += np.square([np.exp(placed.averaged) - np.exp(truth), placed.averaged - truth])
            converged += 1
    return squares, converged


def mean_squared_errors(
    world: World, replicates: int, seed: int, bar: Progress, client: Any
) -> tuple[np.ndarray, int]:
    """Of the risks and of their logs, and the number of replicates behind them."""
    batches = [range(start, min(start + _BATCH, replicates)) for start in range(0, replicates, _BATCH)]
    bar.stage("Bootstrap", replicates)

    def counted(fetch: Any, batch: range) -> tuple[np.ndarray, int]:
        result = fetch()
        bar.advance(len(batch))
        return result

    if client is None:
        with threadpool_limits(1, user_api="blas"):
            results = in_threads(
                lambda batch: counted(partial(replicate, world, seed, batch), batch), batches
            )
    else:
        with connected(client) if isinstance(client, str) else nullcontext(client) as live:
            futures = [live.submit(replicate, world, seed, batch) for batch in batches]
            results = [
                counted(partial(live.gather, future), batch)
                for future, batch in zip(futures, batches, strict=True)
            ]
    converged = sum(number for _, number in results)
    return np.sum([squares for squares, _ in results], axis=0) / (converged or np.nan), converged
