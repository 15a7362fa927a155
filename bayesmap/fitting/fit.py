"""A fitted model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from bayesmap.checks.comparison import integrated_log_likelihoods, keyed_counts
from bayesmap.checks.idata_groups import fit_groups
from bayesmap.checks.methods import Checkable
from bayesmap.checks.predictive import check_fit
from bayesmap.checks.quantile_errors import cautions_on_errors
from bayesmap.checks.result import Check
from bayesmap.errors import InputError
from bayesmap.files import PathLike
from bayesmap.fitting.disease_methods import DiseaseMethods
from bayesmap.fitting.effect_methods import EffectMethods
from bayesmap.fitting.figure_methods import FigureMethods
from bayesmap.fitting.sensitivity import Sensitivity, sensitivity
from bayesmap.fitting.smooth_methods import SmoothMethods
from bayesmap.fitting.summary_methods import SummaryMethods
from bayesmap.inference.likelihood import is_compiled
from bayesmap.intake.options import Names
from bayesmap.notes import announce
from bayesmap.report.figures.maps import plot_map
from bayesmap.report.figures.panels import plot_components, plot_maps, plot_trend
from bayesmap.report.page import write_report
from bayesmap.report.publishing.extras import Extras
from bayesmap.report.publishing.supplement import Supplement
from bayesmap.report.sections import FitPage
from bayesmap.results import forecast, quantiles, tables, trends
from bayesmap.results.alarms import Comparison
from bayesmap.results.diagnostics import Diagnosis, Mixing, approximate_diagnosis, diagnose
from bayesmap.results.diseases.levels import Where
from bayesmap.results.idata import build_idata
from bayesmap.results.posterior import Posterior
from bayesmap.results.protocol import AreaFit, Run
from bayesmap.results.saving.fits import save
from bayesmap.results.smooths.tables import Sampled
from bayesmap.results.summaries.columns import Columns, Join
from bayesmap.results.summaries.groups import By
from bayesmap.terms.priors import Prior
from bayesmap.terms.quantile import check_quantile

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bayesmap.fitting.model import Model


class Fit(Checkable, SmoothMethods, EffectMethods, DiseaseMethods, SummaryMethods, FigureMethods, AreaFit):
    """The posterior of a `Model`, from `Model.fit` or `bayesmap.load`.

    A table from a fit that is approximate or has not converged has a ``status`` column that says so.
    """

    model: "Model"

    def __init__(self, posterior: Posterior, run: Run, mixing: Mixing | None = None) -> None:
        self.posterior, self.model, self.run = posterior, cast("Model", posterior.model), run
        self._mixing, self._has_counts = mixing, bool(self.model.outcome.informative.any())
        self._is_continuous = self.model.family.continuous
        self._risks: dict[tuple[float, float], pd.DataFrame] = {}

    @staticmethod
    def from_pymc(model: "Model", trace: Any) -> "Fit":
        """The fit of a `trace` of ``model.to_pymc()``, extended or not, from any sampler.

        Variables of your own with up to 20 values join `summary` and the judgement of convergence.
        A trace of another model is refused, with the name of what differs.
        """
        from bayesmap.fitting.from_pymc import from_pymc

        return from_pymc(model, trace)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Every repair that was made to the input, and anything unusual in how the fit was made."""
        return tuple(dict.fromkeys([*self.model.notes, *self.term_cautions, *self._remarks()]))

    @property
    def term_cautions(self) -> list[str]:
        found = [each for term in self.posterior.terms for each in term.cautions(self.posterior.values)]
        return [*self.model.term_cautions, *found, *self._error_cautions]

    @cached_property
    def _error_cautions(self) -> list[str]:
        return cautions_on_errors(self.posterior)

    def _remarks(self) -> list[str]:
        if is_compiled(family := self.model.family):
            return []
        return [f"The block sampler does not know the {family.name} family, so this fit fell back on NUTS."]

    def risk(self, threshold: float | None = None, level: float = 0.95) -> pd.DataFrame:
        """The relative risks: the data's rows in order, then the areas without data.

        The columns are the area (and time), ``observed``, ``expected``, their ratio ``smr``, the posterior
        ``mean``, ``sd``, ``lower``, ``median`` and ``upper``, and ``p_exceed``, the probability that the risk is
        above `threshold`, by default 1. Intervals are equal-tailed. Where they apply there are also ``suppressed``
        (a hidden count's range), ``rate`` (per 100,000), ``probability``, and ``predicted`` (for a missing count).
        A quantile model adds ``quantile_median``, its interval and ``p_quantile_exceed``.

        For a continuous outcome every column is in the outcome's own units. ``expected`` is the overall mean, which
        is also the default `threshold`, and ``smr``, the raw estimate, is the observed value.
        """
        key = self.model.threshold(threshold), level
        tables.tail_points(level)
        if key not in self._risks:
            self._risks[key] = self.labelled(self._risk_table(*key))
        return self._risks[key].copy()

    def _risk_table(self, threshold: float, level: float) -> pd.DataFrame:
        posterior = self.posterior
        figures = None if self._mixing is None else self._mixing.figures
        if figures is None or (threshold, level) != (self.model.threshold(None), 0.95):
            figures = posterior.by_chunk(
                lambda rows: tables.summarise_rows(self.model, posterior.log_risk(rows), threshold, level)
            )
        table = tables.risk_table(
            self.model, figures, tables.predicted_counts(posterior, level, self.run.seed)
        )
        if self.model.quantile is not None:
            diseases = self.model.diseases_at(np.arange(len(table)))
            quantiles.blank_infinite_moments(table, posterior, ~self.model.outcome.informative, diseases)
            table[quantiles.COLUMNS] = posterior.by_chunk(
                lambda rows: quantiles.summarise_quantiles(posterior.log_quantile(rows), threshold, level)
            )
        return table

    def exceedance(self, threshold: float | None = None) -> pd.Series:
        """The probability that each relative risk is above `threshold`, aligned with `risk`."""
        return self._named(self.risk(threshold)["p_exceed"], "p_exceed")

    def alarms(
        self, threshold: float | None = None, fdr: float = 0.05, against: str = "baseline", of: str = "risk"
    ) -> pd.DataFrame:
        """The rows of `risk` that raise an alarm, with the ``cluster`` that each belongs to.

        In each period they are the largest set whose posterior expected share of false alarms is at most `fdr`.
        A row whose probability is under a half, or whose count is missing, is never one of them.
        With several diseases, each has its own alarms and clusters.

        Parameters
        ----------
        against
            ``"baseline"`` asks if a risk is above `threshold`. ``"map"`` asks if it is above `threshold` times the
            mean risk of the other areas in its period, and adds ``map_ratio``, its interval and ``p_above_map``.
        of
            ``"quantile"`` judges a quantile model's τ-quantile in place of the risk.
        """
        return Comparison(self, self.model.threshold(threshold), against).alarms(fdr, of)

    def clusters(
        self, threshold: float | None = None, fdr: float = 0.05, against: str = "baseline", of: str = "risk"
    ) -> pd.DataFrame:
        """A row for each cluster of `alarms`, which join across borders and consecutive periods.

        It has the ``state`` (new, continuing or over), ``start``, ``end``, ``areas``, ``observed`` and ``expected``
        cases, and the posterior median of the ``excess`` cases with its 95% interval.
        """
        comparison = Comparison(self, self.model.threshold(threshold), against)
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

    def at_quantile(self, quantile: float) -> "Fit":
        """The fit of another quantile, from the same draws of a model with flexible errors. No two of them cross."""
        self._require_quantile()
        if self.model.arguments.errors is None:
            raise InputError(
                "Laplace errors have another shape at each quantile, so this fit says nothing of the others. Build "
                "the model with errors='flexible'."
            )
        if (level := check_quantile(quantile)) == self.model.quantile:
            return self
        posterior = quantiles.at_quantile(self.posterior, level)
        return self._of(posterior, replace(Mixing.of(posterior, with_risks=False), risks=self.mixing.risks))

    def _of(self, posterior: Posterior, mixing: Mixing) -> "Fit":
        """A fit of this kind with other draws."""
        return Fit(posterior, self.run, mixing)

    def _require_quantile(self) -> None:
        if self.model.quantile is None:
            raise InputError(
                "This is a model of the mean. Use exceedance(), or build the model with quantile=."
            )

    def predict(
        self, data: pd.DataFrame, threshold: float | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The columns of `risk` for new rows, which need every column that the formula's right side names.

        With expected counts (or the population or trials) they also get ``predicted`` counts.
        """
        checked = self.model.threshold(threshold)
        return self.labelled(forecast.prediction_table(self.posterior, data, checked, level, self.run.seed))

    def forecast(
        self,
        periods: int | Sequence[object] | pd.DataFrame = 1,
        threshold: float | None = None,
        level: float = 0.95,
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
        self,
        area: object = None,
        forecast: trends.Ahead | None = None,
        level: float = 0.95,
        *,
        where: Where = None,
    ) -> pd.DataFrame:
        """The relative risk by period: of an area, by its id or name, or else of all rows with a count.

        Rows are averaged by their expected counts. `forecast` adds periods to come, as in `forecast`.
        Several diseases follow one another, with their column, unless `where` picks, as in ``{"disease": "lung"}``.
        """
        return self.labelled(trends.trend_table(self.posterior, area, forecast, level, self.run.seed, where))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficients, on the log (or logit) scale, and the hyperparameters, with ArviZ's diagnostics."""
        table = tables.parameter_table(self.posterior.parameters, level)
        return self.labelled(table.join(self.diagnose().table))

    def ratios(self, level: float = 0.95) -> pd.DataFrame:
        """Each covariate's rate ratio or odds ratio per unit, and in ``per_sd`` per standard deviation.

        For a continuous outcome they are differences, with ``p_positive`` in place of ``p_above_1``.
        """
        return self.labelled(tables.ratio_table(self.model, self.posterior.parameters, level))

    def parameter_draws(self, name: str) -> np.ndarray:
        """The draws of a row of `summary`, as (chain, draw)."""
        return tables.draws_of(self.posterior.parameters, name)

    def diagnose(self) -> Diagnosis:
        """Whether the fit has ``converged``, with a ``verdict`` in plain words that says what to do."""
        return self._diagnosis

    def sensitivity(
        self,
        threshold: float | None = None,
        probability: float = 0.95,
        priors: Mapping[str, Mapping[str, Prior]] | None = None,
    ) -> Sensitivity:
        """Refit under other priors, and say whether the rows with ``p_exceed >= probability`` change.

        `priors` holds named sets of priors, each by posterior name. By default every prior's scale is divided
        and multiplied by 3, and every share, such as BYM2's mixing, is pulled down and up.
        """
        return sensitivity(self, self.model.threshold(threshold), probability, priors)

    @cached_property
    def mixing(self) -> Mixing:
        """R-hat and effective sample sizes of every parameter and log risk."""
        return self._mixing or Mixing.of(self.posterior)

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        if self.run.method == "laplace":
            return approximate_diagnosis()
        found = diagnose(
            self.posterior, self.mixing, self.run.method, self.run.automatic, self._is_continuous
        )
        return replace(found, verdict=" ".join([found.verdict, *self._remarks()]))

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ and PyMC: an InferenceData under ArviZ 0, a DataTree under ArviZ 1."""
        return self._with_replicates(build_idata(self))

    def plot_map(self, column: str | None = None, **options: Any) -> "Axes":
        """Map a column of `risk`, by default ``mean``, or of the ``table`` of a summary such as `standardised`.

        The options are ``threshold``, ``where``, ``ax`` and ``title``; ``table``, with its ``by`` and ``join``; and
        for a journal ``breaks``, ``colours``, ``overlay`` and ``uncertainty``.
        """
        return plot_map(self, column, **options)

    def plot_maps(self, column: str = "mean", **options: Any) -> "Figure":
        """Map a column of `risk` by period, or with several diseases by disease.

        The options are ``periods``, ``threshold``, ``where``, ``breaks``, ``colours`` and ``overlay``.
        """
        return plot_maps(self, column, **options)

    def plot_trend(self, area: object = None, **options: Any) -> "Axes":
        """Draw `trend` with the raw ratios. The options are ``forecast``, ``level``, ``where`` and ``ax``."""
        return plot_trend(self, area, **options)

    def plot_components(self, where: Where = None) -> "Figure":
        """Draw the spatial, temporal and interaction parts of the risk, for each disease or those in `where`."""
        return plot_components(self, where)

    def report(
        self,
        path: PathLike = "report.html",
        *,
        aggregate: By = None,
        standard: Any = None,
        strata: Names | None = None,
        population: str | None = None,
        join: Join = None,
        **options: Any,
    ) -> Path:
        """Write the report as one HTML file that works offline. The options are ``threshold`` and ``title``.

        `aggregate` adds totals by these groups, and `standard` adds standardised rates, each with its map.
        """
        extras, threshold = Extras(aggregate, standard, strata, population, join), options.get("threshold")
        supplement = Supplement(self, self.model.threshold(threshold), extras)
        written = write_report(self, path, supplement=supplement, **options)
        announce(supplement.notes)
        return written

    def save(self, path: PathLike, columns: Names = (), join: Join = None) -> Path:
        """Write the draws, data, map and model to one netCDF file, which `bayesmap.load` opens.

        Of the data it keeps the columns that the model uses. `columns` names others to keep for `aggregate` and its
        relatives: of the data, the map, or the table `join`.
        """
        return self._save(path, Columns(self.model, join).to_save(columns))

    def _save(self, path: PathLike, columns: pd.DataFrame | None) -> Path:
        return save(self, path, columns=columns)

    def _effects(self) -> Sampled:
        return Sampled(self.posterior)

    def page(self, threshold: float | None = None, supplement: Supplement | None = None) -> FitPage:
        return FitPage(self, self.model.threshold(threshold), supplement=supplement)

    def _make_check(self) -> Check:
        return check_fit(self)

    def _predictive_groups(self) -> dict[str, Any]:
        return fit_groups(self)

    def _log_likelihoods(self) -> tuple[np.ndarray, np.ndarray]:
        return integrated_log_likelihoods(self.posterior)

    def _counts(self) -> pd.DataFrame:
        return keyed_counts(self.model)

    def _printed(self) -> tuple[list[str], pd.DataFrame]:
        table = tables.parameter_table(self.posterior.parameters, 0.95).rename_axis(None)
        return [f"{self.model.formula}  ({self.run.in_words})", self.diagnose().verdict], table
