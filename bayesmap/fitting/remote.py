"""Fits on Dask workers: a large model by regions, or many models at once."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesmap import limits
from bayesmap.errors import InputError
from bayesmap.fitting import samplers
from bayesmap.fitting.fit import Fit
from bayesmap.fitting.model import Model
from bayesmap.fitting.protocol import Request, warn_if_unfinished
from bayesmap.fitting.regional import RegionalFit, RegionalPosterior
from bayesmap.fitting.regions import Regions, divide, for_sampling, regions_of
from bayesmap.fitting.samplers import methods_for
from bayesmap.inference.draws import Draws, share_memory
from bayesmap.progress import Progress
from bayesmap.results.diagnostics import Mixing
from bayesmap.results.posterior import Posterior
from bayesmap.results.protocol import Run
from bayesmap.spec.specification import Specification
from bayesmap.workers import completed, seeds_from

_REGIONAL_SAMPLES = 2000


def _sample(model: Specification, request: Request) -> tuple[Draws, Run, Mixing | None]:
    posterior, run, measured = samplers.sample(model, request, Progress(False))
    return posterior.draws, run, measured


def fit_regions(
    model: Specification, request: Request, regions: Regions, halo: int, client: Any, progress: bool
) -> RegionalFit:
    if request.method != "block":
        cure = "method= out, or regions=" if "block" in samplers.methods_for(model) else "regions= out"
        raise InputError(f"Regions are fitted by the block sampler, not by {request.method!r}. Leave {cure}.")
    started, division = time.perf_counter(), divide(model, regions, halo)
    parts, kept = regions_of(model, division), request.draws or max(_REGIONAL_SAMPLES // request.chains, 200)
    needed = kept * sum(Draws(part.model, request.chains).bytes_per_draw for part in parts)
    subject = "The number of bytes that the draws need"
    limits.check("DRAW_BYTES", needed, subject, "Ask for fewer draws or a smaller halo")
    seeds = seeds_from(request.seed, len(parts))
    largest_first = np.argsort([-len(part.rows) for part in parts], kind="stable")
    requests = [replace(request, seed=seeds[i], kept=kept, judged=part.core) for i, part in enumerate(parts)]
    tasks = [(for_sampling(parts[each].model), requests[each]) for each in largest_first]
    stores, runs, risk_mixing = dict[int, Draws](), [], np.empty((model.n_rows, 3))
    with Progress(progress) as bar:
        bar.stage(f"Fitting {len(parts):,} regions", sum(len(part.rows) for part in parts))
        for number, (store, run, measured) in completed(client, _sample, tasks):
            assert measured is not None
            part, stores[largest_first[number]] = parts[largest_first[number]], store
            risk_mixing[part.rows[part.core]] = measured.risks
            runs.append(run)
            share_memory(list(stores.values()))
            bar.advance(len(part.rows))
    run = replace(
        max(runs, key=lambda each: each.thin), seed=request.seed, seconds=time.perf_counter() - started
    )
    posterior = RegionalPosterior.of(model, parts, [stores[number] for number in range(len(parts))])
    return RegionalFit(posterior, run, risk_mixing, division)


def fit_each(models: list[Specification], requests: list[Request], client: Any, progress: bool) -> list[Fit]:
    fits: dict[int, Fit] = {}
    with Progress(progress) as bar:
        bar.stage("Fitting on the workers", len(models))
        for number, (store, run, measured) in completed(
            client, _sample, list(zip(map(for_sampling, models), requests, strict=True))
        ):
            fits[number] = Fit(Posterior(models[number], store), run, measured)
            share_memory([fit.posterior.draws for fit in fits.values()])
            bar.advance()
    return [fits[number] for number in range(len(models))]


def fit_many(
    models: Mapping[Any, Model],
    method: str = "auto",
    draws: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    progress: bool = True,
    client: Any = None,
) -> dict[Any, Fit]:
    """Fit many models, such as one for each cause of death, on Dask workers.

    Each gives exactly what its own ``fit(seed=seed)`` would. The other arguments are those of `Model.fit`.

    Parameters
    ----------
    models
        The models by name. The fits come back under the same names.
    client
        A ``dask.distributed.Client`` or a scheduler's address. By default, this machine's cores.
    """
    if not isinstance(models, Mapping) or not all(type(each) is Model for each in models.values()):
        raise InputError(
            "Give the models as a dict of bayesmap.Model, such as {'lung': model, 'liver': other}."
        )
    seed = Request.of(method, draws, chains, seed).seed
    requests = [Request.of(method, draws, chains, seed, methods_for(each)) for each in models.values()]
    fits = dict(zip(models, fit_each(list(models.values()), requests, client, progress), strict=True))
    for name, fit in fits.items():
        warn_if_unfinished(fit, f"{name}: ")
    return fits
