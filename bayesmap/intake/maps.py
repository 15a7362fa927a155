"""The graph for a table: from a map, a graph file or the table's own polygons."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.data.columns import find_column, folded, has_column
from bayesmap.data.dimensions import levels_of, spare_columns
from bayesmap.data.files.reading import read
from bayesmap.data.ids import locate_ids, unaccented
from bayesmap.errors import InputError, counted, listing, quoted
from bayesmap.graph import Graph
from bayesmap.graph.overlaps import overlaps
from bayesmap.intake.areas import undrawn_error
from bayesmap.intake.draft import AREA, MAP, Draft
from bayesmap.intake.options import flag


def has_polygons(data: Any) -> bool:
    if not isinstance(data, pd.DataFrame) or getattr(data, "active_geometry_name", None) not in data.columns:
        return False
    return bool(data.geometry.geom_type.isin(["Polygon", "MultiPolygon"]).any())


def build_graph(draft: Draft) -> None:
    """From the graph, the graph file, the map or the data's own polygons."""
    options, area = draft.options, draft.roles.area
    given = options.map if isinstance(options.map, Graph) and options.graph is None else options.graph
    outlines = options.map if isinstance(options.map, pd.DataFrame) else None
    if outlines is None and not isinstance(given, Graph) and has_polygons(draft.frame):
        outlines = draft.frame
    if isinstance(given, Graph):
        draft.graph = given
        draft.second_tables += [(MAP, outlines)] * (outlines is not None)
    elif outlines is not None and area is not None:
        drawn = _drawn(draft, outlines)
        draft.graph = drawn if given is None else Graph.read(given, map=drawn)
    elif outlines is None and (
        needing := [name for name in ("connect_islands", "map_id") if getattr(options, name)]
    ):
        raise InputError(f"{flag(needing[0])} needs the areas' outlines. Give them with map= (--map).")
    elif given is not None:
        draft.graph = Graph.read(given)
    if draft.graph is not None and has_polygons(draft.frame):
        draft.frame = pd.DataFrame(draft.frame.drop(columns=draft.frame.active_geometry_name))


def _drawn(draft: Draft, outlines: pd.DataFrame) -> Graph:
    is_own, ids = outlines is draft.frame, _id_column(draft, outlines)
    if not draft.options.dissolve and outlines[ids].duplicated().any():
        outlines = _with_namesakes_apart(draft, outlines, ids)
    elif draft.options.dissolve and outlines[ids].is_unique:
        draft.no_effect("dissolve", "No two rows of the map share an id")
    graph = Graph.from_polygons(outlines, id=ids, dissolve=draft.options.dissolve)
    if is_own and graph.undrawn and not draft.options.drop_unmatched:
        raise undrawn_error(graph.undrawn)
    return graph


def _id_column(draft: Draft, outlines: pd.DataFrame) -> str:
    """The map's column that is named, or named as in the data. Failing that, names cannot match by chance."""
    area, named = draft.roles.area, draft.options.map_id or draft.roles.area
    assert area is not None and named is not None
    if draft.options.map_id is not None:
        return find_column(outlines, named, "the map's ids")
    given = list(filter(None, levels_of(draft.frame[area])[1]))

    def share_found(column: str) -> float:
        try:
            return (locate_ids(given, levels_of(outlines[column])[1], "", []) >= 0).sum() / max(len(given), 1)
        except InputError:
            return 1

    own = find_column(outlines, named, "the map's ids") if has_column(outlines, named) else None
    if own is not None and share_found(own) > 0:
        return own
    columns = spare_columns(outlines, ())
    best = max(columns, key=share_found, default=None)
    fits = best is not None and bool(share_found(best) > 0.5)
    if fits and np.mean([bool(re.search(r"[^\W\d_]{3}|[^\0-\u024f]", text)) for text in given]) > 0.5:
        draft.notes.append(
            f"Joined column {quoted(area)} to the map's column {quoted(best)}, which it matches."
        )
        return str(best)
    if own is not None:
        return own
    raise InputError(
        f"The map has no column {quoted(area)}. Say with map_id= (--map-id) which holds the areas' ids: it has "
        f"{listing(map(quoted, columns), most=12) or 'no columns, so add one'}."
        + f" The data's ids occur in {quoted(best)}."
        * fits
    )


