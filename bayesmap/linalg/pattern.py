"""Where the nonzeros of a sparse Cholesky factor lie. This is worked out once for all its values."""

import numpy as np
from scipy import sparse

from bayesmap.linalg.compiled import address
from bayesmap.linalg.ordering import in_fours, minimum_degree_order
from bayesmap.linalg.records import IndexTable, Indices, Integers, Record
from bayesmap.linalg.routines import routine


class Pattern(Record):
    """The layout of the factor of ``[[H, C'], [C, 0]]``, in strips of four columns.

    Idle columns fill up the last strip of the variables, and that of the constraints ``C``, which follow. A strip
    has a slot of four values for each row that any of its columns needs. The first four slots are the square on
    the diagonal, which the factorisation leaves inverted. One last slot holds zeros, and after it come the matrix's
    own entries, which are far fewer and so quicker to fill in.
    """

    size: int  #: variables
    n_variable_strips: int
    order: Integers  #: the variable in each column
    row_start: Integers  #: each strip's first slot
    rows: Indices  #: of each slot
    entry_start: Integers  #: each strip's first entry of the matrix
    entry_place: Indices  #: four times each entry's row, plus its column within the strip
    update_start: Integers  #: by the strip that is updated
    #: An earlier strip's slots for the updated strip's four columns, and the range of its slots from those on.
    updates: IndexTable
    #: By constraint, its slots among the variables' strips.
    border_start: Integers
    border_slot: Indices
    border_strip: Indices

    @property
    def n_columns(self) -> int:
        return 4 * (len(self.row_start) - 1)

    @property
    def first_entry(self) -> int:
        return 4 * (len(self.rows) + 1)

    @property
    def n_values(self) -> int:
        return self.first_entry + len(self.entry_place)

    @property
    def n_scratch(self) -> int:
        return 4 * self.n_columns


