"""The design and the prior precision as flat arrays, laid out for one sparse factor."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse

from bayesmap.inference.block.eigenmodes import Modes, no_modes
from bayesmap.inference.block.prior_density import Piece
from bayesmap.linalg.laplacian import RIDGE
from bayesmap.linalg.pattern import Pattern, analyse, blank_values, locate, places
from bayesmap.linalg.records import IndexTable, Indices, Integers, Matrix, Record, Vector
from bayesmap.terms.description import Block

#: From this many dense columns on, their products are taken several columns at a time.
WIDE = 8
#: The dense columns that one pass over a scattered column's rows takes.
STRIP = 16


class Crossing(Record):
    """Many dense columns, laid out for their products with each of the others. Without them it is empty."""

    dense: Matrix  #: by row, padded to whole strips
    place: IndexTable  #: in the factor, by any column and a dense one
    start: Integers  #: where each column's entries begin in the next two
    slot: Indices
    row: Indices


class Design(Record):
    """The matrix A from x to the rows, and where the products of its columns go in the factor."""

    offset: Vector
    dense: Matrix  #: full columns, one to a row of this array
    dense_column: Indices
    dense_extent: Integers  #: for each, the row after which it is zero
    entry: Matrix  #: the other entries, as (slot, row), padded with zeros
    column: IndexTable
    extent: Integers  #: by slot
    loading: IndexTable  #: the tape's result that multiplies each of those entries; empty if none does
    dense_place: IndexTable  #: by two dense columns
    crossing: Crossing
    #: By row, for each pair of slots, and then each slot with each of a few dense columns.
    pair_place: IndexTable
    modes: Modes  #: if there are any, the rows of A and the offset are in them


class Structures(Record):
    """The prior precision: `blank` and the weighted structures, each with a ridge that keeps it definite."""

    blank: Vector
    start: Integers
    place: Indices
    entry: Vector
    ridge_start: Integers
    ridge_column: Indices
    ridge: Vector
    #: What measurements of a field add to the right side, under the same weights.
    pull_start: Integers
    pull_column: Indices
    pull: Vector


def lay_out(
    offset: np.ndarray,
    parts: list[Any],
    blocks: list[Block],
    pieces: list[Piece],
    loadings: np.ndarray | None = None,
    modes: Modes | None = None,
) -> tuple[Pattern, Design, Structures]:
    """`parts` are the designs of the coefficients and then of each block, and `loadings` are (part, row)."""
    starts, n_rows = np.cumsum([0, *(part.shape[1] for part in parts)]), len(offset)
    is_dense = [True] + [
        np.diff(part.indptr).max(initial=0) > max(part.shape[1] / 2, 4) and not block.is_shared
        for part, block in zip(parts[1:], blocks, strict=True)
    ]
    dense = np.hstack(
        [parts[0], *(part.toarray() for part, full in zip(parts[1:], is_dense[1:], strict=True) if full)]
    )
    dense_variables = np.flatnonzero(np.repeat(is_dense, np.diff(starts)))
    rest = [
        sparse.csr_array(part.shape) if full else part for part, full in zip(parts, is_dense, strict=True)
    ]
    scattered = sparse.csr_array(sparse.hstack(rest, format="csr"))

    unconstrained = sparse.csr_array((0, starts[1]))
    constraints = sparse.block_diag(
        [unconstrained, *(each.precision.constraints for each in blocks)], format="csr"
    )
    first = {block.name: int(start) for block, start in zip(blocks, starts[1:], strict=False)}
    priors = [sparse.eye_array(starts[1], format="coo"), *(_placed(piece, first) for piece in pieces)]
    filled = np.hstack([each.coords for each in priors])
    links = sparse.csr_array((np.ones(filled.shape[1]), tuple(filled)), shape=(starts[-1],) * 2)
    border = _border(scattered, dense, dense_variables)
    links += abs(scattered.T) @ abs(scattered) + border + border.T
    # Main effects link all the periods of an interaction, and may be best eliminated after it.
    is_main = np.repeat([True, *(each.precision.factors is None for each in blocks)], np.diff(starts))
    pattern = analyse(links, constraints, None if is_main.all() or modes else is_main)

    design = _design(pattern, offset, dense, dense_variables, scattered, border, modes or no_modes())
    if loadings is not None:
        part = np.searchsorted(starts, pattern.order[design.column], side="right") - 1
        design = design._replace(loading=loadings[part, np.arange(n_rows)])
    return pattern, design, _structures(pattern, priors, pieces, first, constraints)


def _placed(piece: Piece, first: dict[str, int]) -> sparse.coo_array:
    """Its structure among all the variables. One between two fields stands on both sides of the diagonal."""
    entries = piece.structure.tocoo(copy=True)
    entries.eliminate_zeros()
    rows, columns, values = entries.row + first[piece.one], entries.col + first[piece.other], entries.data
    if piece.one != piece.other:
        rows, columns, values = np.r_[rows, columns], np.r_[columns, rows], np.r_[values, values]
    size = max(first[piece.one], first[piece.other]) + entries.shape[0]
    return sparse.coo_array((values, (rows, columns)), shape=(size, size))


def _border(scattered: sparse.csr_array, dense: np.ndarray, dense_variables: np.ndarray) -> sparse.csr_array:
    """The pattern of A'A in the dense columns. Each meets the variables of the rows before its last nonzero."""
    first_rows = np.full(scattered.shape[1], len(dense))
    np.minimum.at(first_rows, scattered.indices, scattered.tocoo().row)
    first_rows[dense_variables] = -1
    one, other = np.nonzero(first_rows[:, None] < _extents(dense.T != 0))
    return sparse.csr_array((np.ones(len(one)), (one, dense_variables[other])), shape=(len(first_rows),) * 2)


