"""Where the nonzeros of a sparse Cholesky factor lie. This is worked out once for all its values."""

from typing import NamedTuple

import numpy as np
import qdldl
from scipy import sparse

from bayesmap.linalg.compiled import LANES, allocating


class Pattern(NamedTuple):
    """The layout of the factor of ``[[H, C'], [C, 0]]``, with the constraints ``C`` last.

    Neighbouring columns with the same rows form a supernode. The entry of a column in its supernode's i-th
    row is ``values[origin[column] + i]``; the diagonal holds the reciprocal of the pivot.
    """

    size: int  #: variables; the columns after them are constraints
    n_values: int
    n_scratch: int
    order: np.ndarray  #: the variable in each column
    origin: np.ndarray
    first_column: np.ndarray  #: of each supernode, and one past the last
    n_variable_nodes: int  #: supernodes before the first constraint
    row_start: np.ndarray  #: where each supernode's rows begin in `rows`
    rows: np.ndarray
    #: Row j of a supernode updates column ``rows[j]``, where its row i >= j is row ``target[plan[j] + i]``.
    plan: np.ndarray
    target: np.ndarray
    #: The entries in the constraints' rows and the variables' columns: place, column and row.
    border_place: np.ndarray
    border_column: np.ndarray
    border_row: np.ndarray
    #: The first column of the panel, one supernode that ends the variables. It is `size` if there is none.
    panel: int
    panel_row: np.ndarray  #: which of each supernode's rows is the panel's first, or 0 unless it has them all
    panel_starts: np.ndarray  #: the place of that row in each column of those supernodes


def analyse(matrix: sparse.sparray, constraints: sparse.sparray | None = None) -> Pattern:
    """Order a symmetric matrix to keep its factor sparse, and lay the factor out. Values are ignored."""
    size = matrix.shape[0]
    links = _ones(matrix) + sparse.eye_array(size, format="csr")
    border = sparse.csr_array((0, size)) if constraints is None else _ones(constraints)
    order, panel = _order_and_panel(links)

    parent, counts = _tree_and_counts(*_lower_rows(links, border, order))
    # Lone leaves, such as independent area effects, go first: their short, equal loops are well predicted.
    lone = np.bincount(parent[parent >= 0], minlength=len(parent)) == 0
    lone[:-1] &= ~_continues(parent, counts)
    lone[panel:] = False
    order = order[np.argsort(~lone[:size], kind="stable")]

    indptr, indices = _lower_rows(links, border, order)
    parent, counts = _tree_and_counts(indptr, indices)
    starts = np.r_[True, ~_continues(parent, counts), True]
    starts[size] = True
    if starts[panel + 1 : size].any():  # The hubs' rows differ after all.
        panel = size
    starts[panel] = True
    first_column = np.flatnonzero(starts)
    node = np.cumsum(starts[:-1]) - 1
    heights = counts[first_column[:-1]]
    row_start = np.r_[0, np.cumsum(heights)]
    rows = _supernode_rows(indptr, indices, parent, first_column, node, row_start)
    origin = np.cumsum(counts) - heights[node]
    plan, target = _update_plan(first_column, node, row_start, rows)

    node_of_row = np.repeat(np.arange(len(heights)), heights)
    entries = np.flatnonzero((rows >= size) & (first_column[node_of_row] < size))
    widths = np.diff(first_column)[node_of_row[entries]]
    entries = np.repeat(entries, widths)
    columns = first_column[node_of_row[entries]] + np.arange(len(entries))
    columns -= np.repeat(np.cumsum(widths) - widths, widths)
    panel_row = _panel_rows(rows, row_start, first_column, panel, size)
    full = np.flatnonzero(panel_row[node])
    return Pattern(
        size=size,
        n_values=int(counts.sum()) + 2 * LANES,
        n_scratch=max(4 * (int(heights.max()) + 2 * LANES), (size - panel + 2 * LANES) ** 2),
        order=order,
        origin=origin,
        first_column=first_column,
        n_variable_nodes=int(node[size - 1]) + 1,
        row_start=row_start,
        rows=rows,
        plan=plan,
        target=target,
        border_place=origin[columns] + entries - row_start[node_of_row[entries]],
        border_column=columns.astype(np.int32),
        border_row=rows[entries],
        panel=panel,
        panel_row=panel_row,
        panel_starts=origin[full] + panel_row[node[full]],
    )


