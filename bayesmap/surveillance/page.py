"""The surveillance report: the latest alarms in words, then maps, the forecast and the diagnostics."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import reverse_cuthill_mckee

from bayesmap.errors import counted, listing
from bayesmap.report import scales, sections, wording
from bayesmap.report.content import Content
from bayesmap.report.outlines import Outlines, svg_outlines
from bayesmap.report.page import render_page
from bayesmap.results.alarms import QUESTIONS, row_places
from bayesmap.results.protocol import Section
from bayesmap.surveillance.charts import chart
from bayesmap.surveillance.explaining import with_places
from bayesmap.surveillance.outlook.page import outlook_section
from bayesmap.surveillance.outlook.paths import ends, points
from bayesmap.surveillance.panel import area_names
from bayesmap.surveillance.tables import records

if TYPE_CHECKING:
    from bayesmap.surveillance.result import Surveillance

_TITLES = {"map": "Above the rest of the map", "baseline": "Above its baseline"}
_RATIOS = {
    "map": ["map_ratio", "map_ratio_lower", "map_ratio_upper"],
    "baseline": ["median", "lower", "upper"],
}
_ALARM, _NO_ALARM = (
    {"tally": "with an alarm", "word": "alarm"},
    {"tally": "standing out", "word": "stands out"},
)
_MOST_CLUSTERS, _MOST_FORECASTS, _MOST_CHARTS = 6, 10, 12
#: The periods in the chart of a signal, and in that of the total.
_CHARTED = 60, 110
#: Past this share of areas above their baseline, the rise is general.
_GENERAL = 1 / 3
_UNMOVED = (
    "The forecast follows how raised counts have fared before, and an alarm does not move it. Where an outbreak goes "
    "on, it may be too low."
)


class _Page(Content):
    """Its templates are in this folder."""


def render(result: "Surveillance", title: str | None = None) -> bytes:
    """The report's file, in UTF-8."""
    content = _Page(result.fit, result.threshold)
    graph = result.fit.model.graph
    assert graph is not None
    outlines = None if graph.geometry is None else svg_outlines(graph.geometry)
    if result.watch is None:
        parts = [_alarms_section(result), _watch_section(result, outlines)]
    else:
        parts = [
            _signals_section(result, outlines),
            _watch_section(result, outlines),
            _alarms_section(result),
        ]
    if result.curve is not None:
        own = result.outlook.own_cautions + [_UNMOVED] * result.has_alarm if result.outlook else []
        parts.insert(1, outlook_section(result.curve, own, on_its_own=False))
    parts += [_outlook_section(result)] if result.ahead and result.outlook is None else []
    closing = [sections.reading_section, sections.notes_section]
    closing += [sections.diagnostics_section, sections.model_section, sections.run_section]
    parts += filter(None, (build(content) for build in closing))
    return render_page(content, parts, title or f"Surveillance report for {result.periods[-1]}")


def _counts(table: pd.DataFrame) -> list[str]:
    """Each row's count, or its range if it is hidden; empty if it is missing."""
    exact = ["" if np.isnan(count) else f"{count:.0f}" for count in table["observed"].astype(float)]
    ranges = table["suppressed"] if "suppressed" in table else [None] * len(table)
    return [hidden if isinstance(hidden, str) else count for count, hidden in zip(exact, ranges, strict=True)]


def _signals_section(result: "Surveillance", outlines: Outlines | None) -> Section:
    watch, signals, latest = result.watch, with_places(result.signals()), result.latest()
    assert watch is not None
    for place, (shown, signal) in enumerate(zip(signals, watch.signals(watch.latest), strict=True)):
        is_total = signal.scale == "total"
        shown["chart"] = place < _MOST_CHARTS and chart(watch.course(signal, _CHARTED[is_total]))
        shown["marked"] = signal.listed if is_total else signal.areas
        shown["leaders"] = listing(watch.panel.names[area] for area in signal.listed).removesuffix(".")
    figures = records(watch.alarm_table(watch.latest))
    areas, risks = row_places(result.fit.model)[0][latest.index], records(latest[_RATIOS["baseline"]])
    counts = [each["reported"] for each in figures] if watch.is_delayed else _counts(latest)
    rows = list(zip(areas, (watch.panel.names[area] for area in areas), counts, figures, risks, strict=True))
    has_total = any(each["scale"] == "total" for each in signals)
    values = {
        "result": result,
        "signals": signals,
        "rows": rows,
        "outlines": outlines,
        "unit": watch.panel.unit,
        "span": " to ".join(
            dict.fromkeys(map(watch.panel.label, (watch.first_fresh(watch.latest), watch.latest)))
        ),
    }
    values["total"] = not has_total and chart(watch.course(None, _CHARTED[1]))
    return Section("signals", f"Alarms in {result.periods[-1]}", values, cautioned=False)


