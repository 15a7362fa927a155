"""Fitted curves over the raw ratios: the fan of an M-quantile map, or the one curve of a regression."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmap.report import wording
from bayesmap.report.figures.maps import set_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayesmap.frequentist.estimate import Estimate

_INK = "#1d2731"


def plot_fan(estimate: "Estimate", covariate: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Risks are on a log axis, so counts of zero are marked along its foot."""
    from matplotlib import cm, colormaps, colors, ticker

    from bayesmap.frequentist.glm.curves import curves_along

    curves = curves_along(estimate, covariate)
    lines, is_fan = curves.lines, estimate.quantiles is not None
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.5, 4.5), layout="constrained")[1]
    middle = lines.columns[np.argmin(abs(lines.columns.to_numpy() - 0.5)) if is_fan else 0]
    if is_fan:
        shades = cm.ScalarMappable(colors.Normalize(0, 1), colormaps["coolwarm"])
        for q, line in lines.items():
            ax.plot(lines.index, line, color=shades.to_rgba(q), linewidth=0.8)
        ax.figure.colorbar(shades, ax=ax, label="M-quantile q", aspect=28, pad=0.02)
    label = f"q = {middle:.2g}" if is_fan else "Fitted"
    ax.plot(lines.index, lines[middle], color=_INK, linewidth=1.8, label=label)

    seen, size = curves.ratios > 0, float(np.clip(1500 / len(curves.ratios), 1, 14))
    points = "Raw ratio" + ", adjusted for the rest" * curves.adjusted
    ax.scatter(curves.places[seen], curves.ratios[seen], size, _INK, linewidths=0, zorder=3, label=points)
    if not seen.all():
        foot = np.full((~seen).sum(), 0.02)
        style: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "label": "No case"}
        ax.plot(curves.places[~seen], foot, "v", color=_INK, markersize=np.sqrt(size) + 1, **style)
    ax.set_yscale("log")
    if not curves.is_covariate:
        ax.set_xscale("log")
    # A curve that dives towards zero would squeeze all the others.
    low, high = curves.ratios[seen].min(), curves.ratios[seen].max()
    ax.set_ylim(
        np.clip(lines.min(axis=None), low / 10, low) / 1.3,
        np.clip(lines.max(axis=None), high, high * 10) * 1.2,
    )
    for axis in (ax.yaxis, *[ax.xaxis] * (not curves.is_covariate)):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
    if high < 1000 * low:
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high > 3 * low else range(1, 10)))
    ax.set_xlabel(str(lines.index.name), parse_math=False, usetex=False)
    ax.set_ylabel("Relative risk")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3, frameon=False, fontsize="small")
    title = "M-quantile curves" if is_fan else estimate.account.title
    set_title(ax, title, wording.caution(estimate.verdict.status))
    return ax
