"""Fitting a model for points by the sampler that suits it."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from bayesmap.arguments import chosen_seed
from bayesmap.errors import ConvergenceWarning, InputError, quoted, suggestion, warn
from bayesmap.models.point_model import PointModel, Samples
from bayesmap.progress import Progress
from bayesmap.results.diagnostics import Mixing
from bayesmap.results.fitting import check_options, finished_run
from bayesmap.results.sampled_surface import SampledSurface, judged_surface
from bayesmap.terms.setting import storable
from bayesmap.versions import nutpie_reports_progress

_FIRST_DRAWS, _MOST_THIN, _MOST_DRAWS = 1000, 8, 8000


def fit_surface(
    model: PointModel,
    method: str,
    draws: int | None,
    chains: int,
    seed: int | None,
    progress: bool,
    thin: int | None,
) -> SampledSurface:
    method, seed = checked_options(model.methods, method, draws, chains, seed)
    if thin is not None and method != "partition":
        raise InputError("Only the exact partition model takes thin= (--thin). Leave it out.")
    started = time.perf_counter()
    runners: dict[str, Callable[..., tuple[Samples, Mixing | None, int]]] = {
        "voronoi": partial(_run_exact, thin=thin),
        "soft_voronoi": _run_soft,
        "case_control": partial(_run_spline, method=method, shown=progress),
    }
    # The spline's regression shows its own progress.
    with Progress(progress and model.kind != "case_control") as bar, threadpool_limits(1, user_api="blas"):
        samples, measured, thinned = runners[model.kind](model, draws and int(draws), int(chains), seed, bar)
    shape = next(iter(samples.values())).shape[:2]
    run = finished_run(method, seed, shape, thinned, draws is None and thin is None, started)
    result = SampledSurface(model, samples, run, measured)
    if result.diagnose().status == "not converged":
        warn(result.diagnose().verdict, ConvergenceWarning)
    return result


def checked_options(
    methods: tuple[str, ...], method: str, draws: int | None, chains: int, seed: int | None
) -> tuple[str, int]:
    """The method and the seed to use."""
    if method not in (choices := ("auto", *methods)):
        raise InputError(f"This model has no method {quoted(method)}. {suggestion(method, choices)}")
    check_options("auto", draws, chains, seed)
    return methods[0] if method == "auto" else method, chosen_seed(seed)


def _run_exact(
    model: Any, draws: int | None, chains: int, seed: int, bar: Progress, thin: int | None
) -> tuple[Samples, Mixing, int]:
    from bayesmap.inference.partition import Target
    from bayesmap.results.partition_runs import run_partition

    return run_partition(
        Target.in_plane(model), partial(judged_surface, model), draws, thin, chains, seed, bar
    )


def _run_soft(
    model: Any, draws: int | None, chains: int, seed: int, bar: Progress
) -> tuple[Samples, Mixing, int]:
    from bayesmap.inference.nuts import NutsSampler

    bar.stage("Compiling the model")
    sampler = NutsSampler(model, chains, seed, bar.advance)
    number, thin, target_accept = draws or _FIRST_DRAWS, 1, 0.9
    while True:
        bar.stage("Sampling", (1000 + number * thin) * chains * nutpie_reports_progress())
        trace = sampler.trace(number * thin, target_accept)
        names = [*model.priors, "centres", "cell_effect"]
        samples = {name: trace.posterior[storable(name)].to_numpy()[:, thin - 1 :: thin] for name in names}
        samples["diverging"] = (
            trace.sample_stats["diverging"].to_numpy().reshape(chains, number, thin).mean(axis=2)
        )
        measured = judged_surface(model, samples).mixing()
        if draws is not None or thin == _MOST_THIN or measured.is_enough(chains):
            return samples, measured, thin
        thin, target_accept = min(3 * thin, _MOST_THIN), 0.99 if measured.diverged else target_accept


def _run_spline(
    model: Any, draws: int | None, chains: int, seed: int, bar: Progress, method: str, shown: bool
) -> tuple[Samples, Mixing | None, int]:
    asked = draws
    while True:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            fit = model.regression.fit(method, asked, chains, seed, shown)
        samples = model.samples_of(fit)
        measured = None if method == "laplace" else judged_surface(model, samples).mixing()
        # That fit judged the surface only where people live, and can pass while the rest of it does not.
        sound = measured is None or measured.is_enough(chains)
        if sound or draws is not None or fit.run.draws * fit.run.thin >= _MOST_DRAWS:
            return samples, measured, fit.run.thin
        asked = 2 * fit.run.draws * fit.run.thin
