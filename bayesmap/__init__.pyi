from . import datasets as datasets
from . import distributions as distributions
from . import extend as extend
from . import frequentist as frequentist
from . import limits as limits
from . import models as models
from . import priors as priors
from .checks.comparison import compare as compare
from .data.expected import expected_counts as expected_counts
from .data.files.reading import read as read
from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import DataWarning as DataWarning
from .errors import InputError as InputError
from .fitting.fit import Fit as Fit
from .fitting.model import Model as Model
from .fitting.remote import fit_many as fit_many
from .graph import Graph as Graph
from .loading import load as load
from .report.diseases.atlas import atlas as atlas
from .report.figures.journal import save_figure as save_figure
from .surveillance.outlook.run import backtest as backtest
from .surveillance.outlook.run import forecast as forecast
from .surveillance.outlook.run import nowcast as nowcast
from .surveillance.run import surveil as surveil
from .workers import replicate as replicate

__version__: str
