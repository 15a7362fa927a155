"""What the plots of the checks show, for matplotlib and for the report alike."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayesmap.report import scales, wording
from bayesmap.report.map_panels import Panel
from bayesmap.report.outlines import svg_outlines
from bayesmap.report.rows import has_outlines
from bayesmap.results.diseases.levels import Where, diseases_of, picked

if TYPE_CHECKING:
    from bayesmap.checks.result import Check

_REACH = 3.0


@dataclass(frozen=True, eq=False)
class Rootogram:
    """Bars of the root of the observed frequency, hung from the root of the predicted one."""

    labels: list[str]
    top: np.ndarray
    bottom: np.ndarray

    @classmethod
    def of(cls, check: "Check") -> "Rootogram":
        ranks = check.ranks
        labels = _value_labels(ranks.edges) if np.isinf(ranks.edges[0]) else _count_labels(ranks.edges)
        top = np.sqrt(ranks.predicted_in_bins)
        # Bins at either end that are empty, and should be, say nothing.
        used = np.flatnonzero((ranks.observed_in_bins > 0) | (top > 0.1))
        kept = slice(used[0], used[-1] + 1)
        return cls(labels[kept], top[kept], (top - np.sqrt(ranks.observed_in_bins))[kept])

    @property
    def ticks(self) -> range:
        return range(0, len(self.labels), -(-len(self.labels) // 6))


def _count_labels(edges: np.ndarray) -> list[str]:
    starts, ends = edges.astype(int), np.r_[edges[1:] - 1, -1].astype(int)
    return [
        f"{start}" + ("+" if end < 0 else f"–{end}" if end > start else "")
        for start, end in zip(starts, ends, strict=True)
    ]


def _value_labels(edges: np.ndarray) -> list[str]:
    """Each bin of a continuous outcome by its lower end."""
    texts = [wording.to_precision(edge, 1.01 * (edges[2] - edges[1])) for edge in edges[1:]]
    return [f"<{texts[0]}", *texts[:-1], f"{texts[-1]}+"]


@dataclass(frozen=True, eq=False)
class PitHistogram:
    """Heights that are 1 under the model, and the band that holds each with probability 95%."""

    heights: np.ndarray
    low: float
    high: float

    @classmethod
    def of(cls, check: "Check") -> "PitHistogram":
        n = len(check.ranks.pit)
        bins = int(np.clip(n // 10, 5, 20))
        reach = 1.96 * np.sqrt((bins - 1) / n)
        return cls(np.histogram(check.ranks.pit, bins, (0, 1))[0] * bins / n, max(1 - reach, 0.0), 1 + reach)


def can_map(check: "Check") -> bool:
    return check.model is not None and has_outlines(check.model)


def residual_map(check: "Check", where: Where = None) -> tuple[str, np.ndarray]:
    """A title, and the `area_residuals`. Of several diseases it shows the one whose neighbours are most alike."""
    assert check.model is not None and check.model.graph is not None
    codes, adjacency = picked(check.model, where), check.model.graph.adjacency
    if (diseases := diseases_of(check.model)) is None:
        return "Residuals", area_residuals(check)
    maps = {code: area_residuals(check, diseases.codes[check.residuals.index] == code) for code in codes}

    def likeness(code: int) -> float:
        values = np.nan_to_num(maps[code])
        return float(values @ (adjacency @ values) / (values @ values)) if values.any() else -np.inf

    worst = max(codes, key=likeness)
    return f"Residuals for {diseases.titles[worst]}" + f", the patchiest of {len(codes)}" * (
        len(codes) > 1
    ), maps[worst]


def area_residuals(check: "Check", chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
    """In the graph's order. An area's several rows are summed, and divided by the root of their number."""
    model = check.model
    assert model is not None and model.graph is not None and model.row_areas is not None
    areas, size = model.row_areas[check.residuals.index][chosen], model.graph.n_areas
    rows = np.bincount(areas, minlength=size)
    return np.bincount(areas, check.residuals["residual"].to_numpy()[chosen], size) / np.sqrt(
        np.where(rows > 0, rows, np.nan)
    )


def residual_scale() -> scales.Scale:
    colours = scales.risk_scale([1.0]).colours
    breaks = np.linspace(-_REACH, _REACH, len(colours) + 1)[1:-1]
    ticks = ((0.0, "≤−3"), (1 / 6, "−2"), (0.5, "0"), (5 / 6, "2"), (1.0, "≥3"))
    return scales.Scale(colours, tuple(breaks.tolist()), ticks)


def section_values(check: "Check") -> dict[str, object]:
    """For the report's template."""
    rootogram, pit = Rootogram.of(check), PitHistogram.of(check)
    values = {"check": check, "rootogram": rootogram, "pit": pit, "outlines": None}
    if not can_map(check):
        return values
    assert check.model is not None and check.model.graph is not None
    outlines, scale = svg_outlines(check.model.graph.geometry), residual_scale()
    values["map_title"], residuals = residual_map(check)
    painting = Panel("residual", "", "", scale, residuals).painting
    paths = [pair for pair in painting.paths(outlines.paths, np.arange(len(outlines.paths))) if pair[1]]
    line = round(float(np.clip(4 / np.sqrt(len(outlines.paths)), 0.03, 0.4)), 2)
    return values | {"outlines": outlines, "paths": paths, "scale": scale, "line": line}
