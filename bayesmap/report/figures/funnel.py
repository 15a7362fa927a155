"""The funnel plot: raw ratios against their precision, within the limits that chance alone allows."""

from typing import TYPE_CHECKING

import numpy as np

from bayesmap.errors import InputError
from bayesmap.report import wording
from bayesmap.report.figures.intervals import LINE, heading
from bayesmap.report.figures.maps import INK, add_legend, set_title
from bayesmap.report.figures.smooths import ACCENT, AS_WRITTEN, axes_or_new, use_log_axis
from bayesmap.report.publishing.estimates import Estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZE = (5.0, 4.8)

_MOST_JOINED, _MOST_NAMED = 300, 6
#: The share of areas within each pair of limits, and their line.
_LIMITS = {0.95: "dashed", 0.998: "solid"}
#: Ratios past this many times the threshold would flatten a linear axis.
_STEEP = 12


def plot_funnel(shown: Estimates, ax: "Axes | None" = None, title: str | None = None) -> "Axes":
    """Each row's raw ratio, joined to its smoothed estimate."""
    table, is_continuous = shown.table, shown.model.family.continuous
    if "smr" not in table:
        raise InputError(
            "A funnel plot needs observed and expected counts. Give the rows of risk() or aggregate()."
        )
    if is_continuous and "observed_se" not in table:
        raise InputError(
            "A funnel plot of a continuous outcome needs known standard errors. Use plot_caterpillar()."
        )
    sizes = (1 / table["observed_se"] if is_continuous else table["expected"]).to_numpy(dtype=float)
    raw = table["smr"].to_numpy(dtype=float, na_value=np.nan)
    if not len(rows := np.flatnonzero(np.isfinite(raw) & (sizes > 0))):
        raise InputError("No row has a known count, so there is nothing to set in a funnel.")
    sizes, raw, smoothed = sizes[rows], raw[rows], shown.values[rows]
    ax, dot = axes_or_new(ax, SIZE), float(np.clip(30 / np.sqrt(len(rows)), 1.0, 4.0))
    if len(rows) <= _MOST_JOINED:
        ax.vlines(sizes, raw, smoothed, color="#b4b8bd", linewidth=0.5)
    handles = ax.plot(sizes, raw, "o", ms=dot, mfc="white", mec=INK, mew=dot / 7, label="Observed")
    handles += ax.plot(sizes, smoothed, "o", ms=0.7 * dot, color=ACCENT, mew=0, label="Smoothed")
    grid = np.geomspace(sizes.min() / 1.15, sizes.max() * 1.15, 300)
    for share, style in _LIMITS.items():
        ends = np.transpose([control_limit(shown, grid, (1 + side * share) / 2) for side in (-1, 1)])
        handles.append(ax.plot(grid, ends, color=INK, lw=0.7, ls=style, label=f"{100 * share:g}% limits")[0])
    ax.axhline(shown.threshold, color=INK, linewidth=0.5)

    low, high = (control_limit(shown, sizes, tail) for tail in (0.001, 0.999))
    use_log_axis(ax, grid[-1] / grid[0], "x")
    ax.set(xlim=grid[[0, -1]], xlabel="Precision, 1 / standard error" if is_continuous else "Expected cases")
    _fit_height(ax, np.r_[raw, smoothed, shown.threshold, np.median(low), np.median(high)], shown)
    beyond = np.maximum(raw - high, low - raw) / np.maximum(high - low, 1e-9)
    furthest = np.argsort(-beyond)[: min(5 * _MOST_NAMED, (beyond > 0).sum())]
    _name_points(ax, sizes[furthest], raw[furthest], np.array(shown.names)[rows[furthest]], shown.threshold)
    ax.set_ylabel(wording.wrapped(shown.title, LINE), **AS_WRITTEN)
    ax.spines[["top", "right"]].set_visible(False)
    add_legend(ax, handles, below=4.6, markerscale=4 / dot)
    set_title(
        ax, heading(shown, len(table) - len(rows), "not observed") if title is None else title, shown.caution
    )
    return ax


def control_limit(shown: Estimates, sizes: np.ndarray, tail: float) -> np.ndarray:
    """The raw ratio with this probability below it, if every risk were at the threshold.

    Between whole counts it is interpolated, as by Spiegelhalter (2005).
    """
    from scipy import stats  # It takes half a second, which every fit would pay.

    family = shown.model.family
    if family.continuous:
        return shown.threshold + stats.norm.ppf(tail) / sizes
    law = stats.poisson(sizes * shown.threshold)
    if family.logit:
        overall = _overall_proportion(shown)
        trials = np.maximum(np.rint(sizes / overall), 1)
        law, sizes = stats.binom(trials, min(overall * shown.threshold, 1.0)), trials * overall
    count = law.ppf(tail)
    return np.maximum(count - (law.cdf(count) - tail) / law.pmf(count), 0) / sizes


def _overall_proportion(shown: Estimates) -> float:
    """Where the rows are of several diseases, that of the rarest, whose limits are the widest."""
    overall, table = shown.model.outcome.overall, shown.table
    if isinstance(overall, np.ndarray) and {"probability", "mean"} <= set(table):
        overall = (table["probability"] / table["mean"]).dropna().to_numpy()
    return 1.0 if overall is None else float(np.min(overall))


def _fit_height(ax: "Axes", values: np.ndarray, shown: Estimates) -> None:
    if shown.is_ratio and values.max() > _STEEP * shown.threshold:
        ax.set_yscale("symlog", linthresh=1.0, linscale=0.7)  # It keeps a place for the ratios of 0.
        ax.yaxis.set_major_formatter("{x:,g}")
    scale = ax.yaxis.get_transform()
    ends = scale.transform(np.array([values.min(), values.max()]))
    ax.set_ylim(*scale.inverted().transform(ends + np.ptp(ends) * np.array([-0.08, 0.08])))


def _name_points(ax: "Axes", x: np.ndarray, y: np.ndarray, names: np.ndarray, centre: float) -> None:
    """As many as have a line to themselves, on the side away from the funnel."""
    taken: list[float] = []
    for point, name in zip(np.column_stack([x, y]), names, strict=True):
        across, height = (ax.transScale + ax.transLimits).transform(point)
        if len(taken) < _MOST_NAMED and all(abs(height - each) > 0.06 for each in taken):
            taken.append(height)
            is_high = point[1] > centre
            text = ax.annotate(
                wording.shortened(name, 20), point, (0, 3 if is_high else -3), textcoords="offset points"
            )
            text.set(ha="right" if across > 0.55 else "left", va="bottom" if is_high else "top")
            text.set(fontsize="x-small", in_layout=False, **AS_WRITTEN)
