"""Reported, nowcast and forecast counts as one curve: in a figure, and as the shapes of a chart on a page."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmap.surveillance.charts import BOTTOM, LEFT, RIGHT, TOP, Chart, chart
from bayesmap.surveillance.outlook.paths import BANDS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {"nowcast": "#d9822b", "forecast": "#2166ac"}
#: The scale is that of square roots if a band reaches this many times as high as the curve.
_DWARFING = 3


def needs_roots(curve: pd.DataFrame) -> bool:
    return bool(curve["upper"].max() > _DWARFING * max(np.nanmax(curve[["high", "middle"]].fillna(0)), 4))


def _stretch(curve: pd.DataFrame, kind: str) -> np.ndarray:
    """The places of one kind, after the one that its band grows out of."""
    own = np.flatnonzero(curve["kind"] == kind)
    return np.r_[own[0] - 1, own] if len(own) and own[0] and curve["middle"].notna().iloc[own[0] - 1] else own


def plot_curve(curve: pd.DataFrame, title: str, status: str, ax: "Axes | None") -> "Axes":
    from matplotlib import pyplot, ticker

    ax = ax or pyplot.subplots(figsize=(8, 4), layout="constrained")[1]
    places, labels = np.arange(len(curve)), curve["period"].tolist()
    ax.bar(places, curve["low"], 0.7, color="#9aa3ab", label="Reported so far")
    ax.bar(places, curve["high"] - curve["low"], 0.7, curve["low"], color="#9aa3ab", alpha=0.35)
    for kind, colour in _COLOURS.items():
        own = _stretch(curve, kind)
        for inner, name in ("", f"{kind.capitalize()}, 50% and 95%"), ("inner_", None):
            lower, upper = (curve[inner + end].iloc[own] for end in ("lower", "upper"))
            if len(own):
                ax.fill_between(own, lower, upper, color=colour, alpha=0.3, linewidth=0, label=name)
    ax.plot(places, curve["middle"], color="black", linewidth=1.2)
    ax.set_ylabel("Cases" + " (square-root scale)" * needs_roots(curve))
    ax.set_ylim(0, 1.05 * max(np.nanmax(curve[["high", "upper"]].fillna(0)), 4))
    if needs_roots(curve):
        ax.set_yscale("function", functions=(lambda each: np.sqrt(np.abs(each)), np.square))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    ticks = places[::-1][:: -(-len(places) // 5)]
    ax.set_xticks(ticks, [labels[place] for place in ticks])
    ax.set_title(title + f" ({status})" * (status != "converged"), loc="left", parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    return ax


@dataclass(frozen=True)
class CurveChart:
    counts: Chart  #: the bars and the axes
    bands: list[tuple[str, str]]  #: each one's kind and outline
    line: str
    #: The place of each predicted count, and its figures in words.
    dots: list[tuple[float, float, str]]
    by_roots: bool


def curve_chart(curve: pd.DataFrame) -> CurveChart:
    """The scale takes in the whole of every band."""
    power, most = (
        0.5 if needs_roots(curve) else 1,
        1.05 * max(np.nanmax(curve[["high", "upper"]].fillna(0)), 4),
    )
    across = (LEFT + (RIGHT - LEFT) * (np.arange(len(curve)) + 0.5) / len(curve)).round(1)
    up = {
        name: (BOTTOM - (BOTTOM - TOP) * (curve[name].to_numpy() / most) ** power).round(1) for name in BANDS
    }

    def through(name: str, places: np.ndarray) -> str:
        return " ".join(f"{across[place]},{up[name][place]}" for place in places)

    bands = [
        (kind, f"M{through(inner + 'upper', own)} {through(inner + 'lower', own[::-1])}z")
        for kind in _COLOURS
        if len(own := _stretch(curve, kind))
        for inner in ("", "inner_")
    ]
    known = np.flatnonzero(curve["middle"].notna())
    line = "".join(
        f"M{through('middle', run)}" for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    )
    dots = [
        (
            across[place],
            up["middle"][place],
            f"{row.period}: {row.middle:,.0f} ({row.lower:,.0f} to {row.upper:,.0f})",
        )
        for place, row in enumerate(curve.itertuples())
        if row.kind != "reported"
    ]
    counts = chart(curve.assign(lower=np.nan, upper=np.nan, raised=False), most, power)
    return CurveChart(counts, bands, line, dots, power < 1)
