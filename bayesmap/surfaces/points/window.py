"""The study region of a surface, and the grid that covers it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from bayesmap import limits
from bayesmap.arguments import is_whole
from bayesmap.errors import InputError, quoted

# The default window is made of squares, of which about this many span the points.
_SQUARES = 20

#: Cells along the longer side of the window, unless told.
SIZE = 100


@dataclass(frozen=True, eq=False)
class Grid:
    """Square cells over a window's box. The masks are (row, column), from the south-west."""

    x: np.ndarray
    y: np.ndarray
    inside: np.ndarray
    near: np.ndarray  #: inside, or near enough to be needed for contours that reach the edge

    @property
    def places(self) -> np.ndarray:
        """The centres of the `near` cells."""
        rows, columns = np.nonzero(self.near)
        return np.column_stack([self.x[columns], self.y[rows]])

    def image(self, values: np.ndarray) -> np.ndarray:
        """Values at `places` as (row, column), with NaN elsewhere."""
        image = np.full(self.near.shape, np.nan)
        image[self.near] = values
        return image


@dataclass(frozen=True, eq=False)
class Window:
    """One or more polygons in the plane, possibly with holes."""

    shape: shapely.Geometry

    @classmethod
    def around(cls, xy: np.ndarray) -> "Window":
        """The convex hull of the squares that hold the points, so that no corner is an address."""
        rough = np.ptp(xy, axis=0).max() / _SQUARES
        sides = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(rough))
        side = sides[np.argmin(abs(np.log(sides / rough)))]
        # Offset by a third, since addresses are often round numbers themselves.
        squares = np.unique(np.floor(xy / side - 1 / 3), axis=0) + 1 / 3
        corners = (squares[:, None] + [[0, 0], [0, 1], [1, 0], [1, 1]]).reshape(-1, 2) * side
        return cls(shapely.convex_hull(shapely.multipoints(corners)))

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north."""
        return self.shape.bounds

    @property
    def area(self) -> float:
        return self.shape.area

    @property
    def extent(self) -> float:
        """The longer side of its box."""
        west, south, east, north = self.bounds
        return max(east - west, north - south)

    @cached_property
    def edges(self) -> np.ndarray:
        """The x and y of both ends of every edge."""
        corners, ring = shapely.get_coordinates(
            shapely.get_rings(shapely.get_parts(self.shape)), return_index=True
        )
        return np.hstack([corners[:-1], corners[1:]])[ring[:-1] == ring[1:]]

    def holds(self, xy: np.ndarray) -> np.ndarray:
        """Which places are inside it or on its edge."""
        shapely.prepare(self.shape)
        return shapely.intersects_xy(self.shape, xy[:, 0], xy[:, 1])

    def scatter(self, rng: np.random.Generator, number: int) -> np.ndarray:
        """Places drawn uniformly from it."""
        kept = np.empty((0, 2))
        while len(kept) < number:
            drawn = rng.uniform(self.bounds[:2], self.bounds[2:], (4 * number + 100, 2))
            kept = np.vstack([kept, drawn[self.holds(drawn)]])
        return kept[:number]

    def grid(self, size: int) -> Grid:
        """With `size` cells along its longer side, and a margin of one more."""
        check_size(size)
        (west, south, east, north), step = self.bounds, self.extent / size
        x, y = (
            low + step * (np.arange(-1, np.ceil((high - low) / step - 1e-9) + 1) + 0.5)
            for low, high in ((west, east), (south, north))
        )
        centres = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        margin = Window(shapely.buffer(shapely.simplify(self.shape, step / 4), 1.75 * step))
        inside, near = (window.holds(centres).reshape(len(y), len(x)) for window in (self, margin))
        if not inside.any():
            raise InputError(
                f"No cell of a grid of {size} has its centre in the window. Raise size= (--size)."
            )
        return Grid(x, y, inside, near | inside)


def check_size(size: int) -> None:
    if not is_whole(size) or size < 2:
        raise InputError(
            f"size= (--size) is the number of cells across the grid, such as 100, not {quoted(size)}."
        )
    limits.check("GRID", size, "The number of cells across the grid", "Ask for fewer")
