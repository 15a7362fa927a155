"""A kernel estimate of a risk surface."""

from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from bayesmap.errors import InputError
from bayesmap.files import PathLike
from bayesmap.frequentist.kernel.null import Null
from bayesmap.frequentist.kernel.page import LEGEND, kernel_findings, kernel_sections
from bayesmap.frequentist.kernel.privacy import revealing_cells
from bayesmap.frequentist.kernel.scoring import slope_errors
from bayesmap.frequentist.kernel.smoother import Smoother
from bayesmap.frequentist.kernel.sums import Sources
from bayesmap.results import tables
from bayesmap.results.diagnostics import Diagnosis
from bayesmap.results.saving.netcdf import write_record
from bayesmap.results.saving.packing import Arrays
from bayesmap.spec.display import Description
from bayesmap.surfaces.adjustment import Adjustment, risk_equation
from bayesmap.surfaces.points.packing import pack_points, unpack_points
from bayesmap.surfaces.points.window import Grid
from bayesmap.surfaces.surface import Surface

#: The global test looks at these shares of the spread of the points, unless the bandwidth was given.
_TEST_SCALES = np.array([1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32])


@dataclass(frozen=True)
class Method:
    title: str
    linear: bool
    criterion: str | None  #: its only one
    left: str
    right: str


_MEAN, _PLANE = "the kernel-weighted mean of", "the height of the kernel-weighted plane through"
METHODS = {
    "nadaraya_watson": Method("Nadaraya–Watson estimate", False, None, "p", f"{_MEAN} the labels"),
    "local_linear": Method("Local linear estimate", True, "least_squares", "p", f"{_PLANE} the labels"),
    "gam_nadaraya_watson": Method(
        "GAM with a Nadaraya–Watson smoother",
        False,
        "weighted_least_squares",
        "logit(p)",
        f"{_MEAN} the adjusted labels",
    ),
    "gam_local_linear": Method(
        "GAM with a local linear smoother",
        True,
        "weighted_least_squares",
        "logit(p)",
        f"{_PLANE} the adjusted labels",
    ),
    "plugin": Method(
        "Plug-in estimate",
        False,
        "least_squares",
        "p / (1 − p)",
        "the kernel intensity of cases over that of controls",
    ),
}


@dataclass(frozen=True)
class Settings:
    method: str
    criterion: str | None  #: None if the bandwidth was given
    exact: bool
    simulations: int
    seed: int


@dataclass(frozen=True, eq=False)
class Estimate:
    """The surface is the smooth of `values` with `weights`, which follow `in_order`."""

    bandwidths: tuple[float, ...]
    curves: dict[str, pd.Series]
    weights: np.ndarray
    values: np.ndarray
    slopes: np.ndarray
    converged: bool


@dataclass(frozen=True)
class GlobalTest:
    """A Monte Carlo test of the hypothesis that risk is the same everywhere."""

    p_value: float
    simulations: int

    def __repr__(self) -> str:
        finding = "There is no clear evidence that risk varies"
        if self.p_value <= 0.05:
            finding = "There is evidence that risk varies from place to place"
        return (
            f"{finding}: the global test gives p = {self.p_value:.3f}, from {self.simulations:,} simulations."
        )


def in_order(adjustment: Adjustment) -> np.ndarray:
    """The people by x, then by all else, so that the order of the rows changes no result."""
    points = adjustment.points
    return np.lexsort([*adjustment.coefficients.design.T, points.case, points.xy[:, 1], points.xy[:, 0]])


