"""Classical and robust estimators that share the formulas, tables and report of `Model`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayesmap.frequentist.estimate import Estimate as Estimate
    from bayesmap.frequentist.kernel import kernel_risk as kernel_risk
    from bayesmap.frequentist.kernel_result import KernelRisk as KernelRisk
    from bayesmap.frequentist.mapping import mquantile_map as mquantile_map
    from bayesmap.frequentist.quasi_likelihood import smooth_car as smooth_car
    from bayesmap.frequentist.ratios import smr as smr
    from bayesmap.frequentist.regression import negative_binomial as negative_binomial
    from bayesmap.frequentist.regression import poisson as poisson
    from bayesmap.frequentist.robust import mquantile as mquantile
    from bayesmap.frequentist.robust import robust_negative_binomial as robust_negative_binomial
    from bayesmap.frequentist.shrinkage import empirical_bayes as empirical_bayes
    from bayesmap.report.side_by_side import plot_maps as plot_maps

# Names load on first use. No module may share a name with one of them: importing it would hide the function.
_HOMES = {
    "KernelRisk": "frequentist.kernel_result",
    "kernel_risk": "frequentist.kernel",
    "Estimate": "frequentist.estimate",
    "empirical_bayes": "frequentist.shrinkage",
    "mquantile": "frequentist.robust",
    "mquantile_map": "frequentist.mapping",
    "negative_binomial": "frequentist.regression",
    "poisson": "frequentist.regression",
    "robust_negative_binomial": "frequentist.robust",
    "smooth_car": "frequentist.quasi_likelihood",
    "smr": "frequentist.ratios",
    "plot_maps": "report.side_by_side",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"bayesmap.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'bayesmap.frequentist' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
