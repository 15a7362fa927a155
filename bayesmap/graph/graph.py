"""The graph of neighbouring areas."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayesmap.errors import InputError, counted
from bayesmap.files import PathLike
from bayesmap.graph import display, links, sources
from bayesmap.graph.attributes import Attributes
from bayesmap.notes import announce, notes_of

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries
    from matplotlib.axes import Axes

    from bayesmap.graph.overlaps import Overlaps


class Graph:
    """Which areas are neighbours. Data join a graph by id, never by position.

    Build one with `from_polygons`, `read`, `from_edges`, `from_neighbours`, `from_matrix` or `from_libpysal`.
    A graph never changes: its attributes are copies, and its methods give new graphs. Two graphs are equal
    when they have the same ids and links, in any order; 7, 7.0 and "7" are one id.

    Parameters
    ----------
    ids : sequence
        One id for each area.
    adjacency : array or sparse matrix
        Symmetric, with 1 for neighbours and 0 elsewhere, in the order of `ids`.
    geometry : GeoSeries, optional
        The areas' polygons, in that order.
    names : sequence of str, optional
        The names to show, in that order.
    notes : sequence of str
        The repairs that were made on the way to this graph.

    Examples
    --------
    >>> Graph.from_edges([("a", "b"), ("b", "c")], ids=["a", "b", "c", "d"])
    <Graph: 4 areas, 4 links (2 pairs), 2 components, 1 island ('d')>
    """

    _attributes: Attributes | None = None
    _undrawn: tuple[Any, ...] = ()

    def __init__(
        self,
        ids: Iterable[Any],
        adjacency: Any,
        geometry: "GeoSeries | None" = None,
        names: Iterable[Any] | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        self._ids = links.checked_ids(ids)
        self._adjacency, repairs = links.binary(self._ids, adjacency)
        self._notes = tuple(dict.fromkeys([*([notes] if isinstance(notes, str) else notes), *repairs]))
        if geometry is not None and not (isinstance(geometry, pd.Series) and hasattr(geometry, "crs")):
            raise InputError(f"Give geometry= as a GeoSeries, not a {type(geometry).__name__}.")
        self._geometry = None if geometry is None else geometry.reset_index(drop=True)
        self._names = None if names is None else links.as_list(names, "the names")
        for noun, values in ("polygon", self._geometry), ("name", self._names):
            if values is not None and len(values) != len(self):
                raise InputError(
                    f"The graph has {counted(len(self), 'id')} but {counted(len(values), noun)}. "
                    "Give one for each area."
                )
        if self._names is not None:
            pairs = zip(self._names, self._ids, strict=True)
            self._names = [links.label(area if links.is_blank(name) else name) for name, area in pairs]

    @classmethod
    def _of(cls, parts: links.Parts) -> "Graph":
        graph = cls(parts.ids, parts.adjacency, parts.geometry, parts.names, parts.notes)
        graph._attributes, graph._undrawn = parts.attributes, parts.undrawn
        return graph

    def _parts(self, **changes: Any) -> links.Parts:
        own = self._geometry, self._names, self._notes, self._attributes, self._undrawn
        return replace(links.Parts(self._ids, self._adjacency, *own), **changes)

    @classmethod
    def _announced(cls, parts: links.Parts, source: object = None) -> "Graph":
        graph = cls._of(parts)
        # The notes that came with a table or a graph were announced when it was made.
        known = notes_of(source) if isinstance(source, pd.DataFrame) else ()
        known = source.notes if isinstance(source, Graph) else known
        announce(note for note in graph.notes if note not in known)
        return graph

    @classmethod
    def from_polygons(
        cls,
        frame: "GeoDataFrame | GeoSeries",
        id: str | None = None,
        contiguity: str = "queen",
        tolerance: float | None = None,
        name: str | None = None,
        dissolve: bool = False,
    ) -> "Graph":
        """Link the areas of a map that touch.

        Invalid polygons are repaired, an area in several rows is joined into one, rows without a polygon are
        left out, and links that rest on a stray sliver are kept but named. Each is reported in one
        `DataWarning` and in `notes`.

        Parameters
        ----------
        frame : GeoDataFrame or GeoSeries
        id : str, optional
            The column of ids. Without it, the frame's index must hold them.
        contiguity : str
            Neighbours share at least a point under "queen", and more than one point under "rook".
        tolerance : float, optional
            Gaps up to this wide, in the units of the map's coordinates, count as touching. The default closes
            only gaps from rounding: a ten-millionth of a typical area's width.
        name : str, optional
            The column of names to show. By default, an obvious one such as "name" or "NAME_2".
        dissolve : bool
            Join all rows that share an id. By default, the map is refused where a few such rows look like
            different areas, because they differ in a code or in a column that groups areas, such as the state.
        """
        from bayesmap.graph.polygons import from_polygons

        return cls._announced(from_polygons(frame, id, contiguity, tolerance, name, dissolve), frame)

    @classmethod
    def from_edges(cls, edges: Any, ids: Iterable[Any] | None = None) -> "Graph":
        """From pairs of ids or a two-column table, with each pair once or both ways.

        `ids` lists all the areas in the order wanted, islands too. `(id, None)` also gives an island.
        """
        return cls._announced(sources.from_edges(edges, ids), edges)

    @classmethod
    def from_neighbours(cls, neighbours: Mapping[Any, Iterable[Any]]) -> "Graph":
        """From a dictionary that gives each area's neighbours, with an empty list for an island."""
        return cls._announced(sources.from_neighbours(neighbours))

    @classmethod
    def from_matrix(cls, matrix: Any, ids: Iterable[Any] | None = None) -> "Graph":
        """From a dense or sparse adjacency matrix, binary or row-standardised.

        A bare matrix needs `ids`, the id of each row. A labelled DataFrame is joined by its labels.
        """
        return cls._announced(sources.from_matrix(matrix, ids), matrix)

    @classmethod
    def from_libpysal(cls, weights: Any) -> "Graph":
        """From a libpysal `W` or `Graph`, binary or row-standardised, keeping its ids."""
        return cls._announced(sources.from_libpysal(weights))

    @classmethod
    def read(
        cls,
        path: PathLike,
        ids: Iterable[Any] | None = None,
        format: str | None = None,
        encoding: str | None = None,
        map: "Graph | GeoDataFrame | None" = None,
        numbers: str | None = None,
    ) -> "Graph":
        """Read a graph file, plain or gzipped. Its ids are read as text.

        Parameters
        ----------
        path : path
        ids : sequence, optional
            INLA and WinBUGS files hold only positions: give the id of each, in the file's order. A file that
            has ids is joined to these by label.
        format : str, optional
            "gal", "inla", "winbugs" or "csv". By default it is found from the suffix and the content.
        encoding : str, optional
            Such as "cp1250". Detected by default.
        map : Graph or GeoDataFrame, optional
            The map that the file describes. The result has its outlines, names and attributes, and a file
            that does not fit it is refused. With a GeoDataFrame, `ids` are its ids in the order of its rows.
        numbers : str, optional
            Whether the numbers in a GAL file are "ids" or "positions", when its header does not say and `ids`
            are the same numbers in another order. By default the map decides.
        """
        from bayesmap.graph.formats import read

        if map is None:
            return cls._announced(read(path, ids, format, encoding, numbers))
        from bayesmap.graph.on_map import read_on_map

        drawn = map._parts() if isinstance(map, Graph) else map
        return cls._announced(read_on_map(drawn, path, ids, format, encoding, numbers), map)

    def write(self, path: PathLike, format: str | None = None) -> None:
        """Write a GAL (.gal), INLA (.graph, .adj), WinBUGS (.bugs, .txt) or edge-list (.csv) file.

        `format` is as for `read`. INLA and WinBUGS files number the areas 1 to n in the order of `ids`.
        """
        from bayesmap.graph.formats import write

        write(self._ids, self._adjacency, path, format)

    @property
    def ids(self) -> list[Any]:
        """The areas' ids, in the type in which they were given."""
        return list(self._ids)

    @property
    def adjacency(self) -> sparse.csr_array:
        """The symmetric matrix with 1.0 for neighbours, in the order of `ids`."""
        return self._adjacency.copy()

    @property
    def geometry(self) -> "GeoSeries | None":
        """The areas' polygons in the order of `ids`, if the graph came from a map."""
        return None if self._geometry is None else self._geometry.copy()

    @property
    def names(self) -> list[str] | None:
        """The areas' names in the order of `ids`, if the map had them."""
        return None if self._names is None else list(self._names)

    @property
    def attributes(self) -> pd.DataFrame | None:
        """The map's other columns, a row for each of `ids`. A cell is missing where an area's rows differ."""
        return None if self._attributes is None else self._attributes.cells[0].copy()

    @property
    def conflicting_columns(self) -> frozenset[str]:
        """The columns of `attributes` in which the rows of some area differ."""
        if self._attributes is None:
            return frozenset()
        table, conflicts = self._attributes.cells
        return frozenset(table.columns[conflicts.any(axis=0)])

    @property
    def undrawn(self) -> list[Any]:
        """The ids that the map lists without a polygon. They are not areas of the graph."""
        return list(self._undrawn)

    @property
    def notes(self) -> tuple[str, ...]:
        """The repairs and changes that were made on the way to this graph."""
        return self._notes

    @property
    def n_areas(self) -> int:
        """The number of areas."""
        return len(self._ids)

    @property
    def n_links(self) -> int:
        """The number of links, counting each pair of neighbours twice."""
        return int(self._adjacency.nnz)

    @property
    def n_components(self) -> int:
        """The number of connected components. An island is one."""
        return int(self._components.max()) + 1

    @property
    def component_labels(self) -> np.ndarray:
        """Each area's component, numbered from 0 in order of first appearance."""
        return self._components.copy()

    @property
    def islands(self) -> list[Any]:
        """The ids of the areas without neighbours."""
        return [self._ids[place] for place in np.flatnonzero(np.diff(self._adjacency.indptr) == 0)]

    @cached_property
    def scaling_factors(self) -> np.ndarray:
        """Each component's geometric mean ICAR variance, which scales BYM2. NaN for an island."""
        from bayesmap.graph.scaling import scaling_factors

        factors = np.array(scaling_factors(self.adjacency, self.component_labels))
        factors.flags.writeable = False
        return factors

    @cached_property
    def _components(self) -> np.ndarray:
        return pd.factorize(connected_components(self._adjacency, directed=False)[1])[0]

    @cached_property
    def _index(self) -> dict[str, int]:
        return links.index_of(self._ids)

    @cached_property
    def _overlaps(self) -> "Overlaps":
        from bayesmap.graph.overlaps import Overlaps, among

        return Overlaps() if self._geometry is None else among(self._geometry.to_numpy())

    def neighbours(self, id: Any) -> list[Any]:
        """The ids of one area's neighbours."""
        (place,) = links.positions([id], self._index)
        start, stop = self._adjacency.indptr[place : place + 2]
        return [self._ids[other] for other in self._adjacency.indices[start:stop]]

    def subgraph(self, ids: Iterable[Any]) -> "Graph":
        """The graph of these areas, in this order, with the links among them."""
        kept = links.positions(links.checked_ids(ids), self._index)
        parts = self._parts(
            ids=[self._ids[place] for place in kept],
            adjacency=self._adjacency[kept][:, kept],
            geometry=None if self._geometry is None else self._geometry.iloc[kept],
            names=None if self._names is None else [self._names[place] for place in kept],
            attributes=None if self._attributes is None else self._attributes.take(kept),
        )
        return self._of(parts)

    def with_names(self, names: Iterable[Any] | None) -> "Graph":
        """The same graph with these names to show, in the order of `ids`."""
        return self._of(self._parts(names=names))

    def with_notes(self, notes: Iterable[str]) -> "Graph":
        """The same graph with these notes after its own. They raise no warning."""
        return self._of(sources.noted(self._parts(), *([notes] if isinstance(notes, str) else notes)))

    def add_links(self, pairs: Any) -> "Graph":
        """A graph that also links these pairs of ids, such as the ends of a bridge. `notes` records them."""
        new = self._linking(pairs) > self._adjacency
        return self._changed(self._adjacency + new, "Added", *links.each_pair_once(new))

    def remove_links(self, pairs: Any) -> "Graph":
        """A graph without the links between these pairs of ids. `notes` records them."""
        old = self._linking(pairs)
        first, second = links.each_pair_once(old > self._adjacency)
        if first.size:
            raise InputError(
                f"There is no link {links.pair_names(self._ids, first, second)} to remove. "
                "graph.neighbours(id) lists an area's links."
            )
        return self._changed(self._adjacency - old, "Removed", *links.each_pair_once(old))

    def connect_islands(self, components: bool = False) -> "Graph":
        """A graph that links each island to its nearest area, from shore to shore. `notes` records the links.

        Two islands may be nearest to each other, and then form a component. With `components=True`, the
        shortest links that make the whole map one component are added.
        """
        if self._geometry is None:
            raise InputError(
                "Finding the nearest areas needs polygons, and this graph has none. "
                "Build it with Graph.from_polygons, or name the links with add_links."
            )
        from bayesmap.graph.bridges import bridges

        first, second = bridges(self._ids, self._geometry, self._components, join_all=components)
        adjacency = self._adjacency + links.undirected(len(self), first, second)
        return self._changed(adjacency, "To connect the map, added", first, second)

    def _linking(self, pairs: Any) -> sparse.csr_array:
        ends = links.positions((end for pair in sources.as_pairs(pairs) for end in pair), self._index)
        return links.binary(self._ids, links.undirected(len(self), ends[::2], ends[1::2]))[0]

    def _changed(self, adjacency: Any, action: str, first: np.ndarray, second: np.ndarray) -> "Graph":
        if not first.size:
            return self
        note = f"{action} {counted(first.size, 'link')}: {links.pair_names(self._ids, first, second, 100)}."
        return self._of(self._parts(adjacency=adjacency, notes=(*self._notes, note)))

    def to_edges(self) -> pd.DataFrame:
        """Each pair of neighbours once, in columns `from` and `to`. Islands are in `islands`, not here."""
        ids = pd.Series(self._ids)
        first, second = links.each_pair_once(self._adjacency)
        return pd.DataFrame({"from": ids.to_numpy()[first], "to": ids.to_numpy()[second]})

    def to_libpysal(self) -> Any:
        """The same graph as a `libpysal.graph.Graph`."""
        try:
            import libpysal.graph
        except ImportError as error:
            raise ImportError("to_libpysal needs libpysal. Install it with: pip install libpysal") from error
        return libpysal.graph.Graph.from_dicts({area: self.neighbours(area) for area in self._ids})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the outlines and links, with islands marked. Without polygons, the links set the layout."""
        from bayesmap.graph.plotting import plot

        return plot(self, ax)

    def __len__(self) -> int:
        return len(self._ids)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Graph):
            return NotImplemented
        if self._index.keys() != other._index.keys():
            return False
        order = links.positions(self._ids, other._index)
        return bool((other._adjacency[order][:, order] != self._adjacency).nnz == 0)

    def __hash__(self) -> int:
        return hash((frozenset(self._index), self.n_links))

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"A Graph cannot be changed, so {name!r} cannot be set. Build a new one.")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return display.text(self)

    def _repr_html_(self) -> str:
        return display.html(self)
