"""Several estimators' maps on one colour scale."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmap.errors import InputError, quoted
from bayesmap.graph.geometry import projected
from bayesmap.report import scales
from bayesmap.report.figures.maps import add_colour_bar, plot_map
from bayesmap.report.rows import has_outlines
from bayesmap.results.protocol import AreaResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ACROSS = 4


def plot_maps(results: Mapping[str, Any], *, where: Mapping[str, object] | None = None) -> "Figure":
    """Map each result's relative risks side by side, with one scale and one legend.

    Parameters
    ----------
    results
        Frequentist estimates and Bayesian fits, by the title of each map.
    where
        Picks among an area's several rows, as in ``{"year": 2007}``.
    """
    if not isinstance(results, Mapping) or not results:
        raise InputError("Give the results by name, as in plot_maps({'Raw': raw, 'BYM2': fit}).")
    for name, result in results.items():
        if not (isinstance(result, AreaResult) and has_outlines(result.model)):
            raise InputError(f"{quoted(name)} is not a result with polygons. Fit it to data that have a map.")
    from matplotlib import pyplot

    # The middle one of their own scales, so that raw ratios do not wash out the smoothed maps.
    own = [scales.risk_scale(result.risk()["mean"]) for result in results.values()]
    scale = sorted(own, key=lambda each: each.breaks[-1])[(len(own) - 1) // 2]
    west, south, east, north = projected(next(iter(results.values())).model.graph.geometry).total_bounds
    shape = float(np.clip((north - south) / (east - west), 0.3, 1.6))
    down = math.ceil(len(results) / (_MOST_ACROSS if shape > 0.7 else 2))
    across, width = math.ceil(len(results) / down), 2.8 if shape > 0.7 else 5.0
    size = max(across * width, 4.5), down * (width * shape + 0.4) + 0.8
    figure, axes = pyplot.subplots(down, across, figsize=size, layout="constrained", squeeze=False)
    for ax in axes.flat:
        ax.set_axis_off()
    for ax, (name, result) in zip(axes.flat, results.items(), strict=False):
        plot_map(result, where=where, ax=ax, title=str(name), shared=scale)
    add_colour_bar(axes[0, 0], scale, axes.ravel().tolist())
    return figure
