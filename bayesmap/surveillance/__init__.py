"""Weekly surveillance: from counts by area and period to a short list of places."""

from bayesmap.surveillance.result import Surveillance
from bayesmap.surveillance.run import surveil

__all__ = ["Surveillance", "surveil"]
