"""Fits on Dask workers: a large model by regions, or many models at once."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesmap import limits
from bayesmap.cluster import completed, seeds_from
from bayesmap.errors import InputError
from bayesmap.inference.store import Draws, share_memory
from bayesmap.models.model import Model
from bayesmap.models.regions import Regions, divide, for_sampling, regions_of
from bayesmap.progress import Progress
from bayesmap.results import fitting
from bayesmap.results.diagnostics import Mixing
from bayesmap.results.fit import Fit, Run
from bayesmap.results.posterior import Posterior
from bayesmap.results.regional import RegionalFit, RegionalPosterior

_REGIONAL_SAMPLES = 2000


def _sample(model: Model, request: fitting.Request) -> tuple[Draws, Run, Mixing | None]:
    posterior, run, measured = fitting.sample(model, request, Progress(False))
    return posterior.draws, run, measured


def fit_regions(
    model: Model, request: fitting.Request, regions: Regions, halo: int, client: Any, progress: bool
) -> RegionalFit:
    if request.method != "block":
        raise InputError(
            f"Regions are fitted by the block sampler, not by {request.method!r}. Leave method= out."
        )
    started, division = time.perf_counter(), divide(model, regions, halo)
    parts, kept = regions_of(model, division), request.draws or max(_REGIONAL_SAMPLES // request.chains, 200)
    needed = kept * sum(Draws(part.model, request.chains).bytes_per_draw for part in parts)
    limits.check(
        "DRAW_BYTES",
        needed,
        "The number of bytes that the draws need",
        "Ask for fewer draws or a smaller halo",
    )
    seeds, largest_first = (
        seeds_from(request.seed, len(parts)),
        np.argsort([-len(part.rows) for part in parts], kind="stable"),
    )
    tasks = [
        (
            for_sampling(parts[each].model),
            replace(request, seed=seeds[each], kept=kept, judged=parts[each].core),
        )
        for each in largest_first
    ]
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


def fit_each(models: list[Model], requests: list[fitting.Request], client: Any, progress: bool) -> list[Fit]:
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
    request = fitting.Request.of(method, draws, chains, seed)
    fits = dict(
        zip(models, fit_each(list(models.values()), [request] * len(models), client, progress), strict=True)
    )
    for name, fit in fits.items():
        fitting.warn_if_unfinished(fit, f"{name}: ")
    return fits
