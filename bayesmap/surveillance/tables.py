"""What the results of a run, a replay and many series have in common."""

from abc import ABC, abstractmethod
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.data.counts import Counts
from bayesmap.data.labels import label
from bayesmap.errors import counted
from bayesmap.graph import Graph
from bayesmap.surveillance.panel import area_names

FIGURES = ["usual", "usual_lower", "usual_upper", "excess", "excess_lower", "excess_upper"]
SIGNAL_COLUMNS = ["period", "scale", "state", "since", "start", "n_areas", "areas", "observed", "suppressed"]
SIGNAL_COLUMNS += [*FIGURES, "quiet_chance", "explanation"]
ALARM_COLUMNS = ["scale", "since", *FIGURES, "quiet_chance", "explanation"]
#: With dates of reports an alarm's figures cover the periods from the first of these, whose cases are the second.
DELAY_COLUMNS = ["start", "reported"]
LISTED_COLUMNS = ["period", "area", "name", "observed", "suppressed", *ALARM_COLUMNS]


class Lines(ABC):
    """A result that prints as a few sentences, and has a summary for JSON."""

    @abstractmethod
    def summary(self) -> dict[str, Any]: ...

    @abstractmethod
    def _lines(self) -> list[str]: ...

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        return (
            f'<div class="tex2jax_ignore">{"".join(f"<p>{escape(line)}</p>" for line in self._lines())}</div>'
        )


class PlainPage:
    """Its templates are in this folder. It shows no fit, so it has no caution on one."""

    caution = ""


def area_alarms(period: str, graph: Graph, counts: Counts, figures: pd.DataFrame) -> pd.DataFrame:
    """One period's alarms in the `LISTED_COLUMNS`. `counts` and the index of `figures` are by place in the graph."""
    areas, names = figures.index.to_numpy(), area_names(graph)
    ids, own = [label(graph.ids[area]) for area in areas], Counts(counts.low[areas], counts.high[areas])
    table = figures.reset_index(drop=True).assign(
        period=period,
        area=ids,
        name=[names[area] for area in areas],
        observed=pd.array(own.observed, dtype="Int64"),
        suppressed=np.where(own.censored, own.text, None) if len(areas) else None,  # type: ignore[call-overload]
    )
    return table.reindex(columns=[*LISTED_COLUMNS, *(name for name in DELAY_COLUMNS if name in figures)])


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Plain values, for JSON."""
    return table.astype(object).where(table.notna(), None).to_dict("records")  # type: ignore[return-value]


def beside(table: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    """The rows that both have. A name that one of the user's columns has taken gets an underscore."""
    return table.join(more.rename(columns={name: f"{name}_" for name in table.columns}), how="inner")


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
