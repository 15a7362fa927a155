"""What a nowcast and a forecast share: draws of the counts in some periods, and the tables that are made of them."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmap.data.counts import Counts
from bayesmap.data.labels import label
from bayesmap.errors import InputError, quoted, suggestion
from bayesmap.intake.timing import period_labels
from bayesmap.results.tables import PREDICTED, tail_points
from bayesmap.surveillance.lists.listing import Listing
from bayesmap.surveillance.observed import Observed, withheld
from bayesmap.surveillance.panel import Panel
from bayesmap.surveillance.tables import beside, records

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The points of a curve, from the lower end of the 95% band to the upper one.
BANDS = {"lower": 0.025, "inner_lower": 0.25, "middle": 0.5, "inner_upper": 0.75, "upper": 0.975}


def points(draws: np.ndarray, levels: Any) -> np.ndarray:
    """Quantiles over the first axis, each of which is a count that was drawn."""
    return np.quantile(draws, levels, axis=0, method="inverted_cdf")


def ends(level: float) -> list[float]:
    """The median, and the ends of an interval."""
    return tail_points(level)[[1, 0, 2]].round(12).tolist()


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Listing):
    """Periods are codes of the panel's calendar, and may lie beyond its end."""

    observed: Observed
    first: int  #: the first period of the draws
    #: The counts, as (draw, period, area). They are NaN for an area that has never had one.
    draws: np.ndarray
    seed: int

    @property
    @abstractmethod
    def status(self) -> str: ...

    @property
    @abstractmethod
    def cautions(self) -> list[str]: ...

    @abstractmethod
    def findings(self) -> list[str]: ...

    @abstractmethod
    def _parts(self) -> dict[str, "Paths"]:
        """The "nowcast" and the "forecast" that its curve has."""

    @property
    def panel(self) -> Panel:
        return self.observed.panel

    @property
    def hide_below(self) -> int | None:
        return self.panel.hide_below

    @property
    def by_area(self) -> bool:
        return self.observed.source.area is not None

    @property
    def notes(self) -> tuple[str, ...]:
        """The repairs made in reading the data, as far as a file may hold them."""
        return *(withheld(self.hide_below) or self.observed.notes), *self.panel.graph.notes

    @property
    def converged(self) -> bool:
        """Whether nothing is known to be wrong with the draws. An approximate result has no chains to converge."""
        return self.status != "not converged"

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        return (
            table
            if self.status == "converged"
            else beside(table, pd.DataFrame({"status": self.status}, table.index))
        )

    def _keyed(self, start: int, stop: int, by_area: bool, columns: dict[str, Any]) -> pd.DataFrame:
        """Columns that run area by area within a period, beside the user's own for the areas and the periods."""
        panel, names = self.panel, self.observed.names
        labels = period_labels(panel.calendar, stop, names["time"])[start:]
        keys = {names["time"]: labels.repeat(panel.shape[1] if by_area else 1)}
        if by_area:
            keys = {names["area"]: np.tile(pd.Index(panel.graph.ids), len(labels)), **keys}
            if panel.graph.names:
                columns = {"name": np.tile(panel.names, len(labels)), **columns}
        return self.labelled(beside(pd.DataFrame(keys), pd.DataFrame(columns)))

    @staticmethod
    def _predicted(figures: np.ndarray) -> dict[str, Any]:
        return {
            name: pd.array(own.ravel(), dtype="Int64")
            if np.isnan(own).any()
            else own.ravel().astype(np.int64)
            for name, own in zip(PREDICTED, figures, strict=True)
        }

    def _series(self, area: int | None) -> np.ndarray:
        return np.nansum(self.draws, axis=2) if area is None else self.draws[:, :, area]

    def curve(self, area: int | None = None, length: int = 30) -> pd.DataFrame:
        """The latest `length` periods and any to come, for a place in the graph or for the whole map.

        A row has its ``kind``, the ``low`` and the ``high`` end of what is reported, and the `BANDS`.
        """
        panel, parts, n_periods = self.panel, self._parts(), self.panel.shape[0]
        start = max(min(n_periods - length, *(each.first - 1 for each in parts.values())), 0)
        stop = max(n_periods, *(each.first + each.draws.shape[1] for each in parts.values()))
        chosen = slice(None) if area is None else slice(area, area + 1)
        low, high = (end[start:, chosen] for end in (panel.counts.low, panel.counts.high))
        known = np.where(np.isnan(low).all(axis=1), np.nan, np.nansum([low, high], axis=2))
        table = pd.DataFrame({"low": known[0], "high": known[1]}, range(start, n_periods)).reindex(
            range(start, stop)
        )
        table = table.assign(
            kind="reported", **dict.fromkeys(BANDS, table["low"].where(table["low"] == table["high"]))
        )
        for kind, each in parts.items():
            codes = range(each.first, each.first + each.draws.shape[1])
            table.loc[codes, list(BANDS)] = points(each._series(area), list(BANDS.values())).T
            table.loc[codes, "kind"] = kind
        return table.assign(period=[panel.label(code) for code in table.index])

    def plot(self, area: object = None, periods: int = 30, ax: "Axes | None" = None) -> "Axes":
        """The latest `periods` of one area, or by default of the total: what is reported, and what is predicted."""
        from bayesmap.surveillance.outlook.plots import plot_curve

        place = None if area is None else self._place(area)
        title = "Total" if place is None else self.panel.names[place]
        return plot_curve(self.curve(place, periods), title, self.status, ax)

    def _place(self, area: object) -> int:
        for known in [label(each) for each in self.panel.graph.ids], self.panel.names:
            if label(area) in known:
                return known.index(label(area))
        raise InputError(f"There is no area {quoted(area)}. {suggestion(area, known)}")

    def _summary(self, total: pd.DataFrame) -> dict[str, Any]:
        total = total.set_axis(["period", *total.columns[1:]], axis=1).astype({"period": str})
        return {
            "period": self.panel.label(self.panel.shape[0] - 1),
            "headline": self.findings()[0],
            "status": self.status,
            "cautions": self.cautions,
            "total": records(total),
            "hide_below": self.hide_below,
            "seed": self.seed,
            "notes": list(self.notes),
        }

    def _page(self, title: str | None) -> bytes:
        from bayesmap.surveillance.outlook.page import render_paths

        return render_paths(self, title)

    def _lines(self) -> list[str]:
        return [*self.cautions, *self.findings()]


def shown(counts: Counts, name: str) -> dict[str, Any]:
    """Counts as a column of whole numbers, beside which any that are ranges stand in ``suppressed``."""
    flat = Counts(counts.low.ravel(), counts.high.ravel())
    if flat.exact.all():
        return {name: flat.low.astype(np.int64)}
    ranges = {"suppressed": np.where(flat.censored, flat.text, None)} if flat.censored.any() else {}  # type: ignore[call-overload]
    return {name: pd.array(flat.observed, dtype="Int64"), **ranges}


def in_words(figures: np.ndarray) -> str:
    """From the median and the ends of a 95% interval."""
    return "about {:,.0f} ({:,.0f} to {:,.0f})".format(*figures)
