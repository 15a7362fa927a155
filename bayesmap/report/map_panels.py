"""The report's maps. The first layer is drawn here, so that it shows where scripts do not run."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesmap.report import scales
from bayesmap.report.content import Content
from bayesmap.report.measure import Measure
from bayesmap.report.outlines import Outlines, svg_outlines
from bayesmap.report.rows import COUNT_LABELS, Count, layer_columns

_PATTERNS = {Count.OBSERVED: "none", Count.HIDDEN: "url(#hidden-count)", Count.ABSENT: "url(#no-count)"}
# A row's class is sent as one letter, counted from this one.
_FIRST_LETTER = ord("A")


@dataclass(frozen=True)
class Painting:
    """A fill for each row. Areas of one fill share one path, so that a map of any size has a few dozen."""

    fills: Sequence[str]
    classes: NDArray[np.intp]
    #: The class of an area that has no row in the layer.
    default: int

    def paths(self, outlines: list[str], row_of_area: NDArray[np.intp]) -> list[tuple[str, str]]:
        classes = np.where(row_of_area < 0, self.default, self.classes[row_of_area])
        return [
            (fill, "".join(outlines[area] for area in np.flatnonzero(classes == index) if fill != "none"))
            for index, fill in enumerate(self.fills)
        ]

    def data(self) -> dict[str, object]:
        return {"letters": bytes((self.classes + _FIRST_LETTER).tolist()).decode(), "default": self.default}


@dataclass(frozen=True)
class Panel:
    """One map."""

    key: str
    title: str
    caption: str
    scale: scales.Scale
    values: ArrayLike

    @property
    def painting(self) -> Painting:
        blank = len(self.scale.colours)
        classes = self.scale.classes(self.values)
        return Painting([*self.scale.colours, scales.NO_VALUE], np.where(classes < 0, blank, classes), blank)


def risk_panels(content: Content) -> list[Panel]:
    """The raw ratio, the smoothed risk and the exceedance probability; then those of a quantile."""
    risk, measure = content.risk, content.measure
    scale, titles = measure.scale(risk["mean"]), ("Raw ratio", "Smoothed relative risk")
    raw = "Observed cases divided by expected cases. Small areas swing widely by chance."
    smoothed = "The model's estimate, on the same scale. Red is above the expected level and blue is below."
    exceeds = f"Probability that risk is above {content.threshold:g}"
    if not measure.is_ratio:
        titles = "Observed value", "Smoothed value"
        raw = f"{measure.subject} as in the data. Where it is imprecise, it swings widely by chance."
        smoothed = "The model's estimate, on the same scale. Red is above the overall mean and blue is below."
        exceeds = f"Probability of a value above {measure.level(content.threshold)}"
    sureness = f"How sure the excess is. Dark purple areas reach {scales.FLAG:.0%} and are flagged."
    return [
        Panel("smr", titles[0], raw, scale, risk["smr"].to_numpy(dtype=float, na_value=np.nan)),
        Panel("mean", titles[1], smoothed, scale, risk["mean"]),
        Panel("p_exceed", exceeds, sureness, scales.exceedance_scale(), risk["p_exceed"]),
        *_quantile_panels(content, scale),
    ]


def _quantile_panels(content: Content, scale: scales.Scale) -> list[Panel]:
    if (tau := content.model.quantile) is None:
        return []
    risk, title = content.risk, f"The {tau:g} quantile of relative risk"
    level = f"The level that the risk stays under with probability {100 * tau:g}%, on the same scale."
    exceeds = f"Probability that the quantile is above {content.threshold:g}"
    caveat = "This is about the quantile and not the risk itself, so it flags no area."
    return [
        Panel("quantile_median", title, level, scale, risk["quantile_median"]),
        Panel("p_quantile_exceed", exceeds, caveat, scales.exceedance_scale(), risk["p_quantile_exceed"]),
    ]


def count_marks(kinds: NDArray[np.intp]) -> Painting:
    """The hatching of hidden counts and the dots of missing ones."""
    return Painting(list(_PATTERNS.values()), kinds, Count.ABSENT)


def map_keys(kinds: np.ndarray, measure: Measure, has_blanks: bool) -> list[tuple[str, str]]:
    """The fills that are on no scale, each with its meaning."""
    keys = [
        (_PATTERNS[kind], text if measure.is_ratio else "Not observed")
        for kind, text in COUNT_LABELS.items()
        if (kinds == kind).any()
    ]
    return keys + [(scales.NO_VALUE, "No value")] * has_blanks


def outline_data(outlines: Outlines) -> dict[str, object]:
    """What the script needs to draw any map of these areas."""
    return {
        "paths": outlines.paths,
        "boxes": outlines.boxes,
        "size": [outlines.width, outlines.height],
        "line": round(float(np.clip(6 / np.sqrt(len(outlines.paths)), 0.05, 0.5)), 2),
    }


def drawn_panels(content: Content, panels: list[Panel]) -> tuple[dict[str, object], dict[str, object]]:
    """The values for the template of the maps, and the data for their script."""
    model, layers = content.model, content.layers
    assert model.graph is not None and model.graph.geometry is not None
    outlines, areas = svg_outlines(model.graph.geometry), content.areas
    shown = max(len(layers.values) - 1, 0) if model.time in layer_columns(model) else 0
    row_of_area = np.full(model.graph.n_areas, -1)
    row_of_area[areas[layers.rows(shown)]] = layers.rows(shown)
    marks = count_marks(content.kinds)
    has_gaps = any(len(layers.rows(layer)) < len(row_of_area) for layer in range(len(layers.values)))

    has_blanks = has_gaps or any(np.isnan(np.asarray(panel.values, dtype=float)).any() for panel in panels)
    keys = map_keys(np.r_[content.kinds, [Count.ABSENT] * has_gaps], content.measure, has_blanks)
    drawing = outline_data(outlines)
    values = {
        "outlines": outlines,
        "panels": [(panel, panel.painting.paths(outlines.paths, row_of_area)) for panel in panels],
        "marks": marks.paths(outlines.paths, row_of_area),
        "keys": keys,
        "layers": layers.names,
        "layer_title": ", ".join(layer_columns(model)),
        "shown": shown,
        "line": drawing["line"],
    }
    data = {
        **drawing,
        "areaOfRow": areas.tolist(),
        "layerOfRow": layers.of_row.tolist(),
        "paintings": {"marks": marks.data(), **{panel.key: panel.painting.data() for panel in panels}},
    }
    return values, data
