"""Weekly surveillance: from counts by area and period to a short list of places."""

from typing import TYPE_CHECKING, Any

from bayesmap.surveillance.run import surveil

if TYPE_CHECKING:
    from bayesmap.surveillance.result import Surveillance

__all__ = ["Surveillance", "surveil"]


def __getattr__(name: str) -> Any:
    """The result is loaded on first use, since it brings the compiler along and a dry run needs neither."""
    if name != "Surveillance":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from bayesmap.surveillance.result import Surveillance

    return Surveillance
