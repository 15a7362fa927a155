"""Contour maps of a risk surface."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmap.errors import InputError, quoted, suggestion
from bayesmap.report import scales, wording
from bayesmap.report.figures.maps import INK, add_colour_bar, polygon_paths, set_title
from bayesmap.surfaces.points.window import SIZE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayesmap.surfaces.surface import Surface

_TITLES = {
    "relative_risk": "Relative risk",
    "lower": "Relative risk, lower 95% limit",
    "upper": "Relative risk, upper 95% limit",
    "probability": "Probability of being a case",
    "p_value": "Pointwise p-value of a raised risk",
}


@dataclass(frozen=True)
class Legend:
    """What a kind of surface means by its ``p_exceed``."""

    flag: float  #: the value from which a place is marked
    title: str  #: of its map, with a place for the threshold
    caption: str
    contours: str  #: completes "Contours mark ... high or low"


def plot_surface(
    surface: "Surface",
    column: str = "relative_risk",
    *,
    threshold: float = 1.0,
    size: int = SIZE,
    contours: bool = True,
    show_points: bool = False,
    withhold: bool = False,
    ax: "Axes | None" = None,
    title: str | None = None,
) -> "Axes":
    """Draw one column of `Surface.risk`, clipped to the window.

    Parameters
    ----------
    threshold
        The relative risk that ``p_exceed`` refers to.
    size
        Cells along the longer side of the window.
    contours
        Whether to outline where risk is clearly high (solid) or low (dashed): the 95% tolerance contours of a
        kernel estimate, or a posterior probability of 95%.
    show_points
        Whether to mark every address.
    withhold
        Whether to grey out the places where a kernel estimate points to an address, as the report does.
    ax, title
        The axes to draw on, and a title in place of the column's description.
    """
    from matplotlib.patches import PathPatch

    grid, figures = surface.on_grid(size, threshold, tested=contours or column in ("p_exceed", "p_value"))
    if column not in figures:
        choices = dict.fromkeys([*figures, "p_exceed"])
        raise InputError(f"There is no column {quoted(column)} to map. {suggestion(column, choices)}")
    window, inside = surface.points.window, grid.inside[grid.near]
    west, south, east, north = window.bounds
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=figure_size(north - south, east - west), layout="constrained")[1]
    scale = _scale(surface, column, figures[inside])
    blank = surface.revealing(grid) if withhold else np.zeros(grid.near.shape, bool)

    def image(values: Any) -> np.ma.MaskedArray:
        return np.ma.masked_invalid(np.where(blank, np.nan, grid.image(values)))

    (outline,) = polygon_paths([window.shape])
    ax.add_patch(PathPatch(outline, facecolor=scales.NO_VALUE, linewidth=0))
    edge = ax.add_patch(PathPatch(outline, facecolor="none", edgecolor=INK, linewidth=0.8, zorder=3))
    step = scale.breaks[1] - scale.breaks[0]
    low, high = scale.breaks[0] - step, scale.breaks[-1] + step
    values = image(np.clip(figures[column], low, high))
    if values.count():
        levels = [low - step, *scale.breaks, high + step]
        ax.contourf(grid.x, grid.y, values, levels, colors=scale.colours).set_clip_path(edge)
    if contours:
        chances, flag = image(figures["p_exceed"]), surface.legend.flag
        for level, style in ((flag, "solid"), (1 - flag, "dashed")):
            if chances.count() and chances.min() < level < chances.max():
                lines = ax.contour(
                    grid.x, grid.y, chances, [level], colors="black", linewidths=1.1, linestyles=style
                )
                lines.set_clip_path(edge)
    if show_points:
        _mark_points(surface, ax)
    margin, unit = 0.02 * window.extent, surface.points.axes.unit
    ax.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin), aspect="equal")
    across, up = ("km east of the centre", "km north of the centre") if unit else surface.points.axes.names
    ax.set_xlabel(across, parse_math=False, usetex=False)
    ax.set_ylabel(up, parse_math=False, usetex=False)
    ax.spines[["top", "right"]].set_visible(False)
    add_colour_bar(ax, scale)
    heading = column_title(surface, column, threshold) if title is None else title
    set_title(ax, heading, wording.caution(surface.diagnose().status))
    return ax


def column_title(surface: "Surface", column: str, threshold: float) -> str:
    return surface.legend.title.format(threshold) if column == "p_exceed" else _TITLES[column]


def _scale(surface: "Surface", column: str, figures: Any) -> scales.Scale:
    if column == "p_exceed":
        return scales.exceedance_scale()
    if column in ("probability", "p_value"):
        return scales.sequential_scale(figures[column].round(9))
    return scales.risk_scale(figures["relative_risk"])


def _mark_points(surface: "Surface", ax: "Axes") -> None:
    xy, case = surface.points.xy, surface.points.case == 1
    area = float(np.clip(4000 / len(xy), 0.1, 4))
    ax.scatter(xy[~case, 0], xy[~case, 1], s=area, color="#6b7580", linewidths=0, label="Control", zorder=4)
    x, y = xy[case].T
    ax.scatter(x, y, s=4 * area, color="black", marker="+", linewidths=0.8, label="Case", zorder=4)
    ax.legend(loc="lower left", bbox_to_anchor=(1, 0), frameon=False, fontsize="small")


def figure_size(height: float, width: float) -> tuple[float, float]:
    return 6.0, 5.2 * float(np.clip(height / width, 0.3, 1.4)) + 1.4
