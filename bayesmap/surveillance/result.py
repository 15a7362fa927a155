"""What a surveillance run found."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmap.data.counts import Counts
from bayesmap.data.labels import label
from bayesmap.errors import counted, listing
from bayesmap.files import PathLike
from bayesmap.fitting.fit import Fit
from bayesmap.intake.reading import Reading
from bayesmap.results.alarms import QUESTIONS, Comparison, row_places
from bayesmap.results.forecast import rows_to_come
from bayesmap.surveillance import explaining
from bayesmap.surveillance.baselines import Baseline
from bayesmap.surveillance.outlook.forecasts import Forecast
from bayesmap.surveillance.outlook.lookout import Lookout
from bayesmap.surveillance.outlook.nowcasts import Nowcast
from bayesmap.surveillance.outlook.paths import Paths
from bayesmap.surveillance.outlook.risks import as_risks
from bayesmap.surveillance.tables import (
    ALARM_COLUMNS,
    DELAY_COLUMNS,
    Lines,
    area_alarms,
    beside,
    records,
    signals_of_clusters,
)

if TYPE_CHECKING:
    from bayesmap.surveillance.watch import Watch


@dataclass(frozen=True, eq=False, repr=False)
class Surveillance(Lines):
    """The result of `bayesmap.surveil`. `against` is ``"baseline"`` or ``"map"``."""

    fit: Fit
    threshold: float
    fdr: float
    baseline: Baseline
    scope: str  #: which periods were fitted
    ahead: int
    hide_below: int | None
    #: The repairs made in reading the data. With `hide_below` they are in no file.
    reading_notes: tuple[str, ...]
    #: What was read, in figures. With `hide_below` its counts and cautions are in no file.
    reading: Reading | None = None
    #: Whether the run followed the classic rule throughout.
    classic: bool = False
    #: What decides the alarms against the baseline, unless `threshold` and `fdr` do so alone.
    watch: "Watch | None" = None
    #: What makes the nowcast, and the forecast unless the run is classic.
    lookout: Lookout | None = None
    #: What is doubtful about the latest periods' reports.
    on_delays: tuple[str, ...] = ()

    @cached_property
    def _comparisons(self) -> dict[str, Comparison]:
        return {against: Comparison(self.fit, self.threshold, against) for against in QUESTIONS}

    @cached_property
    def _alarms(self) -> dict[str, pd.DataFrame]:
        found = {}
        for against, comparison in self._comparisons.items():
            if against == "baseline" and self.watch is not None:
                rare = self._rare.sort_index()
                found[against] = beside(comparison.of_rows(rare.index.to_numpy()), rare)
            else:
                rows = comparison.alarms(self.fdr).index.to_numpy()
                has_case = self.fit.model.outcome.counts.low[rows] > 0
                found[against] = comparison.of_rows(rows[has_case | self.classic])
        return found

    @cached_property
    def _rare(self) -> pd.DataFrame:
        """The figures of the `watch`'s alarms, by the model's rows, and in order of urgency within a period."""
        assert self.watch is not None
        rows = np.lexsort(row_places(self.fit.model)).reshape(len(self.periods), -1)
        tables = map(self.watch.alarm_table, np.arange(self.watch.latest + 1)[-len(rows) :].tolist())
        placed = [table.set_axis(own[table.index]) for own, table in zip(rows, tables, strict=True)]
        return pd.concat([each for each in placed if len(each)] or placed[:1])

    def alarmed_cells(self, n_periods: int) -> np.ndarray:
        """Where `alarms` has a row, as (period, area) over the latest `n_periods`."""
        (areas, periods), rows = row_places(self.fit.model), self.alarms().index
        cells = np.zeros((n_periods, areas.max() + 1), dtype=bool)
        cells[periods[rows] - len(self.periods), areas[rows]] = True
        return cells

    @cached_property
    def _clusters(self) -> dict[str, pd.DataFrame]:
        return {against: each.clusters(self._alarms[against]) for against, each in self._comparisons.items()}

    def _question(self, against: str) -> str:
        return Comparison(self.fit, self.threshold, against).against

    @cached_property
    def periods(self) -> list[str]:
        """The periods that were fitted. The last is the one to act on."""
        assert self.fit.model.setting.periods is not None
        return [str(each) for each in self.fit.model.setting.periods.axis.labels]

    def risk(self) -> pd.DataFrame:
        """`Fit.risk`, with the ``map_ratio`` to the rest of the map, its interval and ``p_above_map``."""
        return self._comparisons["map"].table.copy()

    def alarms(self, against: str = "baseline") -> pd.DataFrame:
        """The alarms of every fitted period, as in `Fit.alarms`.

        Those that ``false_alarms=`` decides also have their ``scale``, ``since``, ``quiet_chance`` and
        ``explanation``, as in `signals`, and the area's own ``usual`` range and ``excess`` in that period.
        """
        return self._alarms[self._question(against)].copy()

    def latest(self, against: str = "baseline") -> pd.DataFrame:
        """The alarms of the latest period with the areas' names, the surest first."""
        alarms, names = self.alarms(against), self.fit.model.row_names
        alarms = alarms[self._is_latest[alarms.index]]
        alarms.insert(2, "name" if "name" not in alarms else "name_", [names[row] for row in alarms.index])
        if against == "baseline" and self.watch is not None:
            return alarms.loc[self._rare.index[self._is_latest[self._rare.index]]]
        return alarms.sort_values([QUESTIONS[against], "median"], ascending=False, kind="stable")

    def signals(self) -> pd.DataFrame:
        """The latest period's alarms with a row for each area, zone or total that raised one, the rarest first.

        A row has the ``observed`` cases from ``start`` on, the ``usual`` number and the ``excess`` with their 95%
        ranges, ``since`` when it has been raised, and the ``quiet_chance`` that a quiet period has anything as
        unusual. Where `threshold` and `fdr` decide alone, the rows are the open `clusters`.
        """
        if self.watch is None:
            return self.fit.labelled(signals_of_clusters(self.clusters(), self.periods[-1]))
        return self.fit.labelled(self.watch.signal_table(self.watch.latest))

    @property
    def converged(self) -> bool:
        """Whether the model of risk has."""
        return self.fit.diagnose().converged

    @property
    def has_alarm(self) -> bool:
        """Whether there is anything to act on. The comparison with the map counts only without a `watch`."""
        return bool(len(self.latest()) or (self.watch is None and len(self.latest("map"))))

    def clusters(self, against: str = "baseline") -> pd.DataFrame:
        """The clusters, as in `Fit.clusters`."""
        return self._clusters[self._question(against)].copy()

    def forecast(self) -> pd.DataFrame:
        """The `outlook` in the columns of `Fit.forecast`, with risks against the baseline of the periods ahead.

        A classic run has the forecast of its model of risk. The table is empty with ``ahead=0``.
        """
        return self._forecast.copy()

    @property
    def outlook(self) -> Forecast | None:
        """The simulated paths, with their totals and quantiles. It is None for a classic run and with ``ahead=0``."""
        return self.lookout.forecast if self.lookout else None

    @property
    def nowcast(self) -> Nowcast | None:
        """The latest periods' eventual counts, if the dates of the reports were given."""
        return self.lookout.nowcast if self.lookout else None

    @property
    def curve(self) -> Paths | None:
        """Whichever of the two reaches further."""
        return self.outlook or self.nowcast

    @cached_property
    def _forecast(self) -> pd.DataFrame:
        model, rates = self.fit.model, self.baseline.rates
        rows = rows_to_come(model, max(self.ahead, 1))
        if rates is not None and self.ahead:
            coming = pd.Series(rates[-self.ahead - 1 :]).ffill().to_numpy()[1:]
            rows[model.arguments.expected] = rows[model.arguments.population] * np.resize(coming, len(rows))
        if self.baseline.ahead is not None:
            assert model.graph is not None
            areas = pd.Index(model.graph.ids).get_indexer(rows[model.area])
            rows[model.arguments.expected] = self.baseline.ahead[rows.groupby(areas).cumcount(), areas]
        if self.outlook is not None:
            return self.fit.labelled(as_risks(self.outlook, model, rows, self.threshold))
        return self.fit.forecast(rows, self.threshold).iloc[: None if self.ahead else 0]

    @cached_property
    def _is_latest(self) -> np.ndarray:
        return row_places(self.fit.model)[1] == len(self.periods) - 1

    @cached_property
    def unreported(self) -> list[str]:
        """The areas without a count in the latest period, which can raise no alarm."""
        model, names = self.fit.model, self.fit.model.row_names
        return [names[row] for row in np.flatnonzero(self._is_latest & model.outcome.counts.missing)]

    @property
    def cautions(self) -> list[str]:
        """What to know before acting on the alarms, the gravest first."""
        diagnosis = self.fit.diagnose()
        silent = (
            f"There is no count for {counted(len(self.unreported), 'area')} in {self.periods[-1]}, so no alarm "
            f"can be raised there, and a cluster there may only seem to be over: {listing(self.unreported)}."
        )
        found = [diagnosis.verdict * (not diagnosis.converged), silent * bool(self.unreported)]
        found += [
            *self.on_delays,
            *self.fit.model.cautions,
            self.watch.caution if self.watch else "",
            self.baseline.caution,
        ]
        return [each for each in found if each]

    def headline(self, against: str = "baseline") -> str:
        """The latest period's answer to one question, in a sentence."""
        if self._question(against) == "baseline" and self.watch is not None:
            return explaining.headline(self.signals(), self.periods[-1])
        names, times = self.fit.model.row_names, f"more than {self.threshold:g} times"
        flagged = [names[row] for row in self.latest(against).index]
        whose = "its" if len(flagged) < 2 else "their"
        level = f"{times} {whose} baseline" if against == "baseline" else f"{times} the rest of the map"
        if not flagged:
            return f"No area shows a risk of {level} in {self.periods[-1]}."
        shows = "shows" if len(flagged) == 1 else "show"
        subject = f"{counted(len(flagged), 'area')} {shows}"
        return f"{subject} a risk of {level} in {self.periods[-1]}: {listing(flagged)}."

    def summary(self) -> dict[str, Any]:
        """The latest period's alarms and open clusters, with the run's settings, in plain values for JSON."""
        return {
            "period": self.periods[-1],
            "first_period": self.periods[0],
            "converged": self.converged,
            "cautions": self.cautions,
            **{f"above_{against}": self._answer(against) for against in QUESTIONS},
            "unreported": self.unreported,
            "threshold": self.threshold,
            "fdr": self.fdr,
            "quantile": self.fit.model.quantile,
            "hide_below": self.hide_below,
            "baseline": self.baseline.description,
            "scope": self.scope,
            "seed": self.fit.run.seed,
            "notes": list(self.fit.notes),
            **({} if self.classic else self._signal_summary()),
            **({} if self.nowcast is None else {"nowcast": self.nowcast.summary()}),
        }

    def _signal_summary(self) -> dict[str, Any]:
        watch = self.watch
        return {
            "signals": records(self.signals()),
            "false_alarms": watch and watch.false_alarms,
            "overview": watch and watch.overview,
            "ahead_of_wave": watch and watch.ahead_of_wave,
        }

    def _answer(self, against: str) -> dict[str, Any]:
        latest, clusters, names = self.latest(against), self.clusters(against), self.fit.model.row_names
        keys = self.fit.model.key_columns
        to_map = ["map_ratio", "map_ratio_lower", "map_ratio_upper"]
        ratio = ["median", "lower", "upper"] if against == "baseline" else to_map
        alarms = pd.DataFrame(
            {
                "area": [label(each) for each in latest[self.fit.model.area]],
                "name": [names[row] for row in latest.index],
                "observed": latest["observed"].astype("Int64"),
                "expected": latest["expected"],
                **{new: latest[old] for new, old in zip(["ratio", "lower", "upper"], ratio, strict=True)},
                "probability": latest[QUESTIONS[against]],
                "cluster": latest["cluster"],
                **{
                    name: latest[name]
                    for name in (*ALARM_COLUMNS, *DELAY_COLUMNS)
                    if name in latest and name not in keys
                },
            }
        )
        clusters = clusters.astype({"start": str, "end": str})
        ended = (clusters["end"] == self.periods[-2]).to_numpy()
        current = clusters[(clusters["state"] != "over") | ended]
        return {"headline": self.headline(against), "alarms": records(alarms), "clusters": records(current)}

    def _entry(self) -> dict[str, Any]:
        """Its part in a list of series."""
        model, rows = self.fit.model, self.latest().index
        assert model.graph is not None
        figures = pd.DataFrame(index=rows) if self.watch is None else self._rare.loc[rows]
        now = np.lexsort(row_places(model))[-len(model.graph) :]
        counts = Counts(model.outcome.counts.low[now], model.outcome.counts.high[now])
        alarms = area_alarms(
            self.periods[-1], model.graph, counts, figures.set_axis(row_places(model)[0][rows])
        )
        return {
            "period": self.periods[-1],
            "headline": self.headline(),
            "overview": self.headline("map") if self.watch is None else self.watch.overview,
            "cautions": tuple(self.cautions),
            "converged": self.converged,
            "signals": self.signals(),
            "alarms": self.fit.labelled(alarms),
        }

    def report(self, path: PathLike = "report.html", title: str | None = None) -> Path:
        """Write the surveillance report as one HTML file that works offline."""
        from bayesmap.surveillance.files import write_report

        return write_report(self, path, title)

    def write(
        self, folder: PathLike, title: str | None = None, inputs: tuple[PathLike, ...] = ()
    ) -> list[Path]:
        """Write all that ``bayesmap surveil`` does, and give the files, the report first. None replaces an input."""
        from bayesmap.surveillance.files import write_folder

        return write_folder(self, folder, title, inputs)

    def findings(self) -> list[str]:
        """The latest period in a few sentences."""
        if self.watch is None:
            return [self.headline("map"), self.headline(), self.scope]
        told = [
            f"{explaining.place_of(each)}: {each['explanation']}" for each in records(self.signals().head(5))
        ]
        return [
            self.headline(),
            *told,
            self.watch.overview,
            *(self.nowcast.findings()[:1] if self.nowcast else []),
        ]

    def _lines(self) -> list[str]:
        findings = list(map(self.headline, QUESTIONS)) if self.watch is None else self.findings()
        return [*self.cautions, *findings, self.baseline.description, self.scope]