def analyse(
    matrix: sparse.sparray, constraints: sparse.sparray | None = None, last: np.ndarray | None = None
) -> Pattern:
    """Order a symmetric matrix to keep its factor sparse, and lay the factor out. Values are ignored.

    `last` marks variables that may be best left to the end. They are, if that makes less work.
    """
    size = matrix.shape[0]
    links = _ones(matrix) + sparse.eye_array(size, format="csr")
    border = sparse.csr_array((0, size)) if constraints is None else _ones(constraints)
    orders = [minimum_degree_order(links, each) for each in (False, last) if each is not None]
    trees = [_tree(_lower(links, border, order)) for order in orders]
    best = np.argmin([np.square(counts, dtype=float).sum() for _, counts, _ in trees])
    parent, counts, _ = trees[best]
    order = orders[best][in_fours(parent[:size], counts[:size])]

    lower = _lower(links, border, order)
    row_start = np.r_[0, np.cumsum(_tree(lower)[2])]
    rows = np.empty(row_start[-1], np.uint32)
    _tree(lower, row_start, rows)
    n_strips, n_variable_strips = len(row_start) - 1, -(-size // 4)
    strips = np.repeat(np.arange(n_strips), np.diff(row_start))
    border_slot = np.flatnonzero((rows >= 4 * n_variable_strips) & (strips < n_variable_strips))
    border_slot = border_slot[np.argsort(rows[border_slot], kind="stable")]
    border_rows = 4 * n_variable_strips + np.arange(border.shape[0] + 1)
    entries, diagonal = lower.tocoo(), np.arange(4 * n_strips)
    keys = np.sort(_keys(np.r_[entries.row, diagonal], np.r_[entries.col, diagonal]))
    return Pattern(
        size,
        n_variable_strips,
        order,
        row_start,
        rows,
        np.searchsorted(keys >> 32, np.arange(n_strips + 1)),
        keys & 0xFFFFFFFF,
        *_updates(row_start, rows, strips),
        np.searchsorted(rows[border_slot], border_rows),
        border_slot,
        strips[border_slot],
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
    """Storage for a factor, holding only the constraints and the idle columns' pivots."""
    values, first = np.zeros(pattern.n_values), 4 * pattern.n_variable_strips
    idle = np.r_[pattern.size : first, first + len(pattern.border_start) - 1 : pattern.n_columns]
    values[places(pattern, idle, idle)] = np.where(idle < first, 1.0, -1.0)
    if constraints is not None:
        entries = sparse.coo_array(constraints)
        values[places(pattern, entries.row + first, np.argsort(pattern.order)[entries.col])] = entries.data
    return values


def places(pattern: Pattern, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Where the values keep the matrix's entries at these of the factor's rows and columns."""
    strips = np.repeat(np.arange(len(pattern.entry_start) - 1), np.diff(pattern.entry_start))
    keys, wanted = (strips << 32) + pattern.entry_place, _keys(rows, columns)
    found = np.searchsorted(keys, wanted)
    assert (keys[found] == wanted).all(), "An entry lies outside the pattern."
    return pattern.first_entry + found


def _keys(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    strips, lanes = np.divmod(columns.astype(np.int64), 4)
    return (strips << 32) + 4 * rows.astype(np.int64) + lanes


def _ones(matrix: sparse.sparray) -> sparse.csr_array:
    matrix = sparse.csr_array(matrix)
    return sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)


def _lower(links: sparse.csr_array, border: sparse.csr_array, order: np.ndarray) -> sparse.csr_array:
    """The entries below the diagonal, with an empty row for each idle column."""
    idle = [sparse.csr_array((-part.shape[0] % 4, len(order))) for part in (links, border)]
    stacked = sparse.vstack([links[order], idle[0], border, idle[1]], format="csr")[:, order]
    return sparse.tril(stacked, k=-1, format="csr")


def _tree(
    lower: sparse.csr_array, row_start: np.ndarray | None = None, rows: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The elimination tree, the entries in each column and the slots in each strip. It fills in any `rows`."""
    total = lower.shape[0]
    parent, counts, seen_by = np.full(total, -1), np.ones(total, np.int64), np.arange(total)
    filled = np.zeros(total // 4, np.int64) if row_start is None else row_start[:-1].copy()
    structure = lower.indptr.astype(np.int64), lower.indices.astype(np.uint32)
    written = np.empty(0, np.uint32) if rows is None else rows
    climb_tree(*structure, parent, counts, seen_by, np.full(total // 4, -1), filled, written)
    return parent, counts, filled


@routine
def climb_tree(
    indptr: Integers,
    indices: Indices,
    parents: Integers,
    counts: Integers,
    seen_by: Integers,
    latest: Integers,
    filled: Integers,
    rows: Indices,
) -> None:
    """A row fills the paths from its entries up to itself, and takes a slot in each strip on the way."""
    parent, seen = address(parents), address(seen_by)
    for row in range(len(parents)):
        for entry in range(indptr[row] - 1, indptr[row + 1]):
            column = row if entry < indptr[row] else np.int64(indices[entry])
            while True:
                strip = column >> 2
                if latest[strip] != row:
                    if len(rows):
                        rows[filled[strip]] = row
                    latest[strip] = row
                    filled[strip] += 1
                if seen[column] == row:
                    break
                if parent[column] < 0:
                    parent[column] = row
                counts[column] += 1
                seen[column] = row
                column = parent[column]


def _updates(row_start: np.ndarray, rows: np.ndarray, strips: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    below = np.flatnonzero(rows // 4 != strips)
    sources, targets = strips[below], rows[below].astype(np.int64) // 4
    is_first = (np.diff(sources, prepend=-1) != 0) | (np.diff(targets, prepend=-1) != 0)
    updates = np.full((is_first.sum(), 6), len(rows), np.uint32)
    updates[np.cumsum(is_first) - 1, rows[below] % 4] = below
    updates[:, 4], updates[:, 5] = below[is_first], row_start[sources[is_first] + 1]
    by_target = np.argsort(targets[is_first], kind="stable")
    return np.searchsorted(targets[is_first][by_target], np.arange(len(row_start))), updates[by_target]