def _design(
    pattern: Pattern,
    offset: np.ndarray,
    dense: np.ndarray,
    dense_variables: np.ndarray,
    scattered: sparse.csr_array,
    border: sparse.csr_array,
    modes: Modes,
) -> Design:
    column_of, counts = np.argsort(pattern.order), np.diff(scattered.indptr)
    slots, n_rows = int(counts.max(initial=0)), len(counts)
    entry, column = np.zeros((slots, n_rows)), np.zeros((slots, n_rows), np.uint32)
    row = np.repeat(np.arange(n_rows), counts)
    slot = np.arange(scattered.nnz) - scattered.indptr[row]
    entry[slot, row], column[slot, row] = scattered.data, column_of[scattered.indices]

    def place(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return places(pattern, np.maximum(one, other).astype(np.int64), np.minimum(one, other))

    pairs = list(combinations_with_replacement(range(slots), 2))
    pair_place = np.zeros((len(pairs), n_rows), np.uint32)
    for number, (one, other) in enumerate(pairs):
        filled = counts > other
        pair_place[number, filled] = place(column[one, filled], column[other, filled])
    dense_column, met = column_of[dense_variables], sparse.coo_array(border[:, dense_variables])
    cross_place = np.zeros((pattern.size, len(dense_column)), np.uint32)
    cross_place[column_of[met.row], met.col] = place(column_of[met.row], dense_column[met.col])
    dense_place = place(dense_column[:, None], dense_column)
    if len(dense_column) < WIDE:
        pair_place = np.vstack([pair_place, *cross_place.T[:, column]])
        cross_place = cross_place[:0]
    return Design(
        offset,
        dense.T,
        dense_column,
        _extents(dense.T != 0),
        entry,
        column,
        _extents(counts > np.arange(slots)[:, None]),
        np.empty((0, 0)),
        dense_place,
        _crossing(dense, cross_place, column, slot, row),
        pair_place,
        modes,
    )


def _crossing(
    dense: np.ndarray, place: np.ndarray, column: np.ndarray, slot: np.ndarray, row: np.ndarray
) -> Crossing:
    """For the scattered entries at these slots and rows, as far as any dense column reaches."""
    n_rows = _extents(dense.T != 0).max() if len(place) else 0
    slot, row = slot[row < n_rows], row[row < n_rows]
    order, padding = np.argsort(column[slot, row], kind="stable"), [(0, 0), (0, -dense.shape[1] % STRIP)]
    start = np.searchsorted(column[slot, row][order], np.arange(len(place) + 1))
    # The padding's zeros are added in several places, since additions to one would wait for each other.
    place = np.pad(place, padding, mode="wrap")
    return Crossing(np.pad(dense[:n_rows], padding), place, start, slot[order], row[order])


def _extents(is_filled: np.ndarray) -> np.ndarray:
    return (is_filled * np.arange(1, is_filled.shape[1] + 1)).max(axis=1, initial=0)


def _structures(
    pattern: Pattern,
    priors: list[sparse.coo_array],
    pieces: list[Piece],
    first: dict[str, int],
    constraints: sparse.sparray,
) -> Structures:
    """`priors` are the coefficients' matrix and then each piece's."""
    blank, column_of = blank_values(pattern, constraints), np.argsort(pattern.order)
    blank[locate(pattern, priors[0])[0]] = 1.0
    located, ridges, pulls = ([(np.empty(0, int), np.empty(0))] for _ in range(3))
    for matrix, piece in zip(priors[1:], pieces, strict=True):
        where, entries = locate(pattern, matrix)
        located.append((np.sort(where), entries[np.argsort(where)]))
        for vector, found in (RIDGE * piece.ridge, ridges), (piece.pull, pulls):
            found.append((column_of[first[piece.one] + np.flatnonzero(vector)], vector[vector != 0]))

    def joined(pairs: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        where, entries = map(np.concatenate, zip(*pairs, strict=True))
        return np.cumsum([len(each) for each, _ in pairs]), where, entries

    return Structures(blank[pattern.first_entry :], *joined(located), *joined(ridges), *joined(pulls))
