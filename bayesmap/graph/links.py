"""Ids and links: the checks that every source of a graph goes through."""

from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from bayesmap import limits
from bayesmap.data.labels import label
from bayesmap.errors import InputError, counted, listing, quoted, suggestion
from bayesmap.graph.attributes import Attributes

if TYPE_CHECKING:
    from geopandas import GeoSeries

#: Half a unit in the second decimal, to which row-standardised weights are sometimes rounded.
_ROUNDING = 0.00501


@dataclass(frozen=True)
class Parts:
    """What a source gives towards a graph."""

    ids: list[Any]
    adjacency: sparse.csr_array
    geometry: "GeoSeries | None" = None
    names: list[str] | None = None
    notes: tuple[str, ...] = ()
    attributes: Attributes | None = None
    undrawn: tuple[Any, ...] = ()


def plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.number | np.str_ | np.bool_) else value


def is_blank(value: Any) -> bool:
    return not value.strip() if isinstance(value, str) else pd.isna(value) is True


def check_areas(number: int) -> None:
    limits.check("ROWS", number, "The number of areas in the graph", "Use a smaller map")


def check_rows(number: int) -> None:
    limits.check("ROWS", number, "The number of rows of links", "Use a smaller map or a GAL file")


def check_links(number: int) -> None:
    limits.check("LINKS", number, "The number of links in the graph", "Use fewer neighbours")


def as_list(values: Any, what: str) -> list[Any]:
    """The items of a collection. Text is refused, since its letters would pass for ids."""
    if isinstance(values, str | bytes | pd.DataFrame) or not np.iterable(values):
        raise InputError(f"Give {what} as a list, not as the {type(values).__name__} {quoted(values)}.")
    return [plain(value) for value in values]


def checked_ids(ids: Iterable[Any]) -> list[Any]:
    """The ids as plain Python values: at least one, none blank and none repeated."""
    if isinstance(ids, Sized) and np.iterable(ids):
        check_areas(len(ids))
    values = as_list(ids, "the ids")
    check_areas(len(values))
    if not values:
        raise InputError("The graph has no areas. Give at least one.")
    seen: dict[str, int] = {}
    for place, value in enumerate(values, 1):
        if is_blank(value):
            raise InputError(f"Area number {place:,} has no id. Give every area one.")
        if (first := seen.setdefault(label(value), place)) != place:
            raise InputError(
                f"The id {quoted(value)} is given twice, as areas number {first:,} and {place:,}. "
                "List each area once."
            )
    return values


def index_of(ids: Iterable[Any]) -> dict[str, int]:
    return {label(value): place for place, value in enumerate(ids)}


def positions(values: Iterable[Any], index: Mapping[str, int]) -> np.ndarray:
    """Where each id stands among the areas."""
    try:
        return np.array([index[label(value)] for value in values], dtype=np.int64)
    except KeyError as error:
        wrong = error.args[0]
        raise InputError(f"{quoted(wrong)} is not an area of the graph. {suggestion(wrong, index)}") from None


def pair_names(ids: Sequence[Any], first: Iterable[int], second: Iterable[int], most: int = 5) -> str:
    return listing((f"{quoted(ids[i])}–{quoted(ids[j])}" for i, j in zip(first, second, strict=True)), most)


def directed(size: int, rows: ArrayLike, columns: ArrayLike) -> sparse.csr_array:
    """The binary matrix with a one for each (row, column), however often it is listed."""
    entries = np.asarray(rows, dtype=np.int64), np.asarray(columns, dtype=np.int64)
    check_links(len(entries[0]))
    matrix = sparse.csr_array((np.ones(len(entries[0])), entries), shape=(size, size))
    matrix.data[:] = 1.0
    return matrix


def undirected(size: int, first: ArrayLike, second: ArrayLike) -> sparse.csr_array:
    one_way = directed(size, first, second)
    return sparse.csr_array(one_way.maximum(one_way.T))


