"""Bayesian disease mapping."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesmap.errors import ConvergenceWarning, DataWarning, InputError

if TYPE_CHECKING:
    from bayesmap import datasets, distributions, frequentist, limits, models, priors
    from bayesmap.cluster import replicate
    from bayesmap.data.expected import expected_counts
    from bayesmap.data.reading import read
    from bayesmap.graph import Graph
    from bayesmap.models.model import Model
    from bayesmap.results.checks.comparison import compare
    from bayesmap.results.fit import Fit
    from bayesmap.results.remote import fit_many
    from bayesmap.results.storage import load
    from bayesmap.surveillance import surveil

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "Graph",
    "InputError",
    "Model",
    "compare",
    "datasets",
    "distributions",
    "expected_counts",
    "fit_many",
    "frequentist",
    "limits",
    "load",
    "models",
    "priors",
    "read",
    "replicate",
    "surveil",
]

# Names load on first use, so that `bayesmap --help` starts at once and PyMC is imported only when needed.
_SUBMODULES = {"datasets", "distributions", "frequentist", "limits", "models", "priors"}
_HOMES = {
    "Fit": "results.fit",
    "Graph": "graph",
    "Model": "models.model",
    "compare": "results.checks.comparison",
    "expected_counts": "data.expected",
    "fit_many": "results.remote",
    "replicate": "cluster",
    "load": "results.storage",
    "read": "data.reading",
    "surveil": "surveillance",
}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"bayesmap.{name}")
    if name in _HOMES:
        return getattr(import_module(f"bayesmap.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'bayesmap' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
