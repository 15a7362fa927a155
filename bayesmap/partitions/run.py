"""The partition sampler's rounds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesmap import limits
from bayesmap.arguments import whole_number
from bayesmap.fitting.protocol import Sampler
from bayesmap.partitions.sampler import PartitionSampler, Target
from bayesmap.results.diagnostics import LEAST_ESS, Mixing
from bayesmap.results.label_free_convergence import Judged, Samples

_FIRST_THIN, _MOST_THIN = 100, 12_800
# Steps between draws times places, past which a fit in the plane stops. A step visits every place.
_MOST_VISITS = 20_000_000


@dataclass(eq=False, kw_only=True)
class PartitionRounds(Sampler[Samples]):
    """A round that falls short warms up one with more steps between draws. Given either number, there is one."""

    target: Target
    judged: Callable[[Samples], Judged]

    def start(self) -> None:
        request, target, size = self.request, self.target, len(self.target.events)
        self.draws = request.draws or max(4000 // request.chains, 200)
        needed = 8 * (size if target.sites.on_graph else 3 * target.most) * self.draws * request.chains
        cure = "Ask for fewer draws, chains or cells"
        limits.check("DRAW_BYTES", needed, "The number of bytes that the draws need", cure)
        affordable = int(np.clip(_MOST_VISITS // size, _FIRST_THIN, _MOST_THIN))
        self.cap = _MOST_THIN if target.sites.on_graph else affordable
        self.thin = _FIRST_THIN if request.thin is None else whole_number(request.thin, "thin= (--thin)")
        self.bar.stage("Warming up (the first run ever also compiles)")
        self.chains = PartitionSampler(target, request.chains, request.seed, self.bar.advance)
        self.chains.draw(300, max(self.draws * self.thin // 600, _FIRST_THIN))

    def sample(self) -> Samples:
        request = self.request
        self.bar.stage(
            f"Sampling, with {self.thin:,} steps between draws", self.draws * self.thin * request.chains
        )
        self.is_final = request.draws is not None or request.thin is not None or self.thin >= self.cap
        return self.chains.draw(self.draws, self.thin)

    def mixing(self, samples: Samples) -> Mixing:
        return self.judged(samples).mixing()

    def lengthen(self, measured: Mixing) -> None:
        growth = np.clip(np.ceil(2 * LEAST_ESS / max(measured.least_ess, 1.0)), 2, 6)
        self.thin = min(int(self.thin * growth), self.cap)
