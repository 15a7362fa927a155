"""The three ways to sample a `Model`: the block sampler, NUTS and the Laplace approximation."""

from itertools import chain

import numpy as np

from bayesmap import limits
from bayesmap.fitting.compiling import compile_ahead
from bayesmap.fitting.protocol import Request, Sampler, run_until_converged
from bayesmap.inference.block.sampler import BlockSampler
from bayesmap.inference.draws import Draws
from bayesmap.inference.laplace import approximate
from bayesmap.inference.likelihood import is_compiled
from bayesmap.inference.nuts import NutsSampler
from bayesmap.progress import Progress
from bayesmap.results.diagnostics import LEAST_ESS, Mixing
from bayesmap.results.posterior import Posterior
from bayesmap.results.protocol import Run
from bayesmap.results.quantiles import coefficients_at
from bayesmap.spec.specification import Specification
from bayesmap.versions import nutpie_reports_progress

#: Iterations of each chain after which a fit stops, converged or not.
CAPS = {"block": 64_000, "nuts": 16_000}

_SWEEPS_IN_A_CHECKPOINT = 250

_BYTES_BEFORE_THINNING = 1_000_000_000
_MANY_VALUES = 100_000


def methods_for(model: Specification) -> tuple[str, ...]:
    """The methods that can fit it, the fastest exact one first."""
    return tuple(_SAMPLERS) if is_compiled(model.family) else ("nuts",)


def sample(model: Specification, request: Request, bar: Progress) -> tuple[Posterior, Run, Mixing | None]:
    return run_until_converged(_SAMPLERS[request.method](model, request, bar))


class _ModelSampler(Sampler[Posterior]):
    def start(self) -> None:
        request = self.request
        folder = request.checkpoint.folder if request.checkpoint else None
        self.store = store = Draws(self.model, request.chains, folder)
        needed = store.bytes_per_draw * (request.draws or request.kept or _most_draws(store))
        limits.check(
            "DRAW_BYTES", needed, "The number of bytes that the draws need", "Ask for fewer draws or chains"
        )
        self.draws = request.draws or request.kept or _first_draws(store)

    def mixing(self, samples: Posterior) -> Mixing | None:
        """The many log risks are looked at once the parameters have passed."""
        others = (coefficients_at(samples, level) for level in self.model.other_quantiles)
        for each in () if self.is_final else chain([samples], others):
            if not (few := Mixing.of(each, with_risks=False)).is_enough(self.request.chains):
                return few
        rows = self.request.judged
        self.bar.stage("Checking convergence", self.model.n_rows if rows is None else len(rows))
        return Mixing.of(samples, rows=rows, report=self.bar.advance)


