"""Figures of several diseases: their correlations, and the shared and specific parts of their maps."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmap.arguments import check_choice
from bayesmap.report import scales, wording
from bayesmap.report.figures.maps import INK, Outlines, add_colour_bar, set_title
from bayesmap.report.figures.outlines import in_graph_order
from bayesmap.report.figures.panels import small_multiples
from bayesmap.report.figures.smooths import ACCENT, AS_WRITTEN, axes_or_new
from bayesmap.report.measure import measure_of
from bayesmap.report.rows import Count
from bayesmap.results.diseases.covariation import IMPLIED, correlation_table
from bayesmap.results.diseases.levels import required
from bayesmap.results.diseases.parts import FIGURES, part_figures
from bayesmap.results.effects import chosen
from bayesmap.results.protocol import AreaFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Up to this many pairs are listed with their intervals, and more are drawn as a matrix.
_MOST_LISTED = 15
_NAME = 24


def plot_correlations(
    fit: AreaFit,
    term: str | None = None,
    *,
    level: float = 0.95,
    ax: "Axes | None" = None,
    title: str | None = None,
) -> "Axes":
    """Draw each pair's correlation with its interval, or for more than six diseases their matrix."""
    table, diseases = correlation_table(fit.posterior, level), required(fit.model, "correlations")
    if "term" in table:
        table = table[table["term"] == chosen(list(table["term"].unique()), term, "across= term", "")]
    names = [wording.shortened(name, _NAME) for name in diseases.titles]
    subject = "Implied correlations" if (table["kind"] == IMPLIED).all() else "Correlations"
    subject += f" by {fit.model.captions.label(diseases.column)}"
    ax = axes_or_new(ax, correlation_size(len(names)))
    if len(table) <= _MOST_LISTED:
        _draw_list(ax, table, names)
        subject += f", with {100 * level:g}% intervals"
    else:
        _draw_matrix(ax, table, names)
        subject += f"\nBold where the {100 * level:g}% interval excludes 0"
    set_title(ax, subject if title is None else title, wording.caution(fit.diagnose().status))
    return ax


def correlation_size(n_diseases: int) -> tuple[float, float]:
    """In inches."""
    n_pairs, side = n_diseases * (n_diseases - 1) // 2, 3.5 + 0.32 * n_diseases
    return (6.5, 1.5 + 0.32 * n_pairs) if n_pairs <= _MOST_LISTED else (side, side)


def _draw_list(ax: "Axes", table: pd.DataFrame, names: list[str]) -> None:
    places, pairs = np.arange(len(table)), zip(*np.triu_indices(len(names), 1), strict=True)
    ax.hlines(places, table["lower"], table["upper"], color=ACCENT, linewidth=1.5)
    ax.plot(table["mean"], places, "o", color=ACCENT, clip_on=False)
    ax.axvline(0, color=INK, linewidth=0.7, linestyle="dashed")
    ax.set_yticks(places, [f"{names[one]} and {names[other]}" for one, other in pairs], **AS_WRITTEN)
    ax.set(xlim=(-1, 1), ylim=(len(table) - 0.5, -0.5), xlabel="Correlation")
    ax.spines[["top", "right"]].set_visible(False)


def _draw_matrix(ax: "Axes", table: pd.DataFrame, names: list[str]) -> None:
    from matplotlib.colors import to_rgba_array

    scale, (one, other) = scales.correlation_scale(), np.triu_indices(len(names), 1)
    fills, colours = scale.fills(table["mean"]), np.zeros((len(names) - 1, len(names) - 1, 4))
    colours[other - 1, one] = to_rgba_array(fills)
    ax.imshow(colours, interpolation="nearest")
    is_clear = (table["lower"] > 0) | (table["upper"] < 0)
    for x, y, mean, fill, bold in zip(
        one.tolist(), (other - 1).tolist(), table["mean"], fills, is_clear, strict=True
    ):
        colour, weight = "white" if scales.is_dark(fill) else INK, "bold" if bold else "normal"
        ax.text(x, y, f"{mean:z.2f}", ha="center", va="center", fontsize=7, color=colour, weight=weight)
    ax.set_xticks(range(len(names) - 1), names[:-1], rotation=45, ha="right", **AS_WRITTEN)
    ax.set_yticks(range(len(names) - 1), names[1:], **AS_WRITTEN)
    ax.spines[:].set_visible(False)
    add_colour_bar(ax, scale)


def plot_parts(fit: AreaFit, column: str = "mean", *, diseases: object = None) -> "Figure":
    """Map the shared part and each disease's own, on one scale. An area without a count is dotted."""
    check_choice(column, ["mean", "median", "lower", "upper", "p_exceed"], "column to map")
    model, found, measure = fit.model, part_figures(fit.posterior, 0.95), measure_of(fit.model)
    outlines, levels, areas = Outlines(model), required(model, "parts"), model.setting.areas
    assert areas is not None
    maps = []
    for code in (code for code in [None, *levels.chosen(diseases)] if code in found):
        rows = model.outcome.informative & (True if code is None else levels.codes == code)
        kinds = np.where(np.bincount(areas.codes, rows) > 0, Count.OBSERVED, Count.ABSENT)
        name = "Shared" if code is None else f"Specific to {wording.shortened(levels.titles[code], _NAME)}"
        values = found[code][:, FIGURES.index(column)]
        maps.append((name, in_graph_order(model, values), in_graph_order(model, kinds)))
    # The scale suits the part that varies most, which the flat ones would otherwise saturate.
    widest = max((each[:, 0] for each in found.values()), key=np.std)
    scale, title = measure.effect_scale(widest), f"Factors that multiply the {model.family.scale_name}"
    if not measure.is_ratio:
        title = f"What each part adds to {measure.subject}"
    if column == "p_exceed":
        scale, title = scales.exceedance_scale(), f"Probability that the part is above {measure.no_effect:g}"
    elif column != "mean":
        title += ", median" if column == "median" else f", {column} 95% limit"
    return small_multiples(outlines, maps, scale, title, wording.caution(fit.diagnose().status))
