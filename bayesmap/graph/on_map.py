"""The neighbours of a graph file, on the map that the file describes."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.errors import InputError, counted, quoted
from bayesmap.files import PathLike
from bayesmap.graph import formats, links
from bayesmap.graph.links import Parts


def read_on_map(
    drawn: Any,
    path: PathLike,
    ids: Iterable[Any] | None,
    format: str | None,
    encoding: str | None,
    numbers: str | None,
) -> Parts:
    """`drawn` is the `Parts` of a graph, or a table of polygons."""
    if not isinstance(drawn, Parts):
        drawn, ids = _from_table(drawn, ids)
    if drawn.geometry is None:
        raise InputError("The graph in map= has no polygons. Build it with Graph.from_polygons.")
    areas = drawn.ids if ids is None else links.checked_ids(ids)
    index = links.index_of(areas)
    if absent := [area for area in drawn.ids if links.label(area) not in index]:
        raise InputError(f"The map's area {quoted(absent[0])} is not in ids=. List every area there.")
    order = links.positions(drawn.ids, index)
    touching = links.directed(len(areas), *order[np.array(drawn.adjacency.nonzero())])
    listed = formats.read(path, areas, format, encoding, numbers, touching)
    adjacency, name = listed.adjacency[order][:, order], quoted(Path(path).name)

    shared = drawn.adjacency.multiply(adjacency).nnz
    agreement = f"{shared // 2:,} of its {counted(adjacency.nnz // 2, 'pair')} also touch on the map"
    # INLA and WinBUGS files hold positions. In another order than the map's, hardly a pair would agree.
    if shared < min(drawn.adjacency.nnz, adjacency.nnz) / 2:
        raise InputError(
            f"{name} does not fit the map: only {agreement}. "
            "A file without ids must list the areas in the map's order."
        )
    note = f"The neighbours are those of {name}; {agreement}."
    return replace(drawn, adjacency=adjacency, notes=(*drawn.notes, *listed.notes, note))


def _from_table(frame: Any, ids: Iterable[Any] | None) -> tuple[Parts, list[Any] | None]:
    """The map's own graph, and its distinct ids in the order of the rows, with those that have no polygon."""
    from bayesmap.graph.map_rows import as_map
    from bayesmap.graph.polygons import from_polygons

    frame = as_map(frame)
    if ids is None and frame.index.name is None and frame.index.dtype.kind in "iu":
        raise InputError("Give the map's ids in the order of its rows, as in ids=map['id'].")
    values = links.as_list(frame.index if ids is None else ids, "the ids")
    if len(values) != len(frame):
        raise InputError(
            f"The map has {counted(len(frame), 'row')}, but ids= has {len(values):,}. Give one id for each row."
        )
    drawn = from_polygons(frame.set_axis(pd.Index(values, dtype=object)), None, "queen", None, None, False)
    return drawn, list({links.label(area): area for area in values if not links.is_blank(area)}.values())
