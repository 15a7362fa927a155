"""Where an estimate gives an address away: with a narrow kernel, a lone case is a peak on its own house."""

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.spatial import KDTree

from bayesmap.frequentist.kernel.sums import MOST_EXACT, Sources
from bayesmap.surfaces.points.study import Points
from bayesmap.surfaces.points.window import Grid

# A kernel wider than this share of the window blurs even a lone case.
_WIDE = 1 / 20
# A case is lone if the cases at other addresses weigh less than this, where it weighs 1.
_COMPANY = 2.0
_MOST_SQUARES = 40


def revealing_cells(points: Points, bandwidth: float, grid: Grid) -> np.ndarray:
    """The cells, as (row, column), in the square that holds a lone case and the eight around it.

    The squares are fixed by the window, so the blank that they leave is not centred on the address.
    """
    if bandwidth > _WIDE * points.window.extent:
        return np.zeros(grid.near.shape, bool)
    homes = np.unique(points.xy[points.case == 1], axis=0)
    if len(homes) > 1:
        company = Sources(homes, len(homes) <= MOST_EXACT).log_totals(np.array([bandwidth]))[0]
        homes = homes[company < np.log(_COMPANY)]
    side, corner = max(2 * bandwidth, points.window.extent / _MOST_SQUARES), np.array([grid.x[0], grid.y[0]])
    # Far from everyone, the estimate is the label of the nearest person, which outlines that person's place.
    nearest = points.xy[KDTree(points.xy).query(grid.places)[1]]
    outlined = grid.places[np.isin(nearest @ [1, 1j], homes @ [1, 1j])]
    columns, rows = ((axis - axis[0]) // side for axis in (grid.x, grid.y))

    def squares_of(xy: np.ndarray) -> np.ndarray:
        marked = np.zeros((int(rows[-1]) + 3, int(columns[-1]) + 3), bool)
        across, up = ((xy - corner) // side + 1).T
        near = (across >= 0) & (across < marked.shape[1]) & (up >= 0) & (up < marked.shape[0])
        marked[up[near].astype(int), across[near].astype(int)] = True
        return marked

    blank = binary_dilation(squares_of(homes), np.ones((3, 3), bool)) | squares_of(outlined)
    return blank[np.ix_(rows.astype(int) + 1, columns.astype(int) + 1)]