def _with_namesakes_apart(draft: Draft, outlines: pd.DataFrame, ids: str) -> pd.DataFrame:
    """Where the data and the map both have a column that parts namesakes, add its value to their ids."""
    from bayesmap.graph.namesakes import telling_columns

    area, is_own = str(draft.roles.area), outlines is draft.frame
    telling, own = telling_columns(outlines, ids), _keys(outlines[ids])
    shared = [name for name in spare_columns(outlines, [ids]) if folded(name) in map(folded, draft.spare)]
    for name in sorted(shared, key=lambda name: outlines[name].astype(str).nunique()):
        if is_own and name not in telling:
            continue
        ours, theirs = _keys(draft.frame[find_column(draft.frame, name, "the areas")]), _keys(outlines[name])
        alike = theirs.groupby(own).transform("nunique") > 1
        named = _keys(draft.frame[area])
        chosen = named.isin(own[alike])
        # Data for one state, say, on a map of several whose districts are each numbered from 1.
        from_one = outlines[name].dtype.kind != "f" and (ours.groupby(named).nunique() == 1).all()
        pairs = pd.Series(own + "\0" + theirs)
        if not (name in telling or from_one) or not (named + "\0" + ours)[chosen].isin(pairs).all():
            continue
        if not chosen.any() or (name not in telling and ours.nunique() > len(set(own)) / 2):
            continue
        both = _texts(outlines[ids]) + (" (" + _texts(outlines[name]) + ")").where(alike, "")
        spelt = both.groupby(pairs).first()
        draft.put(area, (named + "\0" + ours).map(spelt).where(chosen, _texts(draft.frame[area])).to_numpy())
        draft.notes.append(
            f"Areas that share a label in the map's column {quoted(ids)} were told apart by {quoted(name)}: "
            f"{listing(map(quoted, both[alike].unique()))}."
        )
        return outlines.assign(**{ids: both.to_numpy()})
    return outlines


def _texts(column: pd.Series) -> pd.Series:
    codes, labels = levels_of(column)
    return pd.Series(np.array(labels, dtype=object)[codes], dtype=object)


def _keys(column: pd.Series) -> pd.Series:
    codes, labels = levels_of(column)
    return pd.Series(np.array([unaccented(text) for text in labels], dtype=object)[codes], dtype=object)


def finish_graph(draft: Draft) -> None:
    """Leave out the areas without data that cover others, name any other overlap, and add the links asked for."""
    if (graph := draft.graph) is None:
        return
    found, ids, has_data = overlaps(graph), graph.ids, np.isin(np.arange(len(graph)), draft.areas)
    parents = [
        area
        for area, inside in found.covered.items()
        if not has_data[area]
        and (len(inside) > 1 or found.share[area] > 0.5)
        # Of two areas with one outline and no data, the first stays.
        and not all(
            area in found.covered.get(other, ()) and not has_data[other] and other > area for other in inside
        )
    ]
    kept = np.setdiff1d(np.arange(len(graph)), parents)
    pairs = [(area, other) for area, inside in found.covered.items() for other in inside] + found.partial
    if pairs := sorted({(min(pair), max(pair)) for pair in pairs if not set(pair) & set(parents)}):
        named = listing(f"{quoted(ids[one])} and {quoted(ids[other])}" for one, other in pairs)
        draft.notes.append(
            f"The map has {counted(len(pairs), 'pair')} of areas that overlap, kept as neighbours: {named}. "
            "Check that no case is counted in both."
        )
    if parents:
        what = f"{counted(len(parents), 'area')} of the map without data, lying over other areas"
        draft.left_out.append(what)
        draft.notes.append(f"Left out {what}: {listing(quoted(ids[area]) for area in sorted(parents))}.")
        graph = graph.subgraph(ids[area] for area in kept)
        draft.put(AREA, np.searchsorted(kept, draft.areas))
    if draft.options.connect_islands:
        if not graph.islands:
            draft.no_effect("connect_islands", "The map has no island")
        graph = graph.connect_islands()
    draft.graph, draft.ids = _named(draft, graph), graph.ids


def _named(draft: Draft, graph: Graph) -> Graph:
    """A graph without names takes those of the data, if each area has one."""
    if draft.options.names is None or graph.names:
        return graph
    names = draft.frame[find_column(draft.frame, draft.options.names, "the areas' names")].groupby(
        draft.areas
    )
    return graph if names.nunique().max() > 1 else graph.with_names(names.first().reindex(range(len(graph))))


def read_map(path: Path, layer: str | None, encoding: str | None) -> pd.DataFrame:
    """A file of polygons. Its errors name the map's own flags."""
    try:
        frame = read(path, layer=layer, encoding=encoding)
    except InputError as error:
        raise InputError(str(error).replace("--encoding", "--map-encoding")) from error
    if not has_polygons(frame):
        raise InputError(
            f"{quoted(path.name)} has no outlines. Give --map a file of polygons, such as a GeoJSON, GeoPackage or "
            "shapefile, or give a list of neighbours with --graph."
        )
    return frame
