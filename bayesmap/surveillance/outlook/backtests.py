"""Past nowcasts and forecasts, each made from what was known at the time and scored against what came."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.data.counts import Counts
from bayesmap.data.labels import label
from bayesmap.errors import ConvergenceWarning, DataWarning, InputError, counted, listing, warn
from bayesmap.progress import Progress
from bayesmap.surveillance.delays.filling import filled
from bayesmap.surveillance.lists.listing import Listing
from bayesmap.surveillance.observed import withheld
from bayesmap.surveillance.outlook.forecasts import Forecast
from bayesmap.surveillance.outlook.lookout import Lookout
from bayesmap.surveillance.outlook.paths import Paths, points, shown
from bayesmap.surveillance.panel import Panel
from bayesmap.surveillance.settings import LEAST_PERIODS
from bayesmap.surveillance.tables import records
from bayesmap.threads import in_threads, one_thread

#: The median and the ends of the 50, 80 and 95% intervals.
LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
#: The dates that are tried by default, and the latest periods of each nowcast that are scored.
_DATES, _SCORED = 12, 3
_NAIVE_HISTORY = 104
RIVALS = {"nowcast": "the counts so far", "forecast": "the last complete count"}


def interval_score(quantiles: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The weighted interval score (Bracher and others 2021) of quantiles at the `LEVELS`, on the first axis."""
    errors = np.moveaxis(truth - quantiles, 0, -1)
    return 2 * (errors * (LEVELS - (errors < 0))).mean(axis=-1)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Listing):
    """The result of `bayesmap.backtest`."""

    _table: pd.DataFrame
    unit: str  #: what a period is called
    cautions: list[str]
    notes: tuple[str, ...]
    hide_below: int | None
    seed: int

    @property
    def converged(self) -> bool:
        return "status" not in self._table or not (self._table["status"] == "not converged").any()

    def table(self) -> pd.DataFrame:
        """A row for each prediction, with the count that was ``observed`` in the end, and both scores."""
        return self._table.copy()

    def scores(self, by: str | list[str] = "horizon") -> pd.DataFrame:
        """Mean scores and coverages for each ``kind`` and ``scale``, and for each value of these columns of `table`.

        The ``gain`` is the share by which the score is below the naive rival's.
        """
        keys = list(dict.fromkeys(["kind", "scale", *([by] if isinstance(by, str) else by)]))
        if unknown := [name for name in keys if name not in self._table]:
            raise InputError(
                f"The backtest has no column {unknown[0]!r}. Choose from horizon, as_of, period and area."
            )
        groups = self._table.groupby(keys, dropna=False)
        table = groups[["wis", "naive_wis", "in_50", "in_95"]].mean()
        table = table.rename(columns={"in_50": "coverage_50", "in_95": "coverage_95"})
        table.insert(0, "n", groups.size())
        table.insert(3, "gain", 1 - table["wis"] / table["naive_wis"].where(table["naive_wis"] > 0))
        if "status" in self._table:
            worst = "approximate" if self.converged else "not converged"
            table["status"] = worst
        table = table.reset_index()
        return table.sort_values("kind", ascending=False, kind="stable", ignore_index=True)

    def findings(self) -> list[str]:
        """How each kind of prediction fared, in a sentence."""
        dates = self._table["as_of"].drop_duplicates()
        span = " to ".join(dict.fromkeys(dates.iloc[[0, -1]]))
        found = [f"Predictions were made at {counted(len(dates), 'date')}, {span}."]
        for row in records(self.scores([])):
            gain = row["gain"]
            compared = (
                "" if gain is None else f", which is {abs(gain):.0%} {'better' if gain >= 0 else 'worse'}"
            )
            found.append(
                f"The {row['kind']}s {'by area' if row['scale'] == 'area' else 'of the total'} score {row['wis']:,.2f} "
                f"against {row['naive_wis']:,.2f} for {RIVALS[row['kind']]}{compared}. Their 95% intervals hold "
                f"{row['coverage_95']:.0%} of {counted(row['n'], 'count')}."
            )
        return found + ["Some or all of the predictions are approximate."] * ("status" in self._table)

    def summary(self) -> dict[str, Any]:
        """The scores and the settings, in plain values for JSON."""
        told = {"findings": self.findings(), "cautions": self.cautions, "scores": records(self.scores())}
        return told | {"hide_below": self.hide_below, "seed": self.seed, "notes": list(self.notes)}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"backtest.csv": self._table, "backtest_scores.csv": self.scores()}

    def _page(self, title: str | None) -> bytes:
        from bayesmap.surveillance.outlook.page import render_backtest

        return render_backtest(self, title)

    def _lines(self) -> list[str]:
        return [*self.cautions, *self.findings()]


