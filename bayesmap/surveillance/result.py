"""What a surveillance run found."""

from dataclasses import dataclass
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.data.labels import label
from bayesmap.errors import counted, listing
from bayesmap.files import PathLike
from bayesmap.fitting.fit import Fit
from bayesmap.intake.reading import Reading
from bayesmap.results.alarms import QUESTIONS, Comparison, row_places
from bayesmap.results.forecast import rows_to_come
from bayesmap.surveillance.baselines import Baseline


@dataclass(frozen=True, eq=False, repr=False)
class Surveillance:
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

    @cached_property
    def _comparisons(self) -> dict[str, Comparison]:
        return {against: Comparison(self.fit, self.threshold, against) for against in QUESTIONS}

    @cached_property
    def _alarms(self) -> dict[str, pd.DataFrame]:
        return {against: each.alarms(self.fdr) for against, each in self._comparisons.items()}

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
        """The alarms of every period, as in `Fit.alarms`."""
        return self._alarms[self._question(against)].copy()

    def latest(self, against: str = "baseline") -> pd.DataFrame:
        """The alarms of the latest period with the areas' names, the surest first."""
        alarms, names = self.alarms(against), self.fit.model.row_names
        alarms = alarms[self._is_latest[alarms.index]]
        alarms.insert(2, "name" if "name" not in alarms else "name_", [names[row] for row in alarms.index])
        return alarms.sort_values([QUESTIONS[against], "median"], ascending=False, kind="stable")

    def clusters(self, against: str = "baseline") -> pd.DataFrame:
        """The clusters, as in `Fit.clusters`."""
        return self._clusters[self._question(against)].copy()

    def forecast(self) -> pd.DataFrame:
        """`Fit.forecast` for the periods ahead, against their own baseline. It is empty with ``ahead=0``."""
        return self._forecast.copy()

    @cached_property
    def _forecast(self) -> pd.DataFrame:
        model, rates = self.fit.model, self.baseline.rates
        rows = rows_to_come(model, max(self.ahead, 1))
        if rates is not None and self.ahead:
            coming = pd.Series(rates[-self.ahead - 1 :]).ffill().to_numpy()[1:]
            rows[model.arguments.expected] = rows[model.arguments.population] * np.resize(coming, len(rows))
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
        found += [*self.fit.model.cautions, self.baseline.caution]
        return [each for each in found if each]

    def headline(self, against: str = "baseline") -> str:
        """The latest period's answer to one question, in a sentence."""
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
            "converged": self.fit.diagnose().converged,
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
        }

    def _answer(self, against: str) -> dict[str, Any]:
        latest, clusters, names = self.latest(against), self.clusters(against), self.fit.model.row_names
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
            }
        )
        clusters = clusters.astype({"start": str, "end": str})
        ended = (clusters["end"] == self.periods[-2]).to_numpy()
        current = clusters[(clusters["state"] != "over") | ended]
        return {"headline": self.headline(against), "alarms": _records(alarms), "clusters": _records(current)}

    def report(self, path: PathLike = "report.html", title: str | None = None) -> Path:
        """Write the surveillance report as one HTML file that works offline."""
        from bayesmap.surveillance.files import write_report

        return write_report(self, path, title)

    def write(self, folder: PathLike, title: str | None = None) -> list[Path]:
        """Write all that ``bayesmap surveil`` does, and give the files, the report first."""
        from bayesmap.surveillance.files import write_folder

        return write_folder(self, folder, title)

    def _lines(self) -> list[str]:
        return [*self.cautions, *map(self.headline, QUESTIONS), self.baseline.description, self.scope]

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        return (
            f'<div class="tex2jax_ignore">{"".join(f"<p>{escape(line)}</p>" for line in self._lines())}</div>'
        )


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")