class KernelRisk(Surface):
    """A `Surface` from `kernel_risk`, or from `bayesmap.load`.

    Attributes
    ----------
    bandwidth : float
        The kernel's standard deviation; for the plug-in estimator that of the cases, and `bandwidths` has
        both.
    criterion : str or None
        The criterion that chose it.
    """

    legend = LEGEND
    _findings, _method_sections = kernel_findings, kernel_sections

    def __init__(self, adjustment: Adjustment, settings: Settings, estimate: Estimate) -> None:
        self.settings, self.estimate = settings, estimate
        self.method, self.criterion = settings.method, settings.criterion
        self.bandwidths, self.bandwidth = estimate.bandwidths, estimate.bandwidths[0]
        notes = [*adjustment.points.notes, *adjustment.notes, *_notes_on_search(estimate)]
        super().__init__(adjustment, tuple(dict.fromkeys(notes)))
        self._order, self._is_gam = in_order(adjustment), self.method.startswith("gam")
        self._sources = Sources(self.points.xy[self._order], settings.exact)
        self._smoother = Smoother(self._sources, METHODS[self.method].linear, estimate.weights)

    @property
    def cross_validation(self) -> pd.DataFrame:
        """The ``criterion`` at each ``bandwidth`` tried, and the ``group`` that it was computed on."""
        rows = [(*pair, group) for group, curve in self.estimate.curves.items() for pair in curve.items()]
        return pd.DataFrame(rows, columns=["bandwidth", "criterion", "group"])

    @property
    def constant(self) -> bool:
        """Whether cross-validation chose the same risk everywhere."""
        return self.criterion is not None and self.bandwidth == np.inf and not self._smoother.linear

    @cached_property
    def effective_parameters(self) -> float:
        """1 for a constant, 3 for a plane, and more for a rougher surface. NaN for the plug-in estimator."""
        if self.method == "plugin":
            return np.nan
        return self._smoother.effective_parameters(self.bandwidth) + self._slope_errors[1]

    @property
    def params(self) -> pd.Series:
        """The covariates' log odds ratios."""
        return pd.Series(self.estimate.slopes, self.adjustment.names, float)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The covariates' log odds ratios. Their standard errors take the bandwidth as known."""
        error, reach = self._slope_errors[0], ndtri(tables.tail_points(level)[2])
        table = pd.DataFrame({"mean": self.params, "sd": error}).rename_axis("parameter")
        return self.labelled(
            table.assign(lower=self.params - reach * error, upper=self.params + reach * error)
        )

    def global_test(self) -> GlobalTest:
        """Test for any variation in risk, by simulating under a constant one.

        A chosen bandwidth has seen the labels, so the test has five of its own, from a half to a
        thirty-second of the spread of the points. A finite bandwidth that was given is used as it is.
        """
        return self._global_test

    @property
    def verdict(self) -> str:
        """What the bandwidth says, in plain words."""
        unit, beyond = self.points.axes.unit, " beyond the covariates" * bool(self.adjustment.names)
        if self.constant:
            return (
                f"The data support a constant risk{beyond}: "
                "no finite bandwidth does better in cross-validation."
            )
        criterion = self.criterion
        how = "as given" if criterion is None else f"chosen by {criterion.replace('_', ' ')} cross-validation"
        if self.bandwidth == np.inf:
            return (
                f"The bandwidth is infinite, {how}, so the surface is "
                f"{'a plane' if self._smoother.linear else 'constant'}."
            )
        if self.method == "plugin":
            return (
                f"The bandwidths are {self.bandwidth:.3g}{unit} for cases and "
                f"{self.bandwidths[1]:.3g}{unit} for controls, {how}."
            )
        return f"The bandwidth is {self.bandwidth:.3g}{unit}, {how}."

    def diagnose(self) -> Diagnosis:
        direct = "The estimate is computed directly, without iteration."
        verdict = "Converged: local scoring has settled." if self._is_gam else direct
        if not self.estimate.converged:
            verdict = (
                "Not converged: local scoring has not settled, as happens where only cases or only "
                "controls are near, or a covariate separates them. Do not rely on these results. Give a "
                "larger bandwidth= (--bandwidth)."
            )
        return Diagnosis(self.estimate.converged, False, verdict, pd.DataFrame, "")

    def describe(self) -> Description:
        method = METHODS[self.method]
        slopes = "".join(f"β[{name}] × centred {name} + " for name in self.adjustment.names)
        equations = [
            (method.left, "=", slopes + method.right),
            ("kernel", "=", "exp(−distance² / (2 bandwidth²))"),
            risk_equation(self.adjustment),
        ]
        remarks = list(self.adjustment.coefficients.remarks)
        if self.method == "local_linear":
            remarks.append("Where p leaves [0, 1], the relative risk is that of the nearer end.")
        if not self.settings.exact:
            remarks.append("The kernel sums are binned, which typically moves p by less than 0.00001.")
        return Description(f"{method.title}  ({self.points.summary})", equations, [], remarks, {})

    def revealing(self, grid: Grid) -> np.ndarray:
        return revealing_cells(self.points, self.bandwidth, grid)

    def save(self, path: PathLike) -> Path:
        estimate = self.estimate
        arrays = {"weights": estimate.weights, "values": estimate.values, "slopes": estimate.slopes}
        arrays["bandwidths"] = np.array(estimate.bandwidths)
        arrays |= {f"curve_{name}": curve.reset_index().to_numpy() for name, curve in estimate.curves.items()}
        record = {
            "points": pack_points(self.points, arrays),
            "settings": asdict(self.settings),
            "curves": list(estimate.curves),
            "converged": estimate.converged,
        }
        return write_record(path, "kernel_risk", record, arrays)

    @cached_property
    def _slope_errors(self) -> tuple[np.ndarray, float]:
        if not self.adjustment.names:
            return np.empty(0), 0.0
        return slope_errors(self._smoother, self.bandwidth, self.adjustment.design[self._order])

    @cached_property
    def _null(self) -> Null:
        design = self.adjustment.coefficients.centred_design(self._order)
        chance = np.clip(expit(design @ self.adjustment.without_place), 1e-9, 1 - 1e-9)
        return Null(
            self.points.case[self._order], chance, design, self.settings.simulations, self.settings.seed
        )

    @cached_property
    def _global_test(self) -> GlobalTest:
        low, high = np.quantile(self.points.xy, [0.01, 0.99], axis=0)
        bandwidths = _TEST_SCALES * (np.sqrt(np.mean((high - low) ** 2)) or self.points.window.extent)
        if self.criterion is None and self.bandwidth < np.inf:
            bandwidths = np.array([self.bandwidth])
        return GlobalTest(self._null.global_p_value(self._sources, bandwidths), self.settings.simulations)

    def _plugin_logits(self, xy: np.ndarray) -> np.ndarray:
        cases, controls = (
            self._sources.subset(self.estimate.values == label).log_totals(np.array([each]), xy)[0]
            - 2 * np.log(each)
            for label, each in zip((1, 0), self.bandwidths, strict=True)
        )
        return cases - controls

    def _probability(self, xy: np.ndarray, design: np.ndarray) -> np.ndarray:
        if self.method == "plugin":
            return expit(self._plugin_logits(xy))
        smooth = self._smoother.at(xy, self.bandwidth, self.estimate.values[:, None])[:, 0]
        if self._is_gam:
            return expit(smooth + design @ self.estimate.slopes)
        return smooth if self._smoother.linear else np.clip(smooth, 0, 1)

    def _figures(self, xy: np.ndarray, threshold: float, level: float, tested: bool) -> pd.DataFrame:
        if threshold != 1:
            raise InputError(
                "A kernel estimate is tested against a constant risk, so its threshold is 1. "
                "For another, use case_control or partition."
            )
        chance = self._probability(xy, np.zeros((len(xy), len(self.adjustment.names))))
        risk = np.exp(logit(np.clip(chance, 0, 1)) - self.adjustment.baseline)
        table = pd.DataFrame(
            {"probability": chance, "relative_risk": np.where(abs(risk - 1) < 1e-9, 1.0, risk)}
        )
        if tested:
            table["p_exceed"], table["p_value"] = self._null.pointwise(
                lambda labels: self._statistic(xy, labels), len(xy)
            )
        return table

    def _statistic(self, xy: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """What orders the estimates at a place: the estimate itself, or for a GAM its first scoring step."""
        if self.method != "plugin":
            smoother = Smoother(self._sources, self._smoother.linear, self._null.weights)
            return smoother.at(xy, self.bandwidth, self._null.residuals(labels))
        ones = np.ones((len(labels), 1))
        cases, controls = (
            self._sources.sums(np.hstack([ones, group]), np.array([each]), xy)[0][0, :, 1:]
            for group, each in zip((labels, 1 - labels), self.bandwidths, strict=True)
        )
        return np.log(cases + 1e-30) - np.log(controls + 1e-30)

    def _log_odds_ratios(self) -> pd.DataFrame:
        return self.summary()[["mean", "lower", "upper"]]

    def _sentences(self) -> list[str]:
        size = "" if self.method == "plugin" else f" Effective parameters: {self.effective_parameters:.1f}."
        return [self.diagnose().verdict] * (not self.estimate.converged) + [self.verdict + size]


def _notes_on_search(estimate: Estimate) -> list[str]:
    return [
        "Cross-validation chose the smallest bandwidth that it "
        f"tried{'' if group == 'everyone' else f' for the {group}'}, {chosen:.3g}, as it does when people "
        "share addresses. The surface may be too rough: try a larger bandwidth= (--bandwidth)."
        for (group, curve), chosen in zip(estimate.curves.items(), estimate.bandwidths, strict=False)
        if chosen == curve.index[0] and len(curve) > 1
    ]


def restore(record: dict[str, Any], arrays: Arrays, file: Any) -> KernelRisk:
    curves = {name: pd.Series(*arrays[f"curve_{name}"].T[::-1]) for name in record["curves"]}
    fitted = arrays["weights"], arrays["values"], arrays["slopes"]
    estimate = Estimate(tuple(arrays["bandwidths"].tolist()), curves, *fitted, record["converged"])
    return KernelRisk(
        Adjustment.of(unpack_points(record["points"], arrays)), Settings(**record["settings"]), estimate
    )
