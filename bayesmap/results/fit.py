"""A fitted model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmap.errors import InputError, counted, quoted, suggestion
from bayesmap.files import PathLike
from bayesmap.results import forecast, quantiles, tables, trends
from bayesmap.results.alarms import Comparison
from bayesmap.results.checks.methods import Checkable
from bayesmap.results.diagnostics import Diagnosis, Mixing, approximate_diagnosis, diagnose
from bayesmap.results.posterior import Posterior
from bayesmap.results.smooth_methods import SmoothMethods
from bayesmap.results.smooths import Sampled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bayesmap.results.checks.sensitivity import Sensitivity
    from bayesmap.terms.priors import Prior


@dataclass(frozen=True)
class Run:
    """How a fit was made."""

    method: str
    seed: int
    chains: int
    draws: int  #: kept, per chain
    thin: int  #: iterations for each kept draw
    automatic: bool  #: whether it chose the number of draws itself
    seconds: float
    versions: dict[str, str]


class Fit(Checkable, SmoothMethods):
    """The posterior of a `Model`, from `Model.fit` or `bayesmap.load`.

    A table from a fit that is approximate or has not converged has a ``status`` column that says so.
    """

    def __init__(self, posterior: Posterior, run: Run, mixing: Mixing | None = None) -> None:
        self.posterior, self.model, self.run = posterior, posterior.model, run
        self._mixing = mixing
        self._risks: dict[tuple[float, float], pd.DataFrame] = {}

    @property
    def notes(self) -> tuple[str, ...]:
        """Every repair that was made to the input."""
        return self.model.notes

    def risk(self, threshold: float = 1.0, level: float = 0.95) -> pd.DataFrame:
        """The relative risks: the data's rows in order, then the areas without data.

        The columns are the area (and time), ``observed``, ``expected``, their ratio ``smr``, the posterior
        ``mean``, ``sd``, ``lower``, ``median`` and ``upper``, and ``p_exceed``, the probability that the risk is
        above `threshold`. Intervals are equal-tailed. Where they apply there are also ``suppressed`` (a hidden
        count's range), ``rate`` (per 100,000), ``probability``, and ``predicted`` (for a missing count).
        A quantile model adds ``quantile_median``, its interval and ``p_quantile_exceed``.
        """
        key = tables.check_threshold(threshold), level
        tables.tail_points(level)
        if key not in self._risks:
            self._risks[key] = self.labelled(self._risk_table(*key))
        return self._risks[key].copy()

    def _risk_table(self, threshold: float, level: float) -> pd.DataFrame:
        posterior = self.posterior
        figures = posterior.by_chunk(
            lambda rows: tables.summarise_risks(posterior.log_risk(rows), threshold, level)
        )
        table = tables.risk_table(
            self.model, figures, tables.predicted_counts(posterior, level, self.run.seed)
        )
        if self.model.quantile is not None:
            quantiles.blank_infinite_moments(table, posterior, ~self.model.outcome.informative)
            table[quantiles.COLUMNS] = posterior.by_chunk(
                lambda rows: quantiles.summarise_quantiles(posterior.log_quantile(rows), threshold, level)
            )
        return table

    def exceedance(self, threshold: float = 1.0) -> pd.Series:
        """The probability that each relative risk is above `threshold`, aligned with `risk`."""
        return self._named(self.risk(threshold)["p_exceed"], "p_exceed")

    def alarms(
        self, threshold: float = 1.0, fdr: float = 0.05, against: str = "baseline", of: str = "risk"
    ) -> pd.DataFrame:
        """The rows of `risk` that raise an alarm, with the ``cluster`` that each belongs to.

        In each period they are the largest set whose posterior expected share of false alarms is at most `fdr`.
        A row whose probability is under a half, or whose count is missing, is never one of them.

        Parameters
        ----------
        against
            ``"baseline"`` asks if a risk is above `threshold`. ``"map"`` asks if it is above `threshold` times the
            mean risk of the other areas in its period, and adds ``map_ratio``, its interval and ``p_above_map``.
        of
            ``"quantile"`` judges a quantile model's τ-quantile in place of the risk.
        """
        return Comparison(self, threshold, against).alarms(fdr, of)

    def clusters(
        self, threshold: float = 1.0, fdr: float = 0.05, against: str = "baseline", of: str = "risk"
    ) -> pd.DataFrame:
        """A row for each cluster of `alarms`, which join across borders and consecutive periods.

        It has the ``state`` (new, continuing or over), ``start``, ``end``, ``areas``, ``observed`` and ``expected``
        cases, and the posterior median of the ``excess`` cases with its 95% interval.
        """
        comparison = Comparison(self, threshold, against)
        return comparison.clusters(comparison.alarms(fdr, of))

    def quantile_exceedance(self, threshold: float = 1.0) -> pd.Series:
        """The probability that the τ-quantile of each risk is above `threshold`. A low τ gives a cautious alarm."""
        self._require_quantile()
        return self._named(self.risk(threshold)["p_quantile_exceed"], "p_quantile_exceed")

    def quantile_level(self, threshold: float = 1.0) -> pd.Series:
        """Rotejanaprasert and Lawson's score: ½ for a risk at `threshold`, and rising with it. It is no probability."""
        self._require_quantile()
        return self._named(
            quantiles.quantile_levels(self.posterior, tables.check_threshold(threshold)), "quantile_level"
        )

    def _require_quantile(self) -> None:
        if self.model.quantile is None:
            raise InputError(
                "This is a model of the mean. Use exceedance(), or build the model with quantile=."
            )

    def _named(self, values: Any, name: str) -> pd.Series:
        status = self.diagnose().status
        return pd.Series(values, name=name if status == "converged" else f"{name} ({status})")

    def predict(self, data: pd.DataFrame, threshold: float = 1.0, level: float = 0.95) -> pd.DataFrame:
        """The columns of `risk` for new rows, which need every column that the formula's right side names.

        With expected counts (or the population or trials) they also get ``predicted`` counts.
        """
        checked = tables.check_threshold(threshold)
        return self.labelled(forecast.prediction_table(self.posterior, data, checked, level, self.run.seed))

    def forecast(
        self, periods: int | Sequence[object] | pd.DataFrame = 1, threshold: float = 1.0, level: float = 0.95
    ) -> pd.DataFrame:
        """The columns of `risk` for the periods to come, with ``predicted`` counts and their interval.

        Parameters
        ----------
        periods
            How many periods ahead, or a list of them; each area then keeps its latest expected count and
            covariates. Or the rows to come, with their own.
        """
        return self.predict(forecast.rows_to_come(self.model, periods), threshold, level)

    def trend(
        self, area: object = None, forecast: trends.Ahead | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The relative risk by period: of an area, by its id or name, or else of all rows with a count.

        Rows are averaged by their expected counts. `forecast` adds periods to come, as in `forecast`.
        """
        return self.labelled(trends.trend_table(self.posterior, area, forecast, level, self.run.seed))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficients, on the log (or logit) scale, and the hyperparameters, with ArviZ's diagnostics."""
        table = tables.parameter_table(self.posterior.parameters, level)
        return self.labelled(table.join(self.diagnose().table))

    def ratios(self, level: float = 0.95) -> pd.DataFrame:
        """Each covariate's rate ratio or odds ratio per unit, and in ``per_sd`` per standard deviation."""
        return self.labelled(tables.ratio_table(self.model, self.posterior.parameters, level))

    def parameter_draws(self, name: str) -> np.ndarray:
        """The draws of a row of `summary`, as (chain, draw)."""
        if name not in self.posterior.parameters:
            raise InputError(
                f"The fit has no parameter {quoted(name)}. {suggestion(name, self.posterior.parameters)}"
            )
        return self.posterior.parameters[name].copy()

    def diagnose(self) -> Diagnosis:
        """Whether the fit has ``converged``, with a ``verdict`` in plain words that says what to do."""
        return self._diagnosis

    def sensitivity(
        self,
        threshold: float = 1.0,
        probability: float = 0.95,
        priors: "Mapping[str, Mapping[str, Prior]] | None" = None,
    ) -> "Sensitivity":
        """Refit under other priors, and say whether the rows with ``p_exceed >= probability`` change.

        `priors` holds named sets of priors, each by posterior name. By default every prior's scale is divided
        and multiplied by 3, and every share, such as BYM2's mixing, is pulled down and up.
        """
        from bayesmap.results.checks.sensitivity import sensitivity

        return sensitivity(self, threshold, probability, priors)

    @cached_property
    def mixing(self) -> Mixing:
        """R-hat and effective sample sizes of every parameter and log risk."""
        return self._mixing or Mixing.of(self.posterior)

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        if self.run.method == "laplace":
            return approximate_diagnosis()
        return diagnose(self.posterior, self.mixing, self.run.method, self.run.automatic)

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of results, with a ``status`` column unless the fit is exact and converged."""
        status = self.diagnose().status
        return table if status == "converged" else table.assign(status=status)

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ and PyMC: an InferenceData under ArviZ 0, a DataTree under ArviZ 1."""
        from bayesmap.results.variables import build_idata

        return self._with_replicates(build_idata(self))

    def plot_map(self, column: str = "mean", **options: Any) -> "Axes":
        """Map a column of `risk`. The options are ``threshold``, ``where``, ``ax`` and ``title``."""
        from bayesmap.report.maps import plot_map

        return plot_map(self, column, **options)

    def plot_maps(self, column: str = "mean", **options: Any) -> "Figure":
        """Map a column of `risk` by period. The options are ``periods``, ``threshold`` and ``where``."""
        from bayesmap.report.panel_plots import plot_maps

        return plot_maps(self, column, **options)

    def plot_trend(self, area: object = None, **options: Any) -> "Axes":
        """Draw `trend` with the raw ratios. The options are ``forecast``, ``level`` and ``ax``."""
        from bayesmap.report.panel_plots import plot_trend

        return plot_trend(self, area, **options)

    def plot_components(self) -> "Figure":
        """Draw the spatial, temporal and interaction parts of the risk."""
        from bayesmap.report.panel_plots import plot_components

        return plot_components(self)

    def report(self, path: PathLike = "report.html", **options: Any) -> Path:
        """Write the report as one HTML file that works offline. The options are ``threshold`` and ``title``."""
        from bayesmap.report.page import write_report

        return write_report(self, path, **options)

    def save(self, path: PathLike) -> Path:
        """Write the draws, data, map and model to one netCDF file, which `bayesmap.load` opens."""
        from bayesmap.results.storage import save

        return save(self, path)

    def _effects(self) -> Sampled:
        return Sampled(self.posterior)

    def _heading(self) -> str:
        run = self.run
        return (
            f"{self.model.formula}  "
            f"({run.method}; {counted(run.chains, 'chain')} of {run.draws:,} draws; seed {run.seed})"
        )

    def _shown(self) -> pd.DataFrame:
        return tables.parameter_table(self.posterior.parameters, 0.95).rename_axis(None)

    def __repr__(self) -> str:
        return "\n\n".join(
            [self._heading(), self.diagnose().verdict, self._shown().to_string(float_format="{:.3g}".format)]
        )

    def _repr_html_(self) -> str:
        heading, verdict = escape(self._heading()), escape(self.diagnose().verdict)
        table = self._shown().to_html(float_format="{:.3g}".format)
        return f'<div class="tex2jax_ignore"><p><b>{heading}</b></p><p>{verdict}</p>{table}</div>'