def each_pair_once(adjacency: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = adjacency.nonzero()
    return rows[rows < columns], columns[rows < columns]


def one_way_links(pattern: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    return (pattern > pattern.T).nonzero()


def as_sparse(matrix: Any, size: int) -> sparse.csr_array:
    """A canonical copy of a dense or sparse matrix, which must have a row and a column for each area."""
    try:
        if not sparse.issparse(matrix):
            matrix = np.asarray(matrix)
            if matrix.dtype.kind not in "biuf":
                matrix = matrix.astype(str).astype(float)
    except (TypeError, ValueError):
        raise InputError("The adjacency matrix is not a table of numbers. Give rows of 0 and 1.") from None
    if matrix.shape != (size, size):
        raise InputError(
            f"The adjacency matrix has shape {matrix.shape} for {counted(size, 'id')}. "
            "Give it one row and one column for each id."
        )
    check_links(matrix.nnz if sparse.issparse(matrix) else int(np.count_nonzero(matrix)))
    copy = sparse.csr_array(matrix, dtype=float, copy=True)
    try:
        copy.check_format(full_check=True)
    except ValueError:
        raise InputError("The sparse adjacency matrix has indices out of range. Build it again.") from None
    copy.sum_duplicates()
    copy.eliminate_zeros()
    # One index type for every graph, so that compiled code is compiled once.
    return sparse.csr_array(
        (copy.data, copy.indices.astype(np.int32), copy.indptr.astype(np.int32)), shape=copy.shape
    )


def binary(ids: Sequence[Any], matrix: Any) -> tuple[sparse.csr_array, tuple[str, ...]]:
    """The checked adjacency matrix, and a note if it was row-standardised."""
    weights = as_sparse(matrix, len(ids))
    degrees = np.diff(weights.indptr)
    rows, values = np.repeat(np.arange(len(ids)), degrees), weights.data
    if (own := rows[rows == weights.indices]).size:
        raise InputError(
            f"An area cannot be its own neighbour, but the graph has {pair_names(ids, own, own)}. "
            "Remove each self-link; in a matrix, set the diagonal to 0."
        )
    notes: tuple[str, ...] = ()
    if (values != 1).any():
        equal_shares = (np.abs(values - 1 / degrees[rows]) <= _ROUNDING) & (values > 0)
        equal_shares &= np.isclose(values, values[weights.indptr[rows]])
        if not equal_shares.all():
            odd = ~equal_shares & (values != 1)
            at = int(np.argmax(odd if odd.any() else values != 1))
            raise InputError(
                f"The link {pair_names(ids, [rows[at]], [weights.indices[at]])} has weight {values[at]:g}, "
                "but a graph is unweighted. Give 1 for neighbours and 0 for other pairs."
            )
        notes = ("The weights are row-standardised; they were read as a binary graph of neighbours.",)
        values[:] = 1.0
    listers, omitters = one_way_links(weights)
    if listers.size:
        lister, omitter = quoted(ids[listers[0]]), quoted(ids[omitters[0]])
        others = f" (likewise {pair_names(ids, listers[1:], omitters[1:], 3)})" if listers.size > 1 else ""
        raise InputError(
            f"The graph is not symmetric: {lister} lists {omitter} as a neighbour, but {omitter} omits "
            f"{lister}{others}. List each link under both of its areas, or under neither."
        )
    return weights, notes


def weighted(ids: list[Any], rows: ArrayLike, columns: ArrayLike, weights: ArrayLike) -> Parts:
    """From entries of a weight matrix."""
    entries = np.asarray(rows, dtype=np.int64), np.asarray(columns, dtype=np.int64)
    matrix = sparse.coo_array((np.asarray(weights, dtype=float), entries), shape=(len(ids), len(ids)))
    adjacency, notes = binary(ids, matrix)
    return Parts(ids, adjacency, notes=notes)


def listed(ids: list[Any], rows: ArrayLike, columns: ArrayLike) -> Parts:
    """From lists of neighbours, in which each link stands under both of its areas."""
    first, second = np.asarray(rows, dtype=np.int64), np.asarray(columns, dtype=np.int64)
    adjacency, notes = binary(ids, directed(len(ids), first, second))
    if adjacency.nnz < first.size:
        codes, counts = np.unique(first * len(ids) + second, return_counts=True)
        repeats = pair_names(ids, *np.divmod(codes[counts > 1], len(ids)))
        notes = (f"A neighbour that is listed more than once counts once: {repeats}.",)
    return Parts(ids, adjacency, notes=notes)