class _Block(_ModelSampler):
    """Each round adds to the draws, which are thinned once there are many."""

    def start(self) -> None:
        super().start()
        compile_ahead(self.bar)
        self.bar.stage("Finding a start")
        self.chains = BlockSampler(self.model, self.request.chains, self.request.seed, self.bar.advance)
        checkpoint = self.request.checkpoint
        if checkpoint and (resumed := checkpoint.resume(self.chains, self.store)):
            self.draws, self.thin = resumed
        else:
            to_come = self.draws * self.request.chains
            self.chains.warm_up(lambda sweeps: self.bar.stage("Warming up", sweeps + to_come, self._proviso))

    @property
    def _proviso(self) -> str:
        return "" if self.request.draws else ", if that is enough"

    def sample(self) -> Posterior:
        store, checkpoint, length = self.store, self.request.checkpoint, self.store.segment_length
        title = "Sampling on until converged" if len(store) else "Sampling"
        self.bar.stage(title, (self.draws - len(store)) * self.thin * store.chains, self._proviso)
        if checkpoint:
            length = min(length, max(_SWEEPS_IN_A_CHECKPOINT // self.thin, 8))
        spare = None
        while len(store) < self.draws:
            batch = self.chains.draw(min(length, self.draws - len(store)), self.thin, spare)
            store.choose_step(batch, self.chains.finest_spread)
            store.append(batch, self.draws - len(store) - batch.shape[1])
            spare = None if store.dtype == batch.dtype else batch  # The store has made its own copy.
            if checkpoint:
                checkpoint.write(self.chains, store, self.draws, self.thin, self.request.seed)
        self.is_final = self.request.draws is not None or self.draws >= CAPS["block"] // self.thin
        return Posterior(self.model, store)

    def lengthen(self, measured: Mixing) -> None:
        kept, done = self.request.kept, self.draws * self.thin
        # Where sweeps are dear, a check that stopped at the parameters is soon repeated, since it cost nothing.
        is_soon = self.store.width >= _MANY_VALUES and not len(measured.risks)
        sweeps = 2 * done if kept else _more(done, measured, CAPS["block"], 1.12 if is_soon else 1.3)
        while sweeps // self.thin > (kept or max(_most_draws(self.store), _first_draws(self.store))):
            self.store.halve()
            self.thin *= 2
        self.draws = sweeps // self.thin


class _Nuts(_ModelSampler):
    """Each round starts afresh, and takes smaller steps after one that diverged."""

    def start(self) -> None:
        super().start()
        self.bar.stage("Compiling the model")
        self.nuts = NutsSampler(self.model, self.request.chains, self.request.seed, self.bar.advance)
        store = self.store
        # nutpie holds a whole run in double precision before it can be thinned.
        affordable = limits.DRAW_BYTES // (16 * store.chains * (store.width + len(store.scalar_names)))
        self.iterations = self.request.draws or 1000
        self.cap = min(CAPS["nuts"], affordable)
        self.target_accept = 0.9

    def sample(self) -> Posterior:
        iterations, is_fixed = self.iterations, self.request.draws is not None
        self.thin = 1 if is_fixed else -(-iterations // max(_most_draws(self.store), 1000))
        self.draws, steps = iterations // self.thin, (1000 + iterations) * self.request.chains
        self.bar.stage(f"Sampling {iterations:,} draws", steps * nutpie_reports_progress())
        posterior = Posterior(self.model, self.nuts.run(self.draws, self.thin, self.target_accept))
        hopeless = self.target_accept > 0.9 and Mixing.of(posterior, with_risks=False).diverged
        self.is_final = is_fixed or iterations >= self.cap or hopeless
        return posterior

    def lengthen(self, measured: Mixing) -> None:
        self.iterations = _more(self.iterations, measured, self.cap, 2.0)
        self.target_accept = 0.99 if measured.diverged else self.target_accept


class _Laplace(_ModelSampler):
    def sample(self) -> Posterior:
        compile_ahead(self.bar)
        self.bar.stage("Approximating", self.draws * self.request.chains)
        approximate(self.model, self.store, self.draws, self.request.seed, self.bar.advance)
        return Posterior(self.model, self.store)

    def mixing(self, samples: Posterior) -> None:
        return None


_SAMPLERS: dict[str, type[_ModelSampler]] = {"block": _Block, "nuts": _Nuts, "laplace": _Laplace}


def _most_draws(store: Draws) -> int:
    """Draws per chain past which a fit thins them."""
    return max(
        min(_BYTES_BEFORE_THINNING // store.bytes_per_draw, 16_000 // store.chains), 3000 // store.chains
    )


def _first_draws(store: Draws) -> int:
    """Small maps cost next to nothing, and so get a smaller Monte Carlo error. Very large ones get the least."""
    total = 4000 if store.width < 2000 else 2000 if store.width < _MANY_VALUES else 1600
    return max(total // store.chains, 200)


def _more(iterations: int, measured: Mixing, cap: int, least_growth: float) -> int:
    growth = np.clip(1.4 * LEAST_ESS / max(measured.least_ess, 1.0), least_growth, 4.0)
    return min(int(np.ceil(iterations * growth / 50)) * 50, cap)
