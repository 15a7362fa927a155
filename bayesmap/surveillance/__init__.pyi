from .result import Surveillance as Surveillance
from .run import surveil as surveil