def _titles(result: "Surveillance") -> list[tuple[str, str]]:
    """Under a threshold the comparison with the map comes first, since in an epidemic it alone is news."""
    return list(_TITLES.items())[:: 1 if result.watch is None else -1]


def _alarms_section(result: "Surveillance") -> Section:
    areas, names = row_places(result.fit.model)[0], result.fit.model.row_names
    questions = []
    for against, title in _titles(result)[result.watch is not None :]:
        latest, clusters = result.latest(against), result.clusters(against)
        clusters = clusters.assign(count=_counts(clusters)).sort_values("excess", ascending=False)
        active = clusters[clusters["state"] != "over"]
        ended = clusters[clusters["end"].astype(str) == result.periods[-2]]
        figures = latest[["expected", *_RATIOS[against], QUESTIONS[against], "cluster"]].to_numpy()
        now = pd.Series([names[row] for row in latest.index]).groupby(latest["cluster"].to_numpy()).agg(list)
        recent = [*active.to_dict("records"), *ended.to_dict("records")]
        said = [_in_words(each, against, now.get(each["cluster"])) for each in recent]
        listed = zip(latest.index, _counts(latest), figures, strict=True)
        rows = [(areas[row], names[row], count, *own) for row, count, own in listed]
        headline = result.headline(against)
        questions.append(
            {"key": against, "title": title, "headline": headline, "clusters": said, "rows": rows}
        )
    general = result.watch is None and len(result.latest()) > _GENERAL * len(np.unique(areas))
    values = {"result": result, "questions": questions, "general": general, "most": _MOST_CLUSTERS}
    title = f"Alarms in {result.periods[-1]}" if result.watch is None else _TITLES["map"]
    return Section("alarms", title, values, cautioned=result.watch is not None)


def _in_words(cluster: dict, against: str, now: list[str] | None) -> tuple[str, str, str]:
    """A cluster's state, the places that have an alarm `now` (or had, if it is over), and its figures."""
    span = {
        "new": f"In {cluster['start']}",
        "continuing": f"Since {cluster['start']}"
        + f", over {cluster['n_areas']:,} areas" * (cluster["n_areas"] > 1),
        "over": f"From {cluster['start']} to {cluster['end']}"
        if cluster["start"] != cluster["end"]
        else f"In {cluster['end']}",
    }[cluster["state"]]
    source = "at the baseline" if against == "baseline" else "at the level of the rest of the map"
    excess, lower, upper = (
        _cases(round(cluster[f"excess{end}"], 1) + 0.0) for end in ("", "_lower", "_upper")
    )
    cases = (
        counted(int(cluster["count"]), "case") if cluster["count"].isdigit() else f"{cluster['count']} cases"
    )
    figures = (
        f"{span}: {cases}, where {_cases(cluster['expected'])} would be expected {source}. The excess is "
        f"about {excess} ({lower} to {upper}). Cluster {cluster['cluster']}."
    )
    places = listing(now or cluster["areas"].split("; "), most=4)
    return cluster["state"], places.removesuffix("."), figures


def _cases(number: float) -> str:
    """A mean number of cases: whole from 10, and otherwise to two digits."""
    return wording.whole(number) if abs(number) >= 10 else f"{float(f'{number:.2g}'):g}"


def _short(values: np.ndarray) -> list[float | int | None]:
    """Three significant digits, written briefly."""
    rounded = (float(f"{value:.3g}") for value in values)
    return [
        None if not np.isfinite(each) else int(each) if each.is_integer() and each < 1e15 else each
        for each in rounded
    ]


