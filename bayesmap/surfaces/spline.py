"""A Bayesian spline surface for cases and controls, with covariates and a suspected source."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmap.arguments import check_choice, positive_number, whole_number
from bayesmap.errors import DataWarning, InputError, quoted
from bayesmap.fitting import samplers
from bayesmap.fitting.fit import Fit
from bayesmap.fitting.model import Model
from bayesmap.fitting.protocol import Request, Sampler
from bayesmap.intake.steps import Prepared
from bayesmap.progress import Progress
from bayesmap.results.diagnostics import Mixing
from bayesmap.results.label_free_convergence import Samples
from bayesmap.spec.display import Description
from bayesmap.surfaces.adjustment import risk_equation
from bayesmap.surfaces.model import PointModel
from bayesmap.surfaces.points.study import Points
from bayesmap.surfaces.posterior import judged_surface
from bayesmap.terms.coefficients import CENTRED_INTERCEPT
from bayesmap.terms.priors import Normal, Prior
from bayesmap.terms.writing import write_formula

if TYPE_CHECKING:
    import pymc

SOURCE = "source"
_BASIS = "basis_coefficients"
# Unless told, a source's reach takes in this share of the people. Their labels play no part in it.
_SHARE_IN_REACH = 0.02
_MOST_DRAWS = 8000


class SplineSurface(PointModel):
    """See `bayesmap.models.case_control`. `regression` is the `Model` with a row for each person."""

    kind, title, methods = "case_control", "Bayesian spline surface", ("block", "nuts", "laplace")

    def __init__(
        self,
        points: Points,
        spline: str = "tps",
        k: int | None = None,
        source: Sequence[Sequence[float]] | None = None,
        reach: float | None = None,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        check_choice(spline, ("tps", "te"), "spline")
        if source is None and reach is not None:
            raise InputError("reach= (--reach) belongs to a source. Give source= (--source) too.")
        #: The sources on the plane, and how far their effect extends.
        self.source, self.reach = None if source is None else np.array(source, float), np.nan
        frame = points.covariates.assign(**{points.case_column: points.case.astype(int)})
        if clash := {"x", "y", _BASIS, *[SOURCE] * (source is not None)}.intersection(frame.columns):
            raise InputError(f"The model has a variable {quoted(min(clash))} of its own. Rename that column.")
        covariates = list(points.covariates.columns)
        if source is not None:
            self.reach = self._checked_reach(points, reach)
            frame[SOURCE] = self._nearness(points.xy)
            covariates.append(SOURCE)
            # The usual prior of a slope is far too wide for a covariate that is zero almost everywhere.
            priors = {SOURCE: Normal(0, 2.5), **(priors or {})}
        k = None if k is None else whole_number(k, "k=", 4)
        kept: dict[str, Any] = (
            {} if self.source is None else {"source": self.source.tolist(), "reach": self.reach}
        )
        super().__init__(points, spline=spline, k=k, **kept)
        formula = write_formula(points.case_column, covariates, [f"{spline}(x, y{f', k={k}' if k else ''})"])
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # The builder announces them.
            people = Prepared(frame.assign(x=points.xy[:, 0], y=points.xy[:, 1]))
            self.regression = Model(formula, people, family="bernoulli", priors=priors)
        self.priors = self.regression.priors
        self.notes = tuple(dict.fromkeys([*self.notes, *self.regression.notes]))

    @property
    def slopes(self) -> list[str]:
        return list(self.regression.coefficients.names)

    def _distance(self, xy: np.ndarray) -> np.ndarray:
        from scipy.spatial import KDTree

        return KDTree(self.source).query(xy)[0]

    def _nearness(self, xy: np.ndarray) -> np.ndarray:
        return np.exp(-((self._distance(xy) / self.reach) ** 2))

    def _checked_reach(self, points: Points, reach: float | None) -> float:
        distances = self._distance(points.xy)
        if distances.min() > points.window.extent:
            raise InputError(
                "The source is further from everyone than the map is wide. "
                "Give it in the points' coordinates."
            )
        if reach is None:
            return float(f"{np.quantile(distances[distances > 0], _SHARE_IN_REACH):.2g}")
        if distances.min() > 2 * positive_number(reach, "reach= (--reach)"):
            raise InputError(
                f"Nobody lives within twice the source's reach of {reach:g}. Give a larger reach= (--reach)."
            )
        return float(reach)

    def sampler(self, request: Request, bar: Progress) -> Sampler[Samples]:
        return _Refits(self, request, bar)

    def to_pymc(self) -> "pymc.Model":
        return self.regression.to_pymc()

    def describe(self) -> Description:
        usual, equations, remarks = self.regression.describe(), [], []
        for equation in usual.equations:
            equations.append(risk_equation(self.adjustment) if equation[0] == "risk" else equation)
        if self.source is not None:
            equations.append(
                (SOURCE, "=", f"exp(−(distance to the source / {self.reach:g}{self.points.axes.unit})²)")
            )
            remarks.append(
                "β[source] is the log odds ratio at the source against far from it. It is evidence only if "
                "the source and its reach were named before the map was seen."
            )
        heading = f"{self.title}  ({self.points.summary})"
        return replace(usual, heading=heading, equations=equations, remarks=[*usual.remarks, *remarks])

    def samples_of(self, fit: Fit) -> Samples:
        """What the surface needs from a fit of `regression`."""
        posterior, (term,) = fit.posterior, self.regression.terms
        samples = {name: np.array(posterior.draws.scalar(name)) for name in posterior.draws.scalar_names}
        samples[_BASIS] = posterior.effect(term, np.arange(term.design.shape[1])).T.reshape(
            *posterior.shape, -1
        )
        return samples | {
            name: values for name, values in posterior.draws.statistics.items() if name == "diverging"
        }

    def logits(self, samples: Samples, xy: np.ndarray) -> np.ndarray:
        term: Any = self.regression.terms[0]
        basis = term.basis(xy)
        logits = basis @ samples[_BASIS].reshape(-1, basis.shape[1]).T + samples[CENTRED_INTERCEPT].ravel()
        if self.source is not None:
            middle = self.regression.coefficients.means[self.slopes.index(SOURCE)]
            logits += np.outer(self._nearness(xy) - middle, samples[SOURCE].ravel())
        return logits


class _Refits(Sampler[Samples]):
    """The regression is judged only where people live, so it is fitted again until the whole surface passes."""

    def start(self) -> None:
        self.asked = self.request

    def sample(self) -> Samples:
        fit = Fit(*samplers.sample(self.model.regression, self.asked, self.bar))
        self.draws, self.thin = fit.run.draws, fit.run.thin
        self.is_final = self.request.draws is not None or self.draws * self.thin >= _MOST_DRAWS
        return self.model.samples_of(fit)

    def mixing(self, samples: Samples) -> Mixing | None:
        return None if self.request.method == "laplace" else judged_surface(self.model, samples).mixing()

    def lengthen(self, measured: Mixing) -> None:
        self.asked = replace(self.request, draws=2 * self.draws * self.thin)
