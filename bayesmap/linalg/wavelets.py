"""A sparse orthonormal basis of the series that meet a few constraints (Alpert 1993)."""

import numpy as np
from scipy import sparse


def wavelet_basis(constraints: np.ndarray) -> sparse.csr_array:
    """Columns that span the null space of polynomial constraints, with about ``k log(length)`` entries in a row.

    Under one sum to zero they are Haar's wavelets: each sets one half of a stretch against the other.
    """
    order, length = constraints.shape
    starts: list[int] = []
    details: list[np.ndarray] = []

    def coarse(start: int, stop: int) -> np.ndarray:
        """A basis of the constraints cut to a stretch. The rest of its halves' bases joins the details."""
        if stop - start <= order:
            return np.eye(stop - start)
        middle = (start + stop) // 2
        left, right = coarse(start, middle), coarse(middle, stop)
        halves = np.zeros((stop - start, left.shape[1] + right.shape[1]))
        halves[: len(left), : left.shape[1]], halves[len(left) :, left.shape[1] :] = left, right
        turned = halves @ np.linalg.qr(halves.T @ constraints[:, start:stop].T, mode="complete")[0]
        details.extend(turned[:, order:].T)
        starts.extend([start] * (turned.shape[1] - order))
        return turned[:, :order]

    coarse(0, length)
    rows = [start + np.arange(len(detail)) for start, detail in zip(starts, details, strict=True)]
    parts = np.concatenate(details), np.concatenate(rows), np.cumsum([0, *map(len, details)])
    return sparse.csr_array(sparse.csc_array(parts, shape=(length, len(details))))
