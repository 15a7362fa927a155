"""The eventual totals of the periods whose reports are still coming in."""

import time
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmap.data.counts import Counts
from bayesmap.errors import counted
from bayesmap.fitting.model import Model
from bayesmap.progress import Progress
from bayesmap.report import wording
from bayesmap.results.posterior import Posterior
from bayesmap.surveillance.delays.filling import drawn_within, rough_means
from bayesmap.surveillance.delays.triangle import Triangle
from bayesmap.surveillance.explaining import cases_in_words
from bayesmap.surveillance.observed import Observed
from bayesmap.surveillance.outlook.paths import Paths, ends, in_words, points, shown
from bayesmap.surveillance.tables import beside, records
from bayesmap.versions import versions_of

if TYPE_CHECKING:
    from bayesmap.fitting.fit import Fit

#: The most rows of a triangle that is fitted at many values of the hyperparameters, and the draws of any other.
_SMALL, _DRAWS = 1200, 1000
#: Growth compares so many of the latest periods with as many before them.
_COMPARED = {"day": 7, "week": 2}
#: Past this ratio of its interval's ends, a nowcast of the latest period says little.
_VAGUE = 20


@dataclass(frozen=True, eq=False, repr=False)
class Nowcast(Paths):
    """The result of `bayesmap.nowcast`. `draws` has the eventual counts of the periods that are still open."""

    triangle: Triangle
    fit: "Fit"  #: of the `model`, which has a row for each period, area and delay

    @classmethod
    def of(
        cls, observed: Observed, triangle: Triangle, drift: bool, method: str, seed: int, progress: bool
    ) -> "Nowcast":
        model, panel, rng = triangle.model(drift), observed.panel, np.random.default_rng([seed, 1])
        fit, n_open = _fitted(model, method, seed, progress), triangle.max_delay
        posterior, first = fit.posterior, panel.shape[0] - n_open
        so_far = Counts(panel.counts.low[first:], panel.counts.high[first:])
        means = rough_means(panel.counts)[first:] if so_far.censored.any() else so_far.low
        draws = drawn_within(so_far, means, posterior.n_samples, rng)
        for period in range(-n_open, 0):
            rows = triangle.rows(triangle.panel.shape[0] + period)[:, triangle.to_come[period]]
            logs, sizes = (
                posterior.predictor(rows.ravel()).clip(max=30),
                model.outcome.expected[rows.ravel(), None],
            )
            coming = model.family.draw(rng, sizes, logs, posterior.values)
            draws[:, period] += coming.reshape(*rows.shape, -1).sum(axis=1).T
        return cls(observed, first, draws, seed, triangle, fit)

    @property
    def model(self) -> Model:
        """The model of the reporting triangle. ``model.to_pymc()`` gives its PyMC form."""
        assert isinstance(self.fit.model, Model)
        return self.fit.model

    @property
    def max_delay(self) -> int:
        """The longest delay that is foreseen, in periods."""
        return self.triangle.max_delay

    @property
    def as_of(self) -> str:
        """The last day or period whose reports are in."""
        assert self.panel.reports is not None
        return self.panel.reports.as_of

    @property
    def status(self) -> str:
        """ "converged", "approximate" or "not converged"."""
        return self.fit.diagnose().status

    @property
    def notes(self) -> tuple[str, ...]:
        return *super().notes, *([] if self.hide_below else self.triangle.notes)

    @property
    def cautions(self) -> list[str]:
        """What to know before relying on it."""
        read = [] if self.hide_below else self.observed.reading.cautions
        return [*[self.fit.diagnose().verdict] * (not self.converged), *self.triangle.cautions, *read]

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """For each area and period, the cases ``reported`` so far, and the eventual total's median and interval."""
        return self._table(self.panel.counts, self.draws, level, self.by_area)

    def total(self, level: float = 0.95) -> pd.DataFrame:
        """The same for all areas together."""
        counts = Counts(
            *(end.sum(axis=1, keepdims=True) for end in (self.panel.counts.low, self.panel.counts.high))
        )
        return self._table(counts, self.draws.sum(axis=2, keepdims=True), level, False)

    def _table(self, counts: Counts, draws: np.ndarray, level: float, by_area: bool) -> pd.DataFrame:
        figures = np.array([counts.observed, counts.low, counts.high])
        figures[:, self.first :] = points(draws, ends(level))
        return self._keyed(0, len(counts.low), by_area, shown(counts, "reported") | self._predicted(figures))

    @property
    def compared(self) -> int:
        """`growth` compares so many of the latest periods with as many before them."""
        return min(_COMPARED.get(self.panel.unit, 1), self.triangle.panel.shape[0] // 2)

    def _means(self, back: int) -> np.ndarray:
        """The mean counts of `compared` periods that end this far `back`, as (area, delay, draw)."""
        stop, total = self.triangle.panel.shape[0] - back, np.zeros(1)
        for rows in map(self.triangle.rows, range(stop - self.compared, stop)):
            total = total + np.exp(self.fit.posterior.predictor(rows.ravel()).clip(-30, 30)).reshape(
                *rows.shape, -1
            )
        return total

    @cached_property
    def _levels(self) -> np.ndarray:
        return np.array([self._means(back).sum(axis=1) for back in (0, self.compared)])

    @property
    def p_rising(self) -> float:
        """The probability that the whole map's `growth` is above 1."""
        return float((self._levels[0].sum(axis=0) > self._levels[1].sum(axis=0)).mean())

    def growth(self, level: float = 0.95) -> pd.DataFrame:
        """For each area, the expected cases of the latest periods over those of the ones before, and ``p_rising``.

        The periods are 7 days, 2 weeks, or otherwise one. A nowcast without areas has one row.
        """
        ratios, latest = self._levels[0] / self._levels[1], self.panel.shape[0] - 1
        figures = dict(
            zip(
                ["growth", "growth_lower", "growth_upper"],
                np.quantile(ratios, ends(level), axis=1),
                strict=True,
            )
        )
        return self._keyed(
            latest, latest + 1, self.by_area, figures | {"p_rising": (ratios > 1).mean(axis=1)}
        )

    def delays(self, by_area: bool = False, level: float = 0.95) -> pd.DataFrame:
        """The present distribution of the delays up to `max_delay`, for the whole map or for each area.

        A row has the ``share`` of the cases with that ``delay``, and the share that has ``arrived`` by then.
        """
        means = self._means(0) if by_area else self._means(0).sum(axis=0, keepdims=True)
        shares = means / means.sum(axis=1, keepdims=True)
        arrived = shares.cumsum(axis=1).clip(max=1)
        lower, upper = np.quantile(arrived, ends(level)[1:], axis=2).reshape(2, -1)
        table = pd.DataFrame(
            {
                "delay": np.tile(np.arange(self.max_delay + 1), len(means)),
                "share": shares.mean(axis=2).ravel(),
            }
        )
        table = table.assign(arrived=arrived.mean(axis=2).ravel(), arrived_lower=lower, arrived_upper=upper)
        if by_area and self.by_area:
            ids = pd.Index(self.panel.graph.ids).repeat(self.max_delay + 1)
            table = beside(pd.DataFrame({self.observed.names["area"]: ids}), table)
        return self.labelled(table)

    def findings(self) -> list[str]:
        """The latest periods in a few sentences."""
        panel, unit, latest = self.panel, self.panel.unit, self.panel.shape[0] - 1
        figures = points(self.draws[:, -1].sum(axis=1), ends(0.95))
        so_far = cases_in_words(panel.counts.low[-1].sum(), panel.counts.high[-1].sum())
        vague = " So little is in that this is mostly a guess." * bool(figures[2] > _VAGUE * (figures[1] + 1))
        missing = points(self.draws.sum(axis=(1, 2)) - panel.counts.low[self.first :].sum(), ends(0.95))
        arrived, span = self.delays()["arrived"].to_numpy(), counted(self.compared, unit).removeprefix("1 ")
        half, most = (int(np.argmax(arrived >= share)) for share in (0.5, 0.9))
        within = [
            f"within {counted(delay, unit)}" if delay else f"in their own {unit}" for delay in (half, most)
        ]
        return [
            f"{panel.label(latest)} has {so_far} so far, and will have {in_words(figures)} once all are in.{vague}",
            *[f"In all, {in_words(missing)} cases are still to be reported."]
            * (not panel.counts.censored.any()),
            f"The chance that cases are rising, from the {span} before to the latest {span}, is "
            f"{wording.chance(self.p_rising)}.",
            f"At present half of the cases are reported {within[0]}, and nine in ten {within[1]}."
            if half < most
            else f"At present nine in ten cases are reported {within[1]}.",
            *["The nowcast is approximate, as it is fitted by the Laplace approximation."]
            * (self.status == "approximate"),
        ]

    def summary(self) -> dict[str, Any]:
        """The open periods' totals, the delays and the settings, in plain values for JSON."""
        own = {"as_of": self.as_of, "p_rising": self.p_rising, "max_delay": self.max_delay}
        return self._summary(self.total().iloc[self.first :]) | own | {"delays": records(self.delays())}

    def _parts(self) -> dict[str, Paths]:
        return {"nowcast": self}

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"nowcast.csv": self.table(), "nowcast_total.csv": self.total()}
        return tables | {"nowcast_growth.csv": self.growth(), "nowcast_delays.csv": self.delays()}


def _fitted(model: Model, method: str, seed: int, progress: bool) -> "Fit":
    """By default it is a Laplace fit, which for a map or a large triangle is at the best hyperparameters alone."""
    from bayesmap.fitting.fit import Fit
    from bayesmap.inference.laplace import at_mode
    from bayesmap.results.protocol import Run

    assert model.graph is not None
    if method != "auto":
        return model.fit(method, seed=seed, progress=progress)
    if len(model.graph) == 1 and model.n_rows <= _SMALL:
        return model.fit("laplace", seed=seed, progress=progress)
    started = time.perf_counter()
    with Progress(progress) as bar:
        bar.stage("Fitting the delays")
        posterior = Posterior(model, at_mode(model, _DRAWS, seed))
    seconds, versions = time.perf_counter() - started, versions_of("numpy", "scipy", "numba")
    return Fit(posterior, Run("laplace", seed, 1, _DRAWS, 1, True, seconds, versions))
