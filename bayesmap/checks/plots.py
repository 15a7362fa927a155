"""The plots of the checks, drawn with matplotlib."""

from typing import TYPE_CHECKING

import numpy as np

from bayesmap.checks.charts import PitHistogram, Rootogram, can_map, residual_map, residual_scale
from bayesmap.errors import InputError
from bayesmap.report import wording
from bayesmap.report.figures import maps
from bayesmap.report.measure import measure_of
from bayesmap.report.rows import Count
from bayesmap.results.diseases.levels import Where

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bayesmap.checks.prior_check import PriorCheck
    from bayesmap.checks.result import Check

_BAR, _LINE, _BAND = "#92c5de", "#14507a", "#e3e6ea"


def _axes(ax: "Axes | None", height: float = 3.4) -> "Axes":
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(5.5, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plot_checks(check: "Check") -> "Figure":
    from matplotlib import pyplot

    plots = [plot_rootogram, plot_pit, *[plot_residuals] * can_map(check)]
    figure, axes = pyplot.subplots(1, len(plots), figsize=(4.2 * len(plots), 3.8), layout="constrained")
    for plot, ax in zip(plots, axes, strict=True):
        plot(check, ax)
    return figure


def plot_rootogram(check: "Check", ax: "Axes | None" = None) -> "Axes":
    ax, chart = _axes(ax), Rootogram.of(check)
    places = np.arange(len(chart.top))
    ax.use_sticky_edges = False
    ax.axhspan(-1, 1, color=_BAND, linewidth=0)
    ax.bar(places, chart.top - chart.bottom, bottom=chart.bottom, color=_BAR, label="Observed")
    ax.plot(places, chart.top, ".-", color=_LINE, label="Predicted")
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set_xticks(list(chart.ticks), [chart.labels[place] for place in chart.ticks], fontsize="small")
    ax.set(xlabel=measure_of(check.model).datum.capitalize(), ylabel="√ number of rows")
    ax.legend(frameon=False, fontsize="small")
    maps.set_title(ax, "Rootogram", wording.caution(check.status))
    return ax


def plot_pit(check: "Check", ax: "Axes | None" = None) -> "Axes":
    ax, chart = _axes(ax), PitHistogram.of(check)
    width = 1 / len(chart.heights)
    ax.axhspan(chart.low, chart.high, color=_BAND, linewidth=0)
    ax.bar((np.arange(len(chart.heights)) + 0.5) * width, chart.heights, 0.85 * width, color=_BAR)
    ax.axhline(1, color=_LINE, linewidth=1)
    ax.set(
        xlim=(0, 1),
        xlabel=f"Place of the {measure_of(check.model).datum} in its prediction",
        ylabel="Density",
    )
    maps.set_title(ax, "Leave-one-out PIT", wording.caution(check.status))
    return ax


def plot_residuals(check: "Check", ax: "Axes | None" = None, where: Where = None) -> "Axes":
    if not can_map(check):
        raise InputError("This fit has no polygons to draw. Its residuals are in check().residuals.")
    assert check.model is not None
    outlines, (title, values), scale = (
        maps.Outlines(check.model),
        residual_map(check, where),
        residual_scale(),
    )
    ax = _axes(ax, min(5.5 * outlines.shape + 1.2, 7.0))
    if handles := outlines.paint(ax, values, np.full(len(values), Count.OBSERVED), scale):
        ax.legend(handles=handles, loc="lower left", bbox_to_anchor=(1, 0), frameon=False, fontsize="small")
    maps.add_colour_bar(ax, scale)
    maps.set_title(ax, title, wording.caution(check.status))
    return ax


def plot_priors(check: "PriorCheck", ax: "Axes | None" = None) -> "Axes":
    table = check.table[check.table["unit"] != ""][::-1]
    if continuous := check.model.family.continuous:  # Its overall level is no difference.
        table = table[:-1]
    ax, places = _axes(ax, 1.3 + 0.4 * len(table)), np.arange(len(table))
    ends = table[["lower", "upper"]].to_numpy(dtype=float).T
    ax.hlines(places, *ends, color=_LINE, linewidth=2.5)
    ax.plot(table["median"], places, "o", color=_LINE)
    ax.axvline(measure_of(check.model).no_effect, color="grey", linewidth=0.8)
    ax.set_yticks(places, list(table.index), parse_math=False)
    ax.set(xlabel=table["unit"].iloc[0].capitalize(), title="What the priors allow: median and 95% range")
    if continuous:
        return ax
    # A vague prior runs off the page, or it would flatten the others.
    reach = float(np.clip(1.3 * np.max([1 / ends[0], ends[1]]), 2.5, 300))
    ax.set(xscale="log", xlim=(1 / reach, reach), ylim=(-0.6, len(table) - 0.4))
    ticks = [0.01, 0.1, 1, 10, 100] if reach > 12 else [0.1, 0.2, 0.5, 1, 2, 5, 10]
    ticks = [tick for tick in ticks if 1 / reach <= tick <= reach]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_xticks([], minor=True)
    return ax
