"""A risk surface: what every method for the addresses of cases and controls gives."""

from abc import ABC, abstractmethod
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmap.data.window import Grid, check_size
from bayesmap.files import PathLike
from bayesmap.models.adjustment import Adjustment
from bayesmap.models.display import Description
from bayesmap.results import tables
from bayesmap.results.diagnostics import Diagnosis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Cells along the longer side of the window, unless told.
SIZE = 100


class Surface(ABC):
    """The probability that a person at a place is a case, and the relative risk that follows from it.

    The relative risk is the odds of a case there over the odds in the whole study. With covariates, both are
    those of a person whose covariates are at their means. A table from a fit that has not converged has a
    ``status`` column that says so.
    """

    def __init__(self, adjustment: Adjustment, notes: tuple[str, ...]) -> None:
        self.adjustment, self.points = adjustment, adjustment.points
        #: Every repair that was made to the input, and anything doubtful in the fit.
        self.notes = notes
        self._grids: dict[tuple[int, float, float, bool], tuple[Grid, pd.DataFrame]] = {}

    def predict(self, points: Any) -> np.ndarray:
        """The probability that a person at each point is a case.

        Parameters
        ----------
        points : DataFrame, GeoDataFrame or array
            In the data's own coordinates: a table with their columns, or pairs of x and y. If it has the
            covariates' columns too they are used, and otherwise their means.
        """
        xy = self.points.axes.project(self.points.axes.read(points, "the points"), "the points")
        shift = self.adjustment.design_of(points, len(xy))
        return self._probability(xy, shift) if len(xy) else np.empty(0)

    def risk(
        self, threshold: float = 1.0, level: float = 0.95, *, size: int = SIZE, at: Any = None
    ) -> pd.DataFrame:
        """The surface on a grid clipped to the window, `size` cells along its longer side, or `at` points.

        The columns are the coordinates, ``probability``, ``relative_risk`` and ``p_exceed``. From a Bayesian
        model these are the posterior mean, median and probability of passing `threshold`, and there are also
        the limits ``lower`` and ``upper``. From a kernel estimate, ``p_exceed`` is the share of simulations
        under a constant risk that give a lower estimate, and there is also the one-sided ``p_value``.
        """
        axes = self.points.axes
        if at is None:
            grid, figures = self.on_grid(size, threshold, level)
            inside = grid.inside[grid.near]
            given, figures = axes.plane.unproject(grid.places[inside]), figures[inside]
        else:
            given = axes.read(at, "the points")
            figures = self._checked_figures(axes.project(given, "the points"), threshold, level, True)
        place = pd.DataFrame(given, columns=list(axes.names))
        return self.labelled(pd.concat([place, figures.reset_index(drop=True)], axis=1))

    def exceedance(self, threshold: float = 1.0, *, size: int = SIZE, at: Any = None) -> pd.Series:
        """The ``p_exceed`` of `risk`."""
        status = self.diagnose().status
        name = "p_exceed" if status == "converged" else f"p_exceed ({status})"
        return self.risk(threshold, size=size, at=at)["p_exceed"].rename(name)

    def on_grid(
        self, size: int, threshold: float, level: float = 0.95, tested: bool = True
    ) -> tuple[Grid, pd.DataFrame]:
        """A grid, and the figures at its ``places``. Unless `tested`, ``p_exceed`` may be left out."""
        check_size(size)
        threshold = tables.check_threshold(threshold)
        tables.tail_points(level)
        key = size, threshold, level, tested or (size, threshold, level, True) in self._grids
        if key not in self._grids:
            grid = self.points.window.grid(size)
            self._grids[key] = grid, self._checked_figures(grid.places, threshold, level, tested)
        return self._grids[key]

    def _checked_figures(self, xy: np.ndarray, threshold: float, level: float, tested: bool) -> pd.DataFrame:
        tables.tail_points(level)
        return self._figures(
            xy if len(xy) else self.points.xy[:1], tables.check_threshold(threshold), level, tested
        )[: len(xy)]

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of results, with a ``status`` column unless the fit has converged."""
        status = self.diagnose().status
        return table if status == "converged" else table.assign(status=status)

    def revealing(self, grid: Grid) -> np.ndarray:
        """The cells, as (row, column), whose values would point to the address of a case."""
        return np.zeros(grid.near.shape, bool)

    def plot(self, column: str = "relative_risk", **options: Any) -> "Axes":
        """Draw a column of `risk` as contours. `bayesmap.report.contours.plot_surface` has the options."""
        from bayesmap.report.contours import plot_surface

        return plot_surface(self, column, **options)

    plot_map = plot

    def report(self, path: PathLike = "report.html", **options: Any) -> Path:
        """Write the report as one HTML file. It shows no address unless ``show_points=True``.

        The other options are ``threshold``, ``size`` and ``title``.
        """
        from bayesmap.report.surface_page import write_surface_report

        return write_surface_report(self, path, **options)

    @abstractmethod
    def save(self, path: PathLike) -> Path:
        """Write one file for `bayesmap.load`. It holds every address: do not publish it."""

    @abstractmethod
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The covariates' log odds ratios, and the method's own parameters."""

    @abstractmethod
    def diagnose(self) -> Diagnosis:
        """Whether the computation has ``converged``, with a ``verdict`` in plain words."""

    @abstractmethod
    def describe(self) -> Description:
        """The method in equations."""

    @abstractmethod
    def _probability(self, xy: np.ndarray, design: np.ndarray) -> np.ndarray:
        """At places in the plane, with these centred covariates."""

    @abstractmethod
    def _figures(self, xy: np.ndarray, threshold: float, level: float, tested: bool) -> pd.DataFrame:
        """The columns of `risk` at places in the plane."""

    @abstractmethod
    def _sentences(self) -> list[str]:
        """What is printed between the heading and the table."""

    def __repr__(self) -> str:
        table = self.summary().rename_axis(None)
        shown = [table.to_string(float_format="{:.3g}".format)] * bool(len(table))
        return "\n\n".join([self.describe().heading, *self._sentences(), *shown])

    def _repr_html_(self) -> str:
        table = self.summary().rename_axis(None)
        text = "".join(f"<p>{escape(sentence)}</p>" for sentence in self._sentences())
        shown = table.to_html(float_format="{:.3g}".format) if len(table) else ""
        return (
            f'<div class="tex2jax_ignore"><p><b>{escape(self.describe().heading)}</b></p>{text}{shown}</div>'
        )
