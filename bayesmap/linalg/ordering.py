"""The order in which a sparse factor eliminates its variables."""

import numpy as np
import qdldl
from scipy import sparse

_LEAST_HUBS = 8


def minimum_degree_order(links: sparse.csr_array, last: np.ndarray | bool = False) -> np.ndarray:
    """Hubs go last, since many of them mislead the minimum degree order. So do the variables in the mask `last`."""
    degrees = np.diff(links.indptr)
    is_hub = degrees > max(10 * np.sqrt(len(degrees)), 1.2 * np.quantile(degrees, 0.1))
    is_late = is_hub & (is_hub.sum() >= _LEAST_HUBS) | last
    rest, late = np.flatnonzero(~is_late), np.flatnonzero(is_late)
    if not len(rest):
        return late
    among = links[rest][:, rest] if len(late) else links
    dominant = sparse.triu(among + sparse.diags_array(among.sum(axis=1)), format="csc")
    order = qdldl.Solver(sparse.csc_matrix(dominant), upper=True).factors()[2]
    return np.r_[rest[order], late[np.argsort(degrees[late], kind="stable")]]


def in_fours(parent: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """An order of the same elimination tree in which each run of four columns has much the same rows.

    A subtree's last few columns wait for its parent. Short leaves, such as independent area effects, would only be
    padded with zeros there, and go first together.
    """
    size = len(parent)
    parent = np.where((parent < 0) | (parent >= size), size, parent)
    is_leaf = np.bincount(parent, minlength=size + 1)[:size] == 0
    is_short = is_leaf & (np.r_[counts, 0][parent] > 4 * (counts - counts[is_leaf].min() + 1))
    short = np.flatnonzero(is_short)
    is_short[short[len(short) // 4 * 4 :]] = False
    order, waiting = np.flatnonzero(is_short).tolist(), dict[int, list[int]]()
    for column, above in zip(np.flatnonzero(~is_short).tolist(), parent[~is_short].tolist(), strict=True):
        own = [*waiting.pop(column, ()), column]
        if len(own) < 4:
            own = [*waiting.pop(above, ()), *own]
            waiting[above] = own[len(own) // 4 * 4 :]
        order += own[: len(own) // 4 * 4]
    return np.array(order + waiting.pop(size, []), np.int64)
