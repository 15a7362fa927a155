"""Writing a fit's file, and reading its draws back."""

import math
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.files import PathLike
from bayesmap.inference.draws import Draws
from bayesmap.results.idata import Variable, array_variables, small_groups
from bayesmap.results.posterior import Posterior
from bayesmap.results.protocol import AreaFit, Run
from bayesmap.results.saving.deferred_errors import raise_deferred
from bayesmap.results.saving.netcdf import FORMAT, write_record
from bayesmap.results.saving.packing import Arrays, pack_model
from bayesmap.spec.specification import Specification
from bayesmap.terms.setting import storable

if TYPE_CHECKING:
    import h5netcdf

#: Past this, variables that can be derived from the others are left out of the file.
_BYTES_WITH_DERIVED = 500_000_000
#: The attribute by which xarray and other readers of netCDF unpack whole numbers.
_STEP = "scale_factor"


def save(
    fit: AreaFit,
    path: PathLike,
    kind: str = "fit",
    extra: dict[str, Any] | None = None,
    derived: bool = True,
    finish: Callable[["h5netcdf.File"], None] = lambda file: None,
    columns: pd.DataFrame | None = None,
) -> Path:
    posterior, arrays = fit.posterior, Arrays()
    record = {"model": pack_model(fit.model, arrays, columns), "run": asdict(fit.run), **(extra or {})}
    if fit.run.method != "laplace":
        arrays["risk_mixing"] = fit.mixing.risks
    with_derived = derived and posterior.draws.bytes_per_draw * fit.run.draws <= _BYTES_WITH_DERIVED

    def add_draws(file: "h5netcdf.File") -> None:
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
    step = posterior.draws.step if posterior.draws.is_packed and not variable.derived else None
    dtype = np.int16 if step else posterior.draws.dtype

    def as_stored(slab: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray((slab * (1 / step) if step else slab).astype(dtype, copy=False))

    for part, slab in variable.slabs(posterior, as_stored):
        if stored is None:
            chunks = (1, _chunk_length(posterior.draws, posterior.shape[1]), *slab.shape[2:])
            stored = group.create_variable(variable.name, dims, dtype, chunks=chunks, fletcher32=True)
            if step:
                stored.attrs[_STEP], group.parent.attrs["bayesmap_format"] = np.float32(step), FORMAT
        stored[:, :, part] = slab
        raise_deferred()


def _chunk_length(store: Draws, n_draws: int) -> int:
    """Chunks are nearly equal, since the file pads the last one."""
    return math.ceil(n_draws / math.ceil(n_draws / max(store.segment_length, 64)))


def read_sampled(group: Any, model: Specification, run: Run) -> Draws:
    store = Draws(model, run.chains)
    subject = "The number of bytes in the draws"
    limits.check("DRAW_BYTES", store.bytes_per_draw * run.draws, subject, "Open it with xarray")
    variables = [group[storable(name)] for name in [*store.scalar_names, *store.spans]]
    units = [float(np.squeeze(each.attrs[_STEP])) if each.dtype == np.int16 else 1.0 for each in variables]
    store.step = units[-1] if variables[-1].dtype == np.int16 else None
    length = _chunk_length(store, run.draws)
    for start in range(0, run.draws, length):
        shape = run.chains, min(length, run.draws - start), -1
        parts = (each[:, start : start + length].reshape(shape) for each in variables)
        batch = np.concatenate([part * unit for part, unit in zip(parts, units, strict=True)], axis=2)
        store.append(batch, run.draws - start - shape[1])
    return store
