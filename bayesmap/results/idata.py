"""A fit's variables under their PyMC names and dimensions, for `Fit.idata` and for its file."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmap import limits
from bayesmap.results.posterior import Posterior
from bayesmap.results.protocol import AreaFit
from bayesmap.spec.observed import observed_variables
from bayesmap.terms.description import Axis, fields_of
from bayesmap.terms.setting import storable
from bayesmap.threads import in_threads
from bayesmap.versions import __version__, inference_data

if TYPE_CHECKING:
    import xarray

_SLABS_AT_ONCE = 4


@dataclass(frozen=True, eq=False)
class Variable:
    """An array of draws that is made only when asked for."""

    name: str
    axes: tuple[Axis, ...]
    read: Callable[[np.ndarray], np.ndarray]  #: from flat places to (place, sample)
    derived: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    def slabs(
        self, posterior: Posterior, finish: Callable[[np.ndarray], np.ndarray] = np.asarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Pieces along the first axis, each as (chain, draw, ...). They are made and finished on all cores."""
        inner = int(np.prod(self.shape[1:]))
        step = max(2_000_000 // (posterior.n_samples * inner), 1)

        def slab(start: int) -> tuple[slice, np.ndarray]:
            stop = min(start + step, self.shape[0])
            values = self.read(np.arange(start * inner, stop * inner))
            return slice(start, stop), finish(
                values.T.reshape(*posterior.shape, stop - start, *self.shape[1:])
            )

        starts = range(0, self.shape[0], step)
        for first in range(0, len(starts), _SLABS_AT_ONCE):
            yield from in_threads(slab, starts[first : first + _SLABS_AT_ONCE])

    def whole(self, posterior: Posterior) -> np.ndarray:
        values = np.empty((*posterior.shape, *self.shape), posterior.draws.dtype)
        for part, slab in self.slabs(posterior):
            values[:, :, part] = slab
        return values


def scalar_variables(posterior: Posterior) -> dict[str, np.ndarray]:
    sampled = {name: posterior.draws.scalar(name) for name in posterior.draws.scalar_names}
    return {storable(name): np.array(values) for name, values in (posterior.parameters | sampled).items()}


def array_variables(posterior: Posterior) -> list[Variable]:
    model = posterior.model
    variables = [
        Variable(storable(term.name), term.axes, partial(posterior.effect, term), True)
        for term in posterior.terms
    ]
    variables += [
        Variable(storable(block.name), term.axes, partial(posterior.field, block))
        for term, block in fields_of(posterior.terms)
    ]
    axes, rows = model.setting.grid
    variables.append(Variable("log_risk", axes, lambda places: posterior.log_risk(rows[places]), True))
    if model.quantile is not None:
        variables.append(
            Variable("log_quantile", axes, lambda places: posterior.log_quantile(rows[places]), True)
        )
    return variables


def coordinates(axes: list[Axis] | tuple[Axis, ...]) -> dict[str, np.ndarray]:
    return {axis.name: axis.labels.to_numpy() for axis in axes}


def small_groups(fit: AreaFit) -> dict[str, "xarray.Dataset"]:
    """Every group, with the posterior holding only its scalars and its coordinates."""
    import xarray

    posterior, model, sample = fit.posterior, fit.model, ("chain", "draw")
    diagnosis, observed = fit.diagnose(), observed_variables(model)
    library = {"inference_library": "bayesmap", "inference_library_version": __version__}
    attributes = {**library, "method": fit.run.method}
    attributes |= {"status": diagnosis.status, "verdict": diagnosis.verdict}
    counting: dict[str, Any] = dict(zip(sample, map(np.arange, posterior.shape), strict=True))
    labels: dict[str, Any] = coordinates(
        [axis for variable in array_variables(posterior) for axis in variable.axes]
    )
    if "row" in labels:
        keys = model.row_keys.items()
        labels |= {
            f"row_{storable(name)}": ("row", values.map(str).to_numpy(dtype=object)) for name, values in keys
        }
    scalars = {name: (sample, values) for name, values in scalar_variables(posterior).items()}
    counts = {each.name: ([each.axis.name], each.values) for each in observed}
    groups = {
        "posterior": xarray.Dataset(scalars, counting | labels, attributes),
        "observed_data": xarray.Dataset(counts, coordinates([each.axis for each in observed])),
    }
    if statistics := {name: (sample, values) for name, values in posterior.draws.statistics.items()}:
        groups["sample_stats"] = xarray.Dataset(statistics, counting)
    return groups


def build_idata(fit: AreaFit) -> Any:
    posterior, groups = fit.posterior, small_groups(fit)
    variables = array_variables(posterior)
    n_values = sum(int(np.prod(each.shape)) for each in variables)
    needed = n_values * posterior.n_samples * posterior.draws.dtype.itemsize
    cure = "Use risk() and summary(), or save the fit and open the file with xarray"
    limits.check("DRAW_BYTES", needed, "The number of bytes that idata needs", cure)
    for variable in variables:
        dims = ("chain", "draw", *(axis.name for axis in variable.axes))
        groups["posterior"][variable.name] = dims, variable.whole(posterior)
    return inference_data(groups)
