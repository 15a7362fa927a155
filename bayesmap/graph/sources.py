"""Graphs from Python objects: pairs, lists of neighbours, matrices and libpysal's weights."""

from collections.abc import Iterable, Mapping, Sized
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesmap.data.labels import label
from bayesmap.errors import InputError, counted, listing, quoted
from bayesmap.graph import links
from bayesmap.graph.links import Parts
from bayesmap.notes import notes_of


def as_pairs(edges: Any) -> list[list[Any]]:
    if isinstance(edges, Sized) and np.iterable(edges) and not sparse.issparse(edges):
        links.check_rows(len(edges))
    if isinstance(edges, pd.DataFrame):
        if edges.shape[1] != 2:
            raise InputError(
                f"The table of edges has {counted(edges.shape[1], 'column')}. "
                "Select the two that hold the ids, as in edges[['from', 'to']]."
            )
        edges = edges.itertuples(index=False, name=None)
    if isinstance(edges, Mapping):
        raise InputError("The edges are a dictionary. Use Graph.from_neighbours, or give a list of pairs.")
    pairs = []
    for number, edge in enumerate(links.as_list(edges, "the pairs of ids"), 1):
        pair = list(edge) if np.iterable(edge) and not isinstance(edge, str | bytes) else []
        if len(pair) != 2 or links.is_blank(pair[0]):
            raise InputError(f"Edge {number:,} is {quoted(edge)}. Give each edge as a pair of ids.")
        pairs.append([links.plain(pair[0]), links.plain(pair[1])])
    return pairs


def from_edges(edges: Any, ids: Iterable[Any] | None) -> Parts:
    pairs = as_pairs(edges)
    named = [value for pair in pairs for value in pair if not links.is_blank(value)]
    if ids is None:
        first_seen: dict[str, Any] = {}
        for value in named:
            first_seen.setdefault(label(value), value)
        ids = first_seen.values()
    areas = links.checked_ids(ids)
    index = links.index_of(areas)
    links.positions((first for first, second in pairs if links.is_blank(second)), index)
    ends = links.positions((end for pair in pairs if not links.is_blank(pair[1]) for end in pair), index)
    first, second = ends[::2], ends[1::2]
    adjacency, _ = links.binary(areas, links.undirected(len(areas), first, second))

    notes = notes_of(edges) if isinstance(edges, pd.DataFrame) else ()
    listers, omitters = links.one_way_links(links.directed(len(areas), first, second))
    if 0 < listers.size < adjacency.nnz // 2:
        notes += (
            f"Some pairs are listed both ways, but {links.pair_names(areas, listers, omitters)} only one "
            "way. All were read as links in both directions.",
        )
    return Parts(areas, adjacency, notes=notes)


def from_neighbours(neighbours: Mapping[Any, Iterable[Any]]) -> Parts:
    if not isinstance(neighbours, Mapping):
        raise InputError("Give the neighbours as a dictionary, such as {'a': ['b'], 'b': ['a'], 'c': []}.")
    ids = links.checked_ids(neighbours)
    links.check_links(sum(len(others) for others in neighbours.values() if isinstance(others, Sized)))
    lists = [
        links.as_list(others, f"the neighbours of {quoted(area)}") for area, others in neighbours.items()
    ]
    index = links.index_of(ids)
    for area, others in zip(ids, lists, strict=True):
        for other in others:
            if label(other) not in index:
                raise InputError(
                    f"{quoted(area)} lists {quoted(other)} as a neighbour, but {quoted(other)} has no entry "
                    "of its own. Add one, or correct the id."
                )
    rows = np.repeat(np.arange(len(ids)), [len(others) for others in lists])
    return links.listed(ids, rows, links.positions((other for others in lists for other in others), index))


def from_matrix(matrix: Any, ids: Iterable[Any] | None) -> Parts:
    if isinstance(matrix, pd.DataFrame) and not all(map(_is_unlabelled, matrix.axes)):
        return _from_labelled(matrix, ids)
    if ids is None:
        raise InputError(
            "The matrix has no labels, so its rows cannot be joined to the data. "
            "Pass ids= with the id of each row, in the matrix's order."
        )
    areas = links.checked_ids(ids)
    adjacency, notes = links.binary(areas, matrix)
    return Parts(areas, adjacency, notes=notes)


def _is_unlabelled(axis: pd.Index) -> bool:
    return isinstance(axis, pd.RangeIndex) and axis.start == 0 and axis.step == 1


def _from_labelled(frame: pd.DataFrame, ids: Iterable[Any] | None) -> Parts:
    # A square table labelled on one side only, as a CSV file without row names is, has one order for both.
    rows, columns = frame.axes
    if len(rows) == len(columns) and links.index_of(rows).keys() != links.index_of(columns).keys():
        rows = columns if _is_unlabelled(rows) else rows
        columns = rows if _is_unlabelled(columns) else columns
    areas = links.checked_ids(rows if ids is None else ids)
    order = []
    for side, axis in ("rows", rows), ("columns", columns):
        index = links.index_of(links.checked_ids(axis))
        if odd := sorted(index.keys() ^ links.index_of(areas).keys()):
            raise InputError(
                f"The matrix's {side} and {'its rows' if ids is None else 'ids='} differ in "
                f"{listing(map(quoted, odd))}. Label the rows and the columns with the same ids."
            )
        order.append(links.positions(areas, index))
    weights = links.as_sparse(frame.to_numpy(), len(areas))
    adjacency, notes = links.binary(areas, weights[order[0]][:, order[1]])
    return Parts(areas, adjacency, notes=(*notes_of(frame), *notes))


def from_libpysal(weights: Any) -> Parts:
    if hasattr(weights, "id_order") and hasattr(weights, "sparse"):
        return from_matrix(weights.sparse, weights.id_order)
    if not (hasattr(weights, "unique_ids") and isinstance(getattr(weights, "adjacency", None), pd.Series)):
        raise InputError(f"Give a libpysal W or Graph, not a {type(weights).__name__}.")
    ids, table = links.checked_ids(weights.unique_ids), weights.adjacency
    index = links.index_of(ids)
    rows, columns = (links.positions(table.index.get_level_values(level), index) for level in (0, 1))
    return links.weighted(ids, rows, columns, table.to_numpy())


def noted(parts: Parts, *notes: str) -> Parts:
    return replace(parts, notes=(*parts.notes, *notes))
