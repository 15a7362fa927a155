"""The frequentist companion: classical and robust estimators that share `Model`'s formulas, tables and report."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayesmap.frequentist.estimate import Estimate as Estimate
    from bayesmap.frequentist.kernel import kernel_risk as kernel_risk
    from bayesmap.frequentist.kernel_result import KernelRisk as KernelRisk

# Names load on first use. No module may share a name with one of them: importing it would hide the function.
_HOMES = {
    "KernelRisk": "frequentist.kernel_result",
    "kernel_risk": "frequentist.kernel",
    "Estimate": "frequentist.estimate",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"bayesmap.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'bayesmap.frequentist' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
