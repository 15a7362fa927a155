"""What a family of distributions supplies. Everything that differs between families is asked of this class."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

from bayesmap.data.columns import Rows
from bayesmap.data.counts import Counts
from bayesmap.errors import InputError
from bayesmap.terms.description import Equation, Hyperparameter

Array = np.ndarray

#: The functions of ``pytensor.tensor`` that a formula may use, for NumPy arrays.
NUMPY = SimpleNamespace(
    **{each.__name__: each for each in (np.exp, np.log, np.log1p, np.sqrt, np.minimum, np.maximum)},
    gammaln=special.gammaln,
    softplus=lambda x: np.logaddexp(0, x),
    switch=np.where,
)


class Family(ABC):
    """A distribution for a count, given its exposure and the linear predictor.

    A new family sets `name` and `law`, and writes the four abstract methods. Their arguments broadcast together,
    and ``parameter`` is the value of the family's own `parameter`, if it has one. The other methods describe
    a log link, for which the exposure is the expected count.
    """

    #: As in ``family=``.
    name: ClassVar[str]
    #: The distribution as it is printed, and any sentences that are printed under the model.
    law: ClassVar[str]
    remarks: ClassVar[tuple[str, ...]] = ()
    #: The one unknown, besides the predictor, on which the distribution may depend.
    parameter: ClassVar[Hyperparameter | None] = None
    #: Whether it adds spread to each row, which the data cannot tell from a random effect of that row.
    overdispersed: ClassVar[bool] = False
    #: The family to suggest when the check of "zeros" or of "dispersion" fails.
    alternatives: ClassVar[Mapping[str, str]] = {}
    #: Whether the link is the logit, and whether a row is one person's yes or no.
    logit: ClassVar[bool] = False
    binary: ClassVar[bool] = False
    #: Whether the outcome is any real number, under the identity link. `log_mass` is then a log density, the
    #: exposure is ``1 / se²`` or else 1, and results and default priors are in the outcome's own units.
    continuous: ClassVar[bool] = False
    #: What the exponential of the predictor is, and that of a slope.
    scale_name: ClassVar[str] = "risk"
    ratio_name: ClassVar[str] = "rate ratio"

    @abstractmethod
    def to_pymc(self, name: str, exposure: Array, predictor: Any, parameter: Any, **options: Any) -> Any:
        """Add the observed variable to the current PyMC model, passing the `options` on to it."""

    @abstractmethod
    def log_mass(self, count: Array, exposure: Array, predictor: Any, parameter: Any, maths: Any) -> Any:
        """The log probability of a count. `maths` is `NUMPY` or ``pytensor.tensor``, to suit the predictor."""

    @abstractmethod
    def tail(self, count: float, upper: bool, exposure: float, predictor: Array, parameter: Any) -> Any:
        """``P(Y ≥ count)`` if `upper`, and otherwise ``P(Y < count)``. The count is at least 1."""

    @abstractmethod
    def simulate(self, rng: Generator, exposure: Array, predictor: Array, parameter: Any) -> Any:
        """Random counts. The exposure can be zero, and the predictor as high as 300."""

    @property
    def adds_up(self) -> bool:
        """Whether a sum of its counts has the same distribution, so that a total can be simulated at once."""
        return False

    def share_counted(self, parameter: Any) -> Any:
        """The mean count, as a share of the expected count times the risk."""
        return 1.0

    def for_roles(self, roles: Collection[str]) -> "Family":
        """The form that it takes when these columns, such as "se", are given."""
        return self

    def bounded(self, predictor: Array, limit: float) -> Array:
        """The predictor within what `simulate` can take."""
        return predictor if self.continuous else np.clip(predictor, -limit, limit)

    def log_mass_over_normal(
        self, count: Array, exposure: Array, centre: Array, scale: Array, parameter: Any
    ) -> Array | None:
        """`log_mass` with a normal predictor integrated out, if that has a closed form."""
        return None

    def precision(self, parameter: Any) -> Any:
        """If `log_mass` is a parabola in the predictor, its curvature for each unit of exposure."""
        return None

    def draw(self, rng: Generator, exposure: Array, predictor: Array, values: Mapping[str, Any]) -> Array:
        """`simulate`, given all of a model's hyperparameters by name."""
        return self.simulate(rng, exposure, predictor, self.parameter_in(values))

    def parameter_in(self, values: Mapping[str, Any]) -> Any:
        return self.parameter and values[self.parameter.name]

    def mean(self, exposure: Array, predictor: Any, maths: Any = NUMPY) -> Any:
        """The exposure times the risk. It is capped, as vague priors reach means that no generator accepts."""
        return maths.exp(maths.minimum(np.log(np.maximum(exposure, 1e-300)) + predictor, np.log(1e15)))

    def log_risk(self, predictor: Any, overall: float | Array | None, maths: Any = NUMPY) -> Any:
        """The log relative risk. `overall` is the share of cases among all the people or trials, by disease."""
        return predictor

    def shown(self, logs: Any) -> Any:
        """A log risk, or an effect on the predictor, on the scale on which tables show it."""
        return np.exp(np.minimum(logs, 300.0))

    def link_equations(self, predictor: str, overall: float | None, population: str | None) -> list[Equation]:
        """How the printed model gets from the predictor to the risk."""
        expected = (
            [] if overall is None else [("expected", "=", f"{population} × {overall:.4g}, the overall rate")]
        )
        return [("log(risk)", "=", predictor), *expected]

    def check_roles(self, roles: Collection[str]) -> None:
        """Refuse a wrong choice among the columns "expected", "population", "trials" and "se"."""
        if "se" in roles and not self.continuous:
            raise InputError(
                f"The {self.name} family takes no standard errors, since a count's follow from its mean. Leave "
                "se= (--se) out, or for estimates choose family='gaussian' (--family gaussian)."
            )
        if "trials" in roles:
            raise InputError(
                f"The {self.name} family takes no trials. Leave trials= out, or choose family='binomial'."
            )

    def check_counts(
        self, counts: Counts, response: pd.Series, trials: pd.Series | None, rows: Rows
    ) -> tuple[Counts, Array | None]:
        """Refuse counts that cannot arise. Return the counts, and each row's trials if the family has them."""
        return counts, None

    def risk_tail(self, power: Array, parameter: Any, counts: Array) -> Any:
        """The least power at which a risk's upper tail falls once its count is known, if the prior's is `power`."""
        return power.min()