def locate(pattern: Pattern, matrix: sparse.sparray, offset: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The places in the factor, and the values, of a symmetric matrix on the variables from `offset` on."""
    lower = sparse.tril(matrix, format="coo")
    lower.sum_duplicates()
    lower.eliminate_zeros()
    column_of = np.argsort(pattern.order)
    one, other = column_of[lower.row + offset], column_of[lower.col + offset]
    return places(pattern, np.maximum(one, other), np.minimum(one, other)), lower.data.astype(float)


def blank_values(pattern: Pattern, constraints: sparse.sparray | None = None) -> np.ndarray:
    """Storage for a factor, holding only the constraints."""
    values = np.zeros(pattern.n_values)
    if constraints is not None:
        entries = sparse.coo_array(constraints)
        values[places(pattern, entries.row + pattern.size, np.argsort(pattern.order)[entries.col])] = (
            entries.data
        )
    return values


def places(pattern: Pattern, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Where the factor keeps the entries at these of its rows and columns."""
    total = len(pattern.origin)
    heights = np.diff(pattern.row_start)
    keys = np.repeat(np.arange(len(heights)), heights) * total + pattern.rows
    node = np.searchsorted(pattern.first_column, columns, side="right") - 1
    return pattern.origin[columns] + np.searchsorted(keys, node * total + rows) - pattern.row_start[node]


def _ones(matrix: sparse.sparray) -> sparse.csr_array:
    matrix = sparse.csr_array(matrix)
    return sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)


def _order_and_panel(links: sparse.csr_array) -> tuple[np.ndarray, int]:
    """Hubs go last, since many of them mislead the minimum degree order. The greatest of them are the panel."""
    size, degrees = links.shape[0], np.diff(links.indptr)
    is_hub = degrees > max(10 * np.sqrt(size), 1.2 * np.quantile(degrees, 0.1))
    if is_hub.sum() < LANES:
        return _minimum_degree_order(links), size
    rest, hubs = np.flatnonzero(~is_hub), np.flatnonzero(is_hub)
    order = rest[_minimum_degree_order(links[rest][:, rest])]
    width = int((degrees[hubs] >= degrees.max() / 2).sum())
    return np.r_[order, hubs[np.argsort(degrees[hubs], kind="stable")]], size - width * (width >= LANES)


def _panel_rows(
    rows: np.ndarray, row_start: np.ndarray, first_column: np.ndarray, panel: int, size: int
) -> np.ndarray:
    before, within = (
        np.add.reduceat(which, row_start[:-1], dtype=np.int64)
        for which in (rows < panel, (rows >= panel) & (rows < size))
    )
    return np.where((first_column[:-1] < panel) & (within == size - panel) & (within > 0), before, 0)


def _minimum_degree_order(links: sparse.csr_array) -> np.ndarray:
    dominant = sparse.triu(links + sparse.diags_array(links.sum(axis=1)), format="csc")
    return np.asarray(qdldl.Solver(sparse.csc_matrix(dominant), upper=True).factors()[2], dtype=np.int64)


def _lower_rows(
    links: sparse.csr_array, border: sparse.csr_array, order: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    stacked = sparse.vstack([links[order], border], format="csr")[:, order]
    lower = sparse.tril(stacked, k=-1, format="csr")
    return lower.indptr.astype(np.int64), lower.indices.astype(np.int64)


def _continues(parent: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Whether each column but the last has the same rows as the next."""
    return (parent[:-1] == np.arange(1, len(parent))) & (counts[:-1] == counts[1:] + 1)


@allocating
def _tree_and_counts(indptr: np.ndarray, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The elimination tree, and the entries in each column. A row fills the paths from its entries up to it."""
    total = len(indptr) - 1
    parent, counts, seen_by = np.empty(total, np.int64), np.empty(total, np.int64), np.empty(total, np.int64)
    for row in range(total):
        parent[row], counts[row], seen_by[row] = -1, 1, row
        for entry in range(indptr[row], indptr[row + 1]):
            column = indices[entry]
            while seen_by[column] != row:
                if parent[column] < 0:
                    parent[column] = row
                counts[column] += 1
                seen_by[column] = row
                column = parent[column]
    return parent, counts


@allocating
def _supernode_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    parent: np.ndarray,
    first_column: np.ndarray,
    node: np.ndarray,
    row_start: np.ndarray,
) -> np.ndarray:
    rows = np.empty(row_start[-1], np.int32)
    filled = row_start.copy()
    seen_by = np.empty(len(parent), np.int64)
    for row in range(len(parent)):
        rows[filled[node[row]]] = row
        filled[node[row]] += 1
        seen_by[node[row]] = row
        for entry in range(indptr[row], indptr[row + 1]):
            current = node[indices[entry]]
            while seen_by[current] != row:
                rows[filled[current]] = row
                filled[current] += 1
                seen_by[current] = row
                current = node[parent[first_column[current + 1] - 1]]
    return rows


@allocating
def _update_plan(
    first_column: np.ndarray, node: np.ndarray, row_start: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    plan, target = np.empty(len(rows), np.int64), np.empty(0, np.int32)
    for writing in (False, True):  # The first pass only measures.
        used = 0
        for source in range(len(row_start) - 1):
            begin, end, updated = row_start[source], row_start[source + 1], -1
            for j in range(begin + first_column[source + 1] - first_column[source], end):
                if node[rows[j]] == updated:
                    plan[j] = plan[j - 1]
                    continue
                updated = node[rows[j]]
                plan[j] = used - (j - begin)
                if writing:
                    found = row_start[updated]
                    for i in range(j, end):
                        while rows[found] != rows[i]:
                            found += 1
                        target[used + i - j] = found - row_start[updated]
                used += end - j
        if not writing:
            target = np.empty(used, np.int32)
    return plan, target
