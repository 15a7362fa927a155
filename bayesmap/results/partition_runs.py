"""Running the partition sampler until it has converged."""

from collections.abc import Callable

import numpy as np

from bayesmap import limits
from bayesmap.arguments import whole_number
from bayesmap.inference.partition import PartitionSampler, Target
from bayesmap.models.point_model import Samples
from bayesmap.progress import Progress
from bayesmap.results.diagnostics import LEAST_ESS, Mixing
from bayesmap.results.judging import Judged

_FIRST_THIN, _MOST_THIN = 100, 12_800
# Steps between draws times places, past which a fit in the plane stops. A step visits every place.
_MOST_VISITS = 20_000_000


def run_partition(
    target: Target,
    judged: Callable[[Samples], Judged],
    draws: int | None,
    thin: int | None,
    chains: int,
    seed: int,
    bar: Progress,
) -> tuple[Samples, Mixing, int]:
    """The draws, their mixing, and the steps between them. A run that falls short warms up a longer one.

    With `thin` there is one run. With `draws` alone there is one of the usual thinning.
    """
    size, number = len(target.events), draws or max(4000 // chains, 200)
    width = size if target.sites.on_graph else 3 * target.most
    cure = "Ask for fewer draws, chains or cells"
    limits.check("DRAW_BYTES", 8 * width * number * chains, "The number of bytes that the draws need", cure)
    cap = _MOST_THIN if target.sites.on_graph else int(np.clip(_MOST_VISITS // size, _FIRST_THIN, _MOST_THIN))
    fixed = draws is not None or thin is not None
    thin = _FIRST_THIN if thin is None else whole_number(thin, "thin= (--thin)")
    bar.stage("Warming up (the first run ever also compiles)")
    sampler = PartitionSampler(target, chains, seed, bar.advance)
    sampler.draw(300, max(number * thin // 600, _FIRST_THIN))
    while True:
        bar.stage(f"Sampling, with {thin:,} steps between draws", number * thin * chains)
        samples = sampler.draw(number, thin)
        bar.stage("Checking convergence")
        measured = judged(samples).mixing()
        if fixed or thin >= cap or measured.is_enough(chains):
            return samples, measured, thin
        thin = min(int(thin * np.clip(np.ceil(2 * LEAST_ESS / max(measured.least_ess, 1.0)), 2, 6)), cap)
