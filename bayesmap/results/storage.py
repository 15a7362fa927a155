"""Saving a fit, and loading any saved result."""

from collections.abc import Callable
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np

from bayesmap import limits
from bayesmap.files import PathLike
from bayesmap.inference.store import Draws
from bayesmap.models.model import Model
from bayesmap.results.container import opened, write_record
from bayesmap.results.deferred_errors import raise_deferred
from bayesmap.results.diagnostics import Mixing
from bayesmap.results.fit import Fit, Run
from bayesmap.results.packing import Arrays, pack_model, unpack_model
from bayesmap.results.posterior import Posterior
from bayesmap.results.variables import Variable, array_variables, small_groups
from bayesmap.terms.setting import storable

#: Past this, variables that can be derived from the others are left out of the file.
_BYTES_WITH_DERIVED = 500_000_000
#: For each kind of file, the module whose ``restore(record, arrays, file)`` rebuilds its result.
_RESTORERS = {
    "fit": "bayesmap.results.storage",
    "regional": "bayesmap.results.regional",
    "estimate": "bayesmap.frequentist.storage",
    "smooth_estimate": "bayesmap.frequentist.smooth_estimate",
    "kernel_risk": "bayesmap.frequentist.kernel_result",
    "partition": "bayesmap.results.partition_fit",
    "surface": "bayesmap.results.sampled_surface",
}


def save(
    fit: Fit,
    path: PathLike,
    kind: str = "fit",
    extra: dict[str, Any] | None = None,
    derived: bool = True,
    finish: Callable[[h5netcdf.File], None] = lambda file: None,
) -> Path:
    posterior, arrays = fit.posterior, Arrays()
    record = {"model": pack_model(fit.model, arrays), "run": asdict(fit.run), **(extra or {})}
    if fit.run.method != "laplace":
        arrays["risk_mixing"] = fit.mixing.risks
    with_derived = derived and posterior.draws.bytes_per_draw * fit.run.draws <= _BYTES_WITH_DERIVED

    def add_draws(file: h5netcdf.File) -> None:
        from xarray.backends import H5NetCDFStore

        for name, dataset in small_groups(fit).items():
            dataset.dump_to_store(H5NetCDFStore(file.create_group(name), mode="w"))
        for variable in array_variables(posterior):
            if with_derived or not variable.derived:
                _write(file["posterior"], variable, posterior)
        finish(file)

    return write_record(path, kind, record, arrays, add_draws)


def write_sampled(group: Any, posterior: Posterior) -> None:
    """Only what `read_sampled` needs, without labels."""
    variables = [each for each in array_variables(posterior) if not each.derived]
    sizes = {axis.name: len(axis) for each in variables for axis in each.axes}
    group.dimensions.update({"chain": posterior.shape[0], "draw": posterior.shape[1], **sizes})
    for name in posterior.draws.scalar_names:
        group.create_variable(storable(name), ("chain", "draw"), data=posterior.draws.scalar(name))
    for variable in variables:
        _write(group, variable, posterior)


def _write(group: Any, variable: Variable, posterior: Posterior) -> None:
    dims, stored = ("chain", "draw", *(axis.name for axis in variable.axes)), None
    for part, slab in variable.slabs(posterior):
        if stored is None:
            chunks = (1, min(posterior.shape[1], max(posterior.draws.segment_length, 64)), *slab.shape[2:])
            stored = group.create_variable(
                variable.name, dims, posterior.draws.dtype, chunks=chunks, fletcher32=True
            )
        stored[:, :, part] = slab.astype(posterior.draws.dtype)
        raise_deferred()


def load(path: PathLike) -> Any:
    """Open a result that was written by its ``save``. A loaded fit does everything that a fresh one does."""
    with opened(path) as (kind, record, arrays, file):
        return import_module(_RESTORERS[kind]).restore(record, arrays, file)


def read_sampled(group: Any, model: Model, run: Run) -> Draws:
    store = Draws(model, run.chains)
    limits.check(
        "DRAW_BYTES",
        store.bytes_per_draw * run.draws,
        "The number of bytes in the draws",
        "Open it with xarray",
    )
    variables = [group[storable(name)] for name in [*store.scalar_names, *store.spans]]
    step = max(store.segment_length, 64)
    for start in range(0, run.draws, step):
        shape = run.chains, min(step, run.draws - start), -1
        store.append(
            np.concatenate([each[:, start : start + step].reshape(shape) for each in variables], axis=2)
        )
    return store


def restore(record: dict[str, Any], arrays: Arrays, file: Any) -> Fit:
    model, run = unpack_model(record["model"], arrays), Run(**record["run"])
    store = read_sampled(file["posterior"], model, run)
    for name, values in file.get("sample_stats", {}).items():
        if values.ndim == 2:
            store.statistics[name] = values[...].astype(bool) if name == "diverging" else values[...]
    posterior = Posterior(model, store)
    if "risk_mixing" not in arrays:
        return Fit(posterior, run)
    known = Mixing.of(posterior, with_risks=False)
    return Fit(posterior, run, Mixing(known.names, known.parameters, arrays["risk_mixing"], known.divergent))
