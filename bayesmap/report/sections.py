"""The sections of the report. To add one, write a function and a template, and list it in `SECTIONS`."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesmap.errors import counted
from bayesmap.report import charts, effects, map_panels, trends, wording
from bayesmap.report.columns import table_columns
from bayesmap.report.content import Content, Shown
from bayesmap.report.diseases import together
from bayesmap.report.figures.smooths import smooth_values
from bayesmap.report.findings import findings, raised, standardised
from bayesmap.report.rows import Count
from bayesmap.report.scales import FLAG
from bayesmap.results.protocol import Section

#: A longer table is shown a page at a time.
PAGE_ROWS = 100
_MOST_TRACES = 12


def key_figures(content: Content) -> list[list[str]]:
    """The areas, the cases and the flagged rows, each as a number and its meaning."""
    risk, area = content.risk, content.model.area
    size = (len(risk), "row") if area is None else (risk[area].nunique(), "area")
    cases = "cases" if (content.kinds == Count.OBSERVED).all() else "cases in the known counts"
    if content.diseases is not None:
        cases += f", over all {len(content.diseases)} levels of {content.model.captions.label(content.diseases.column)}"
    flagged = int(content.flagged.sum())
    total = [wording.whole(risk["observed"].sum()), cases]
    return [
        counted(*size).split(),
        total
        if content.measure.is_ratio
        else [content.measure.write(content.measure.centre), "overall mean"],
        f"{counted(flagged, content.unit)} flagged".split(maxsplit=1),
    ]


def findings_section(content: Content) -> Section:
    cautions = content.model.cautions
    values = {"findings": findings(content), "figures": key_figures(content), "cautions": cautions}
    values["term_cautions"] = content.fit.term_cautions
    return Section("findings", "Findings", values | failed_checks(content), cautioned=False)


def diseases_section(content: Content) -> Section | None:
    if (diseases := content.diseases) is None:
        return None
    title = f"By {content.model.captions.label(diseases.column)}"
    return Section("diseases", title, together.section_values(content, diseases))


def maps_section(content: Content) -> Section:
    if content.no_map:
        return Section("maps", "Maps", {"no_map": content.no_map}, cautioned=False)
    values, data = map_panels.drawn_panels(content, map_panels.risk_panels(content))
    return Section("maps", "Maps", {"no_map": "", **values}, data)


def trends_section(content: Content) -> Section | None:
    if content.trend is None:
        return None
    return Section("trends", "Trends", trends.overall_chart(content), trends.area_series(content))


def smooths_section(content: Content) -> Section | None:
    if not content.fit.smooth_terms:
        return None
    return Section("smooths", "Smooth effects", smooth_values(content))


def effects_section(content: Content) -> Section | None:
    found = effects.pictures(content)
    return Section("effects", "Effects in detail", found) if any(found.values()) else None


def table_section(content: Content) -> Section:
    columns = table_columns(content)
    flagged = content.flagged
    (risk,) = (column for column in columns if column.key == "mean")
    first_rows = np.argsort(-np.array(risk.codes), kind="stable")[:PAGE_ROWS]
    values = {"columns": columns, "rows": first_rows.tolist(), "flagged": flagged, "flag": FLAG}
    data = {"columns": [vars(column) for column in columns], "flagged": np.flatnonzero(flagged).tolist()}
    data |= {"pageRows": PAGE_ROWS, "unit": content.unit, "caution": content.caution}
    return Section("table", f"Results by {content.keys}", values, data)


def covariates_section(content: Content) -> Section | None:
    if not content.effects:
        return None
    places = charts.forest_places([effect.per_step for effect in content.effects], content.measure.is_ratio)
    return Section("covariates", "Covariates", {"effects": list(zip(content.effects, places, strict=True))})


def reading_section(content: Content) -> Section | None:
    if (reading := content.model.reading) is None:
        return None
    return Section("input", "What was read", {"lines": reading.lines()})


def notes_section(content: Shown) -> Section:
    return Section("notes", "Notes on the data", {"notes": content.fit.notes}, cautioned=False)


def failed_checks(content: Shown) -> dict[str, str]:
    """For the top of the findings, so that nobody reads a map without knowing that its model fits badly."""
    return {"failed_checks": failed} if (failed := content.fit._failed_checks()) else {}


def checks_section(content: Shown) -> Section | None:
    return content.fit._checks_section()


def diagnostics_section(content: Shown) -> Section:
    meanings = content.description.meanings
    # The hyperparameters mix worst, so they are the last to be left out.
    names = sorted(content.summary.index, key=lambda name: name not in meanings)[:_MOST_TRACES]
    mixing, traces = content.diagnosis.table, []
    for name in names if len(mixing) else ():
        draws = np.asarray(content.fit.parameter_draws(name))
        traces.append((name, draws.min(), draws.max(), charts.trace_lines(draws)))
    parameters = pd.concat([content.summary, mixing.drop(content.summary.index, errors="ignore")])
    values = {"parameters": parameters, "meanings": meanings, "traces": traces, "has_chains": len(mixing) > 0}
    return Section("diagnostics", "Diagnostics", values, cautioned=False)


def totals_section(content: Content) -> Section | None:
    return content.supplement and content.supplement.section()


def methods_section(content: Content) -> Section:
    tables = () if content.supplement is None else content.supplement.tables.values()
    return Section("methods", "Methods", {"methods": content.fit.methods(*tables)})


def model_section(content: Shown) -> Section:
    return Section("model", "Model", {"description": content.description}, cautioned=False)


def run_section(content: Shown) -> Section:
    return Section("run", "Seed and versions", {"run": content.fit.run}, cautioned=False)


#: In the order of the page. A function gives None when its section does not apply.
SECTIONS: tuple[Callable[[Content], Section | None], ...] = (
    findings_section,
    diseases_section,
    totals_section,
    maps_section,
    trends_section,
    smooths_section,
    effects_section,
    table_section,
    covariates_section,
    reading_section,
    notes_section,
    checks_section,
    diagnostics_section,
    methods_section,
    model_section,
    run_section,
)


class FitPage(Content):
    """The report of a Bayesian fit."""

    def sections(self) -> list[Section]:
        return [section for build in SECTIONS if (section := build(self)) is not None]

    def headline(self) -> str:
        return (standardised(self) or raised(self)).claim
