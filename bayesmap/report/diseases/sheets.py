"""The atlas's maps. The first row of them is drawn here, so that it shows where scripts do not run."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmap.data.labels import label
from bayesmap.report import scales, wording
from bayesmap.report.columns import figure_columns
from bayesmap.report.diseases.content import AtlasContent
from bayesmap.report.map_panels import Panel, count_marks, map_keys, outline_data
from bayesmap.report.rows import Count, count_kinds
from bayesmap.results.diseases.parts import FIGURES, has_parts, part_figures
from bayesmap.results.protocol import Section

#: The share of the intervals whose widths the scale of uncertainty spans, since a few are far wider than the rest.
_SPANNED = 0.98


def _panels(content: AtlasContent) -> list[Panel]:
    table, measure, level = content.table, content.measure, content.measure.level(content.threshold)
    scale, raw = measure.scale(table["mean"]), table["smr"].to_numpy(dtype=float, na_value=np.nan)
    smoothed = f"The smoothed estimate. Red is above {measure.write(measure.centre)} and blue is below."
    if measure.is_ratio:
        smoothed = "The smoothed estimate. Red is above the expected level, which is 1, and blue is below."
    sureness = "How sure the excess is. Dark purple is clearly high, and dark green is clearly low."
    titles = ("Relative risk", "Raw ratio") if measure.is_ratio else ("Smoothed value", "Observed value")
    chance = "Observed cases divided by expected cases" if measure.is_ratio else "As in the data"
    return [
        Panel("mean", titles[0], smoothed, scale, table["mean"]),
        Panel(
            "p_exceed", f"Probability above {level}", sureness, scales.exceedance_scale(), table["p_exceed"]
        ),
        _uncertainty(table, measure.is_ratio),
        Panel(
            "smr", titles[1], f"{chance}, on the scale of the estimates. Much of it is chance.", scale, raw
        ),
    ]


def _uncertainty(table: pd.DataFrame, is_ratio: bool) -> Panel:
    widths = table["upper"] / table["lower"] if is_ratio else table["upper"] - table["lower"]
    scale = scales.sequential_scale(widths.clip(upper=widths.quantile(_SPANNED)))
    scale = replace(scale, ticks=(*scale.ticks[:-1], (1, f"≥{scale.ticks[-1][1]}")))
    what = "The upper 95% limit divided by the lower" if is_ratio else "The width of the 95% interval"
    return Panel(
        "width", "Uncertainty", f"{what}. The darker an area, the less is known of it.", scale, widths
    )


def maps_section(content: AtlasContent) -> Section:
    """It holds the menu and the figures, which the other sections' scripts read too."""
    grid, table, outlines = content.grid, content.table, content.outlines
    has_row = grid.cells.ravel() >= 0
    # A cell without a row is grey, and dots would say that it has a prediction.
    kinds = np.where(has_row, count_kinds(table), Count.OBSERVED)
    layers = [", ".join(layer) for layer in grid.layers if layer]
    values: dict[str, object] = {"layers": layers, "outlines": outlines}
    data: dict[str, object] = {
        "diseases": content.names,
        "marks": content.marks,
        "cautions": [wording.caution(status) for status in content.statuses],
        "ids": grid.ids,
        "names": grid.names,
        "nLayers": len(grid.layers),
        "columns": _columns(content, table, content.threshold),
        "flagged": np.flatnonzero(table["p_exceed"] >= scales.FLAG).tolist(),
    }
    if outlines is not None:
        panels, marks = _panels(content), count_marks(kinds)
        paintings = {"marks": marks, **{panel.key: panel.painting for panel in panels}}
        cells = np.arange(len(table)).reshape(grid.cells.shape)[:, content.first_layer]
        drawn = {
            (key, code): paintings[key].paths(outlines.paths, cells[code])
            for key in ("mean", "marks")
            for code in content.chosen
        }
        has_blanks = not has_row.all() or bool(table["smr"].isna().any())
        values |= {"panels": panels, "paintings": paintings, "drawn": drawn}
        values["keys"] = map_keys(kinds, content.measure, has_blanks)
        data["outlines"] = outline_data(outlines)
        data["paintings"] = {key: painting.data() for key, painting in paintings.items()}
    return Section("atlas", "Maps", values, data)


def _columns(content: AtlasContent, table: pd.DataFrame, threshold: float) -> dict[str, object]:
    return {column.key: vars(column) for column in figure_columns(table, content.measure, threshold)}


def parts_section(content: AtlasContent) -> Section | None:
    """The shared map comes first, and then the specific map of each disease that has one."""
    joint, measure = content.joint, content.measure
    if joint is None or not has_parts(joint.fit.posterior):
        return None
    found, model = part_figures(joint.fit.posterior, 0.95), joint.model
    assert model.setting.areas is not None
    own = model.setting.areas.axis.labels
    if model.graph is not None and model.setting.graph_order is not None:
        own = np.array(model.graph.ids, dtype=object)[model.setting.graph_order]
    order = pd.Index(map(label, own)).get_indexer(pd.Index(content.grid.ids))
    table = pd.DataFrame(np.vstack([each[order] for each in found.values()]), columns=FIGURES)
    # The scale suits the part that varies most, which the flat ones would otherwise saturate.
    scale = measure.effect_scale(max((each[:, 0] for each in found.values()), key=np.std))
    title = (
        f"Factor that multiplies the {model.family.scale_name}" if measure.is_ratio else "What the part adds"
    )
    above = f"Probability above {measure.no_effect:g}"
    panels = [
        Panel(
            "mean",
            title,
            "All the parts are on one scale, so a pale map matters little.",
            scale,
            table["mean"],
        ),
        Panel(
            "p_exceed", above, "Dark purple is clearly above.", scales.exceedance_scale(), table["p_exceed"]
        ),
    ]
    columns = figure_columns(table[["mean", "lower", "upper", "p_exceed"]].assign(observed=0), measure, 0)
    titles = {panel.key: panel.title for panel in panels}
    data = {
        "diseases": list(found),
        "columns": {
            each.key: vars(each) | {"title": titles.get(each.key, "")}
            for each in columns
            if each.key in table
        },
        "paintings": {panel.key: panel.painting.data() for panel in panels},
    }
    return Section("parts", "Shared and specific", {"panels": panels, "codes": list(found)}, data)
