"""Tables of smooth terms: at given places, on a grid, and beside the rest of each row's risk."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from bayesmap import limits
from bayesmap.errors import InputError, quoted
from bayesmap.results import tables
from bayesmap.results.effects import beside, chosen
from bayesmap.results.posterior import Posterior
from bayesmap.results.smooths import places as smooth_places
from bayesmap.spec.specification import Specification
from bayesmap.terms.splines import Smooth

COLUMNS = ("estimate", "lower", "upper", "log_sd", "p_exceed")
_PARTS = ("trend", "covariates", "local", "total")
_CHUNK = 200


class Effects(Protocol):
    """Each figure is (row, 5) on the log scale: mean, sd, lower, upper, and the probability of passing 0."""

    def of_smooth(self, term: Smooth, basis: np.ndarray, as_risk: bool, level: float) -> np.ndarray:
        """The term at the rows of a basis; `as_risk`, with the intercept."""

    def of_rows(self, surface: Smooth, level: float) -> dict[str, np.ndarray]:
        """Each part of the model's rows."""


@dataclass(frozen=True, eq=False)
class Sampled:
    """`Effects` from a posterior's draws."""

    posterior: Posterior

    def _as_risk(self, effect: np.ndarray, diseases: np.ndarray | None) -> np.ndarray:
        level = self.posterior.fixed_part(self.posterior.model.coefficients.at_means(diseases))
        return self.posterior.to_log_risk(effect + level, diseases)

    def of_smooth(self, term: Smooth, basis: np.ndarray, as_risk: bool, level: float) -> np.ndarray:
        model, samples = self.posterior.model, self.posterior.applied(sparse.csr_array(basis), term.blocks)
        if not as_risk:
            return _figures(samples, level)
        own = None
        if model.diseases and term.level and model.columns[term.level[0]] == model.across:
            own = np.array([model.diseases.levels.index(term.level[1])])
        return _figures(self._as_risk(samples, own), level, model.outcome.origin)

    def of_rows(self, surface: Smooth, level: float) -> dict[str, np.ndarray]:
        posterior = self.posterior
        local = [block for term, block in posterior.model.blocks if not isinstance(term, Smooth)]

        def summarise(rows: np.ndarray) -> np.ndarray:
            # Differences of log risks add up under a logit link too.
            diseases, total = posterior.model.diseases_at(rows), posterior.log_risk(rows)
            effect = posterior.applied(sparse.csr_array(surface.design[rows].toarray()), surface.blocks)
            trend = self._as_risk(effect, diseases)
            shared = posterior.to_log_risk(posterior.predictor(rows, local), diseases)
            return np.hstack(
                [_figures(part, level) for part in (trend, shared - trend, total - shared, total)]
            )

        return dict(zip(_PARTS, np.split(posterior.by_chunk(summarise), len(_PARTS), axis=1), strict=True))


def _figures(samples: np.ndarray, level: float, overall: float = 0.0) -> np.ndarray:
    return np.column_stack(
        [tables.summarise(samples, level)[:, [0, 1, 2, 4]], (samples > overall).mean(axis=1)]
    )


def smooths_of(model: Specification, dimensions: int | None = None) -> list[Smooth]:
    """The curves (1), the surfaces (2) or both."""
    smooths = [term for term in model.terms if isinstance(term, Smooth)]
    return [term for term in smooths if dimensions in (None, term.inputs.points.shape[1])]


def find_smooth(model: Specification, name: str | None, dimensions: int | None = None) -> Smooth:
    named = {term.name: term for term in smooths_of(model, dimensions)}
    what, cure = {
        None: ("smooth term", "Add s(x), te(x, y), tps(x, y) or matern(x, y) to the formula."),
        1: ("curve", "A curve comes from s(x); for a surface use plot_surface."),
        2: (
            "surface",
            "A surface comes from te(x, y), tps(x, y) or matern(x, y). For a curve use smooth or plot_smooth, "
            "and for a term with a number in by= use slopes.",
        ),
    }[dimensions]
    return named[chosen(list(named), name, what, cure)]


def figures_at(result: Any, term: Smooth, points: np.ndarray, as_risk: bool, level: float) -> pd.DataFrame:
    """The `COLUMNS` at points of the term's plane."""
    tables.tail_points(level)
    effects = result._effects()
    pieces = np.array_split(points, len(points) // _CHUNK + 1)
    logs = np.concatenate([effects.of_smooth(term, term.basis(piece), as_risk, level) for piece in pieces])
    return pd.DataFrame(np.column_stack([_shown(result.model, logs), logs[:, [1, 4]]]), columns=COLUMNS)


def _shown(model: Specification, logs: np.ndarray) -> np.ndarray:
    return model.family.shown(logs[:, [0, 2, 3]])


def check_size(size: Any) -> int:
    if isinstance(size, bool) or not isinstance(size, int | np.integer) or size < 2:
        raise InputError(f"size= is a whole number of at least 2, not {quoted(size)}.")
    limits.check("GRID", int(size), "The size of the grid", "Choose a smaller size=")
    return int(size)


def smooth_table(
    result: Any, name: str | None, at: pd.DataFrame | None, size: int, level: float, as_risk: bool
) -> pd.DataFrame:
    term = find_smooth(result.model, name, 2 if as_risk else None)
    if at is None:
        places, points = smooth_places.on_grid(result.model, term, check_size(size))
    else:
        places, points = smooth_places.given(result.model, term, at)
    figures = figures_at(result, term, points, as_risk, level)
    figures["extrapolated"] = smooth_places.is_beyond(term, points)
    return result.labelled(beside(places, figures))


def decomposition_table(result: Any, name: str | None, level: float) -> pd.DataFrame:
    model = result.model
    tables.tail_points(level)
    parts, figures = result._effects().of_rows(find_smooth(model, name, 2), level), pd.DataFrame()
    n_smooths = len(smooths_of(model))
    present = {"covariates": model.coefficients.names or n_smooths > 1, "local": len(model.terms) > n_smooths}
    for part in (part for part in _PARTS if present.get(part, True)):
        figures[[part, f"{part}_lower", f"{part}_upper"]] = _shown(model, parts[part])
    return result.labelled(beside(model.row_keys, figures))