def backtest_of(lookout: Lookout, span: object, every: int) -> Backtest:
    observed, triangle = lookout.observed, lookout.triangle
    panel, truth = observed.panel, filled(observed.panel.counts).copy()
    complete = panel.shape[0] - (0 if triangle is None else triangle.max_delay)
    truth[complete:] = np.nan
    if span is None:
        last = complete - 1 - lookout.ahead
        codes = sorted(range(last, LEAST_PERIODS, -every)[:_DATES])
    else:
        first, last = panel.ends(span, "span")
        codes = list(range(first, last + 1, every))
    # The first period that a prediction is scored on must be complete.
    reach = 1 if triangle is None else 1 - min(_SCORED, triangle.max_delay)
    usable = [code for code in codes if code + reach < complete and not panel.counts.missing[code].all()]
    if not usable:
        raise InputError(
            f"No prediction can be scored: the complete counts end in {panel.label(complete - 1)}. Add periods, "
            "choose an earlier span= (--span), or give a smaller ahead= (--ahead) or max_delay= (--max-delay)."
        )

    def step(code: int) -> list[pd.DataFrame]:
        try:
            with one_thread():
                known = observed.known_by(code)
                known.check("a prediction")
                then = replace(lookout, observed=known, progress=False)
                made = {"nowcast": then.nowcast, "forecast": then.forecast}
        except InputError as error:
            raise InputError(f"The backtest cannot include {panel.label(code)}. {error}") from None
        bar.advance()
        return [
            table for kind, each in made.items() if each for table in _scored(kind, each, panel, truth, code)
        ]

    with Progress(lookout.progress) as bar, warnings.catch_warnings():
        for category in DataWarning, ConvergenceWarning:
            warnings.simplefilter("ignore", category)
        bar.stage("Backtesting", len(usable))
        tables = [table for own in in_threads(step, usable) for table in own if len(table)]
    if not tables:
        raise InputError(
            "No prediction can be scored, as the counts after it are missing. Choose another span= (--span)."
        )
    table = pd.concat(tables, ignore_index=True)
    table["observed"] = table["observed"].astype("Int64")
    cautions = [] if panel.hide_below else list(observed.reading.cautions)
    if skipped := [panel.label(code) for code in codes if code not in usable]:
        cautions.append(
            f"Nothing is scored for {listing(skipped)}, where the counts are missing or not yet complete."
        )
    if "suppressed" in table:
        cautions.append(
            "A hidden count is scored by a value that is drawn within its range, so the scores are rough."
        )
    if len(doubtful := table["as_of"][table["status"] == "not converged"].unique()):
        cautions.insert(0, f"Not converged in {listing(doubtful)}: do not rely on the scores there.")
        warn(cautions[0], ConvergenceWarning)
    status = table.pop("status")
    table = table if (status == "converged").all() else table.assign(status=status)
    private = *observed.notes, *(triangle.notes if triangle else ())
    notes = *(withheld(panel.hide_below) or private), *panel.graph.notes
    return Backtest(table, panel.unit, cautions, notes, panel.hide_below, lookout.seed)


def _scored(kind: str, made: Paths, whole: Panel, truth: np.ndarray, code: int) -> Iterator[pd.DataFrame]:
    """The rows for the areas, and those for the total. `code` is the `whole` panel's for the latest period."""
    panel, has_counts = made.panel, ~np.isnan(made.draws[0, 0])
    horizons = made.first + np.arange(made.draws.shape[1]) + 1 - panel.shape[0]
    kept = (horizons > -_SCORED) & (code + horizons < len(truth))
    horizons, draws, past = horizons[kept], made.draws[:, kept], filled(panel.counts)
    came = np.array([truth, whole.counts.low, whole.counts.high])[:, code + horizons]
    for scale in ("area", "total")[not made.by_area :]:
        areas: list[str | None] = [label(each) for each in panel.graph.ids]
        if scale == "total":
            draws, past, came = (
                each[..., has_counts].sum(axis=-1, keepdims=True) for each in (draws, past, came)
            )
            areas = [None]
        own = points(draws, LEVELS)
        naive = (
            _carried(past[: made.settled], horizons + len(past) - made.settled)
            if isinstance(made, Forecast)
            else past[horizons - 1][None]
        )
        columns = {
            "kind": kind,
            "scale": scale,
            "as_of": whole.label(code),
            "period": np.repeat([whole.label(code + each) for each in horizons.tolist()], len(areas)),
            "horizon": horizons.repeat(len(areas)),
            "area": areas * len(horizons),
            **shown(Counts(came[1], came[2]), "observed"),
            "predicted": own[3],
            "predicted_lower": own[0],
            "predicted_upper": own[-1],
            "naive": naive[len(naive) // 2],
            "wis": interval_score(own, came[0]),
            "naive_wis": interval_score(naive, came[0]),
            "in_50": (own[2] <= came[0]) & (came[0] <= own[4]),
            "in_95": (own[0] <= came[0]) & (came[0] <= own[-1]),
            "status": made.status,
        }
        table = pd.DataFrame(
            {name: each.ravel() if np.ndim(each) > 1 else each for name, each in columns.items()}
        )
        yield table.dropna(subset=["wis", "naive_wis"])


def _carried(past: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The hubs' baseline: the last count, give or take its past changes over as many steps, and never below 0."""
    past = pd.DataFrame(past[-_NAIVE_HISTORY:]).ffill().bfill().to_numpy()
    found = np.empty((len(LEVELS), len(steps), past.shape[1]))
    for place, step in enumerate(steps.clip(max=len(past) - 1)):
        changes = past[step:] - past[: len(past) - step]
        found[:, place] = past[-1] + np.quantile(np.vstack([changes, -changes]), LEVELS, axis=0)
    return found.clip(0)
