"""The pages of a nowcast, a forecast and a backtest, and the same section in the surveillance report."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmap.errors import counted
from bayesmap.report.page import render_page
from bayesmap.results.protocol import Section
from bayesmap.surveillance.outlook.nowcasts import Nowcast
from bayesmap.surveillance.outlook.paths import Paths
from bayesmap.surveillance.outlook.plots import curve_chart
from bayesmap.surveillance.tables import PlainPage, records

if TYPE_CHECKING:
    from bayesmap.surveillance.outlook.backtests import Backtest

_MOST_AREAS, _MOST_CHARTS = 10, 6
#: The table has this many of the latest periods, and of those to come.
_LATEST, _COMING = 3, 4


def outlook_section(paths: Paths, cautions: list[str], on_its_own: bool) -> Section:
    """On its own page the leading areas get charts. The surveillance report has one for every area already."""
    parts, total, latest = paths._parts(), paths.curve(), paths.panel.shape[0] - 1
    predicted = total.index[total["kind"] != "reported"]
    codes = predicted[(predicted > latest - _LATEST) & (predicted <= latest + _COMING)]
    sizes = np.nan_to_num(
        np.median(paths.draws[:, -_LATEST:].sum(axis=1), axis=0) + 1e-6 * paths.draws[:, -1].std(axis=0),
        nan=-1,
    )
    leading = [area for area in np.argsort(-sizes, kind="stable")[:_MOST_AREAS] if sizes[area] >= 0]
    curves = {area: paths.curve(area) for area in leading * (paths.panel.shape[1] > 1)}
    nowcast, names = parts.get("nowcast"), paths.panel.names
    values: dict[str, Any] = {
        "paths": paths,
        "cautions": cautions,
        "findings": list(dict.fromkeys(line for each in parts.values() for line in each.findings())),
        "kinds": list(parts),
        "total": curve_chart(total),
        "columns": records(total.loc[codes]),
        "rows": [(area, names[area], records(curve.loc[codes])) for area, curve in curves.items()],
        "shown": counted(len(curves), "area"),
        "charts": [
            (names[area], curve_chart(curves[area])) for area in list(curves)[: _MOST_CHARTS * on_its_own]
        ],
        "delays": records(nowcast.delays()) if isinstance(nowcast, Nowcast) else [],
        "on_its_own": on_its_own,
    }
    return Section("curve", " and ".join(parts).capitalize(), values, cautioned=False)


def render_paths(paths: Paths, title: str | None) -> bytes:
    reading = paths.observed.reading
    sections = [
        outlook_section(paths, paths.cautions, on_its_own=True),
        Section(
            "input",
            "What was read",
            {"lines": (reading.without_counts() if paths.hide_below else reading).lines()},
        ),
        Section("notes", "Notes on the data", {"notes": paths.notes}),
    ]
    return render_page(
        PlainPage(),
        sections,
        title or f"{sections[0].title} as of {paths.panel.label(paths.panel.shape[0] - 1)}",
    )


def render_backtest(backtest: "Backtest", title: str | None) -> bytes:
    table, charts = backtest.table(), []
    for (kind, horizon), own in table[table["scale"] == "total"].groupby(["kind", "horizon"], sort=False):
        if horizon in (0, 1):
            seen = own["observed"].astype(float)
            curve = own.assign(
                low=seen,
                high=seen,
                middle=own["predicted"],
                inner_lower=own["predicted"],
                inner_upper=own["predicted"],
            )
            curve = curve.rename(columns={"predicted_lower": "lower", "predicted_upper": "upper"})
            heading = f"The total's {kind} for the {'next' if horizon else 'latest'} {backtest.unit}"
            charts.append((heading, curve_chart(curve)))
    values = {"backtest": backtest, "scores": records(backtest.scores()), "charts": charts}
    sections = [
        Section("backtest", "How past predictions fared", values),
        Section("notes", "Notes on the data", {"notes": backtest.notes}),
    ]
    return render_page(PlainPage(), sections, title or "Backtest")
