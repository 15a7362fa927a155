"""Running a sampler until the fit has converged."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayesmap import limits
from bayesmap.arguments import check_options, chosen_seed
from bayesmap.errors import ConvergenceWarning, InputError, warn
from bayesmap.files import PathLike
from bayesmap.inference.store import Draws
from bayesmap.models.model import Model
from bayesmap.progress import Progress
from bayesmap.results.checkpoints import Checkpoint
from bayesmap.results.diagnostics import LEAST_ESS, Mixing
from bayesmap.results.fit import Fit, Run
from bayesmap.results.posterior import Posterior
from bayesmap.versions import nutpie_reports_progress, versions_of

#: Iterations of each chain after which a fit stops, converged or not.
CAPS = {"block": 64_000, "nuts": 16_000}
_SWEEPS_IN_A_CHECKPOINT = 250
_BYTES_BEFORE_THINNING = 1_000_000_000


@dataclass(frozen=True, eq=False)
class Request:
    """What a sampler is asked for."""

    method: str
    draws: int | None
    chains: int
    seed: int
    kept: int | None = None  #: draws per chain to end with, however long it runs
    judged: np.ndarray | None = None  #: the rows whose convergence counts, if not all
    checkpoint: Checkpoint | None = None

    @classmethod
    def of(cls, method: str, draws: int | None, chains: int, seed: int | None) -> "Request":
        check_options(method, draws, chains, seed)
        return cls(
            "block" if method == "auto" else method,
            None if draws is None else int(draws),
            int(chains),
            chosen_seed(seed),
        )


def fit(
    model: Model,
    method: str,
    draws: int | None,
    chains: int,
    seed: int | None,
    progress: bool,
    regions: Any,
    halo: int,
    client: Any,
    checkpoint: PathLike | None,
) -> Fit:
    request = Request.of(method, draws, chains, seed)
    if checkpoint is not None:
        if request.method != "block" or regions is not None or client is not None:
            raise InputError(
                "A checkpoint is for one fit by the block sampler on this machine. Leave it out, or the others."
            )
        saved = Checkpoint(
            checkpoint, model, request.draws, request.chains, None if seed is None else request.seed
        )
        request = replace(request, seed=request.seed if saved.seed is None else saved.seed, checkpoint=saved)
    if regions is None and client is None:
        with Progress(progress) as bar:
            result = Fit(*sample(model, request, bar))
    else:
        from bayesmap.results import remote

        if regions is None:
            [result] = remote.fit_each([model], [request], client, progress)
        else:
            result = remote.fit_regions(model, request, regions, halo, client, progress)
    warn_if_unfinished(result)
    return result


def warn_if_unfinished(result: Fit, prefix: str = "") -> None:
    if result.diagnose().status == "not converged":
        warn(prefix + result.diagnose().verdict, ConvergenceWarning)


def sample(model: Model, request: Request, bar: Progress) -> tuple[Posterior, Run, Mixing | None]:
    method, started = request.method, time.perf_counter()
    store = Draws(model, request.chains, request.checkpoint.folder if request.checkpoint else None)
    needed = store.bytes_per_draw * (request.draws or request.kept or _most_draws(store))
    limits.check(
        "DRAW_BYTES", needed, "The number of bytes that the draws need", "Ask for fewer draws or chains"
    )
    runner = {"block": _run_block, "nuts": _run_nuts, "laplace": _run_laplace}[method]
    # Threads inside small matrix products would only fight the chains for the cores.
    with threadpool_limits(1, user_api="blas"):
        posterior, measured, thin = runner(model, store, request, bar)
    run = finished_run(method, request.seed, posterior.shape, thin, request.draws is None, started)
    return posterior, run, measured


def finished_run(
    method: str, seed: int, shape: tuple[int, ...], thin: int, automatic: bool, started: float
) -> Run:
    versions = versions_of(
        "numpy", "scipy", "numba", "arviz-stats", *(["pymc", "nutpie"] * (method == "nuts"))
    )
    return Run(method, seed, shape[0], shape[1], thin, automatic, time.perf_counter() - started, versions)


def _most_draws(store: Draws) -> int:
    """Draws per chain past which a fit thins them."""
    return max(
        min(_BYTES_BEFORE_THINNING // store.bytes_per_draw, 16_000 // store.chains), 3000 // store.chains
    )


def _first_draws(store: Draws) -> int:
    """Small maps cost next to nothing, and so get a smaller Monte Carlo error."""
    return max((4000 if store.width < 2000 else 2000) // store.chains, 200)


def _judge(
    posterior: Posterior, final: bool, bar: Progress, rows: np.ndarray | None = None
) -> tuple[Mixing, bool]:
    """The mixing, and whether to stop. The many log risks are looked at once the parameters have passed."""
    bar.stage("Checking convergence")
    chains = posterior.shape[0]
    if not final and not (measured := Mixing.of(posterior, with_risks=False)).is_enough(chains):
        return measured, False
    measured = Mixing.of(posterior, rows=rows)
    return measured, final or measured.is_enough(chains)


def _more(iterations: int, measured: Mixing, cap: int, least_growth: float) -> int:
    growth = np.clip(1.4 * LEAST_ESS / max(measured.least_ess, 1.0), least_growth, 4.0)
    return min(int(np.ceil(iterations * growth / 100)) * 100, cap)


def _run_block(model: Model, store: Draws, request: Request, bar: Progress) -> tuple[Posterior, Mixing, int]:
    from bayesmap.inference.block import BlockSampler

    bar.stage("Warming up (the first run ever also compiles)")
    sampler, checkpoint = BlockSampler(model, store.chains, request.seed, bar.advance), request.checkpoint
    if (resumed := checkpoint.resume(sampler, store) if checkpoint else None) is None:
        sampler.warm_up()
    target, thin = resumed or (request.draws or request.kept or _first_draws(store), 1)
    while True:
        bar.stage(
            "Sampling on until converged" if len(store) else "Sampling",
            (target - len(store)) * thin * store.chains,
        )
        length = (
            min(store.segment_length, max(_SWEEPS_IN_A_CHECKPOINT // thin, 8))
            if checkpoint
            else store.segment_length
        )
        while len(store) < target:
            store.append(sampler.draw(min(length, target - len(store)), thin))
            if checkpoint:
                checkpoint.write(sampler, store, target, thin, request.seed)
        posterior, final = (
            Posterior(model, store),
            request.draws is not None or target >= CAPS["block"] // thin,
        )
        measured, done = _judge(posterior, final, bar, request.judged)
        if done:
            return posterior, measured, thin
        sweeps = 2 * target * thin if request.kept else _more(target * thin, measured, CAPS["block"], 1.5)
        while sweeps // thin > (request.kept or max(_most_draws(store), _first_draws(store))):
            store.halve()
            thin *= 2
        target = sweeps // thin


def _run_nuts(model: Model, store: Draws, request: Request, bar: Progress) -> tuple[Posterior, Mixing, int]:
    from bayesmap.inference.nuts import NutsSampler

    bar.stage("Compiling the model")
    sampler, draws = NutsSampler(model, store.chains, request.seed, bar.advance), request.draws
    # nutpie holds a whole run in double precision before it can be thinned.
    affordable = limits.DRAW_BYTES // (16 * store.chains * (store.width + len(store.scalar_names)))
    iterations, cap, target_accept = draws or 1000, min(CAPS["nuts"], affordable), 0.9
    while True:
        thin = 1 if draws else -(-iterations // max(_most_draws(store), 1000))
        bar.stage(
            f"Sampling {iterations:,} draws", (1000 + iterations) * store.chains * nutpie_reports_progress()
        )
        posterior = Posterior(model, sampler.run(iterations // thin, thin, target_accept))
        hopeless = Mixing.of(posterior, with_risks=False).diverged and target_accept > 0.9
        measured, done = _judge(posterior, draws is not None or iterations >= cap or hopeless, bar)
        if done:
            return posterior, measured, thin
        iterations, target_accept = (
            _more(iterations, measured, cap, 2.0),
            0.99 if measured.diverged else target_accept,
        )


def _run_laplace(model: Model, store: Draws, request: Request, bar: Progress) -> tuple[Posterior, None, int]:
    from bayesmap.inference.laplace import approximate

    number = request.draws or _first_draws(store)
    bar.stage("Approximating", number * store.chains)
    approximate(model, store, number, request.seed, bar.advance)
    return Posterior(model, store), None, 1