def _letters(classes: np.ndarray) -> str:
    return bytes((classes + ord("A")).tolist()).decode()


def _watch_section(result: "Surveillance", outlines: Outlines | None) -> Section:
    """Values for the script run period by period, and within a period in the graph's order."""
    model, graph = result.fit.model, result.fit.model.graph
    assert graph is not None
    order = np.lexsort(row_places(model))
    risk = result.risk().iloc[order]
    counts, maps, questions = _counts(risk), [], {}
    for against, title in _titles(result):
        ratios = risk[_RATIOS[against][0]].where(~model.outcome.counts.missing[order]).to_numpy()
        scale, alarmed = scales.risk_scale(ratios), risk.index.isin(result.alarms(against).index)
        maps.append((against, title, scale, scale.fills(ratios[-len(graph) :]), alarmed[-len(graph) :]))
        questions[against] = {
            "title": title,
            **(_NO_ALARM if result.watch is not None and against == "map" else _ALARM),
            "colours": [scales.NO_VALUE, *scale.colours],
            "classes": _letters(scale.classes(ratios) + 1),
            "alarms": _letters(alarmed.astype(int)),
            "ratio": _short(ratios),
            "percent": np.floor(100 * risk[QUESTIONS[against]].fillna(0) + 1e-9).astype(int).tolist(),
        }
    forecast, names = result.forecast(), area_names(graph)
    data = {
        "names": names,
        "periods": result.periods,
        "threshold": result.threshold,
        "counts": [int(count) if count.isdigit() else count for count in counts],
        "expected": _short(risk["expected"].to_numpy()),
        "band": [_short(risk[end].to_numpy()) for end in ("lower", "upper")],
        "questions": questions,
        # Neighbours lie close together in the heat map, so that a cluster shows as a patch.
        "rows": reverse_cuthill_mckee(graph.adjacency, symmetric_mode=True).tolist(),
        "ahead": [str(each) for each in forecast[model.time].unique()],
        "forecast": _forecast_by_area(result, forecast),
        "nowcast": _nowcast_by_area(result),
        "first": _area_to_show(result),
    }
    choices = sorted((name, area) for area, name in enumerate(names))
    values = {"result": result, "outlines": outlines, "maps": maps, "choices": choices, "marks": questions}
    return Section("watch", "Where and when", values, data)


def _forecast_by_area(result: "Surveillance", forecast: pd.DataFrame) -> list:
    """As (area, period, figure): the predicted count, its interval and the expected count."""
    model = result.fit.model
    assert model.graph is not None
    columns = ["predicted", "predicted_lower", "predicted_upper", "expected"]
    own = {
        area: part.to_numpy()
        for area, part in forecast.reindex(columns=columns).groupby(forecast[model.area])
    }
    return [[_short(row) for row in own.get(area, [])] for area in model.graph.ids]


def _nowcast_by_area(result: "Surveillance") -> list:
    """As (area, period, figure), up to the latest period: the eventual count and its interval."""
    if result.nowcast is None:
        return []
    return points(result.nowcast.draws[:, -len(result.periods) :], ends(0.95)).T.astype(int).tolist()


def _area_to_show(result: "Surveillance") -> int:
    """That of the surest alarm, or else the one nearest to having one."""
    areas, periods = row_places(result.fit.model)
    nearest = result.risk()["p_above_map"][periods == periods.max()].fillna(0).idxmax()
    return int(
        areas[[*(row for against, _ in _titles(result) for row in result.latest(against).index), nearest][0]]
    )


def _outlook_section(result: "Surveillance") -> Section:
    model, forecast = result.fit.model, result.forecast()
    assert model.graph is not None
    figures = np.array(_forecast_by_area(result, forecast), dtype=float)
    ranked = np.lexsort((-figures[:, 0, 2], -figures[:, 0, 0]))[:_MOST_FORECASTS]
    names = area_names(model.graph)
    values = {
        "periods": forecast[model.time].unique()[:4],
        "rows": [(area, names[area], figures[area, :4]) for area in ranked],
        "shown": counted(len(ranked), "area"),
    }
    return Section("outlook", "Forecast", values)
