"""What the results of a run, a replay and many series have in common."""

from abc import ABC, abstractmethod
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.data.counts import Counts
from bayesmap.data.labels import label
from bayesmap.errors import counted
from bayesmap.files import PathLike
from bayesmap.graph import Graph

FIGURES = ["usual", "usual_lower", "usual_upper", "excess", "excess_lower", "excess_upper"]
SIGNAL_COLUMNS = ["period", "scale", "state", "since", "start", "n_areas", "areas", "observed", "suppressed"]
SIGNAL_COLUMNS += [*FIGURES, "quiet_chance", "explanation"]
ALARM_COLUMNS = ["scale", "since", *FIGURES, "quiet_chance", "explanation"]
LISTED_COLUMNS = ["period", "area", "name", "observed", "suppressed", *ALARM_COLUMNS]


class Lines(ABC):
    """A result that prints as a few sentences."""

    @abstractmethod
    def _lines(self) -> list[str]: ...

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        return (
            f'<div class="tex2jax_ignore">{"".join(f"<p>{escape(line)}</p>" for line in self._lines())}</div>'
        )


class Listing(Lines):
    """A result that is a page and some tables."""

    @abstractmethod
    def summary(self) -> dict[str, Any]: ...

    @abstractmethod
    def _tables(self) -> dict[str, pd.DataFrame]: ...

    @abstractmethod
    def _page(self, title: str | None) -> bytes: ...

    def report(self, path: PathLike = "report.html", title: str | None = None) -> Path:
        """Write the page as one HTML file that works offline."""
        from bayesmap.report.page import write_page

        return write_page(self._page(title), path)

    def write(
        self, folder: PathLike, title: str | None = None, inputs: tuple[PathLike, ...] = ()
    ) -> list[Path]:
        """Write the page, the tables and summary.json, unless one would replace one of the `inputs`."""
        from bayesmap.surveillance.files import write_listing

        return write_listing(folder, self._tables(), self.summary(), lambda: self._page(title), inputs)


def area_alarms(period: str, graph: Graph, counts: Counts, figures: pd.DataFrame) -> pd.DataFrame:
    """One period's alarms in the `LISTED_COLUMNS`. `counts` and the index of `figures` are by place in the graph."""
    areas = figures.index.to_numpy()
    ids, own = [label(graph.ids[area]) for area in areas], Counts(counts.low[areas], counts.high[areas])
    table = figures.reset_index(drop=True).assign(
        period=period,
        area=ids,
        name=[graph.names[area] for area in areas] if graph.names else ids,
        observed=pd.array(own.observed, dtype="Int64"),
        suppressed=np.where(own.censored, own.text, None) if len(areas) else None,  # type: ignore[call-overload]
    )
    return table.reindex(columns=LISTED_COLUMNS)


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Plain values, for JSON."""
    return table.astype(object).where(table.notna(), None).to_dict("records")  # type: ignore[return-value]


def beside(table: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    """The rows that both have. A name that one of the user's columns has taken gets an underscore."""
    return table.join(more.rename(columns={name: f"{name}_" for name in table.columns}), how="inner")


def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """One under another, with the first one's columns if all are empty."""
    filled = [each.dropna(axis=1, how="all") for each in tables if len(each)]
    columns = list(dict.fromkeys(name for each in tables for name in each.columns))
    return pd.concat(filled or tables[:1], ignore_index=True).reindex(columns=columns)


def signals_of_clusters(clusters: pd.DataFrame, period: str) -> pd.DataFrame:
    """The clusters that are open, the greatest excess first."""
    table = clusters[clusters["state"] != "over"].sort_values("excess", ascending=False, ignore_index=True)
    start, scale = table["start"].astype(str), ["area" if n == 1 else "zone" for n in table["n_areas"]]
    table = table.assign(period=period, scale=scale, since=start, start=start, usual=table["expected"])
    table = table.reindex(columns=SIGNAL_COLUMNS)
    table["explanation"] = [
        f"{each['suppressed'] + ' cases' if each['suppressed'] else counted(each['observed'], 'case')} since "
        f"{each['since']}, where {each['usual']:,.1f} would be expected. The excess is about {each['excess']:,.0f} "
        f"({each['excess_lower']:,.0f} to {each['excess_upper']:,.0f})."
        for each in records(table)
    ]
    return table
