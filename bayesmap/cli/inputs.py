"""From the files that the flags name to a graph and a table for `Model`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmap.data.columns import Rows, find_column, folded
from bayesmap.data.expected import expected_counts
from bayesmap.data.ids import distinct_labels, match_ids
from bayesmap.data.rates import amounts
from bayesmap.data.reading import read
from bayesmap.errors import InputError, counted, listing, quoted
from bayesmap.graph import Graph
from bayesmap.notes import attach, notes_of
from bayesmap.terms.formula import Formula


def read_map(path: Path, layer: str | None, encoding: str | None) -> pd.DataFrame:
    """Read the file of ``--map``."""
    try:
        frame = read(path, layer=layer, encoding=encoding)
    except InputError as error:
        raise InputError(str(error).replace("--encoding", "--map-encoding")) from error
    if not has_shapes(frame):
        raise InputError(
            f"{quoted(path.name)} has no outlines. Give --map a GeoJSON, GeoPackage or shapefile, "
            "or give a list of neighbours with --graph."
        )
    return frame


def has_shapes(frame: pd.DataFrame) -> bool:
    return hasattr(type(frame), "geometry")


def build_graph(
    outlines: pd.DataFrame | None, map_id: str | None, area: str, graph_file: Path | None, connect: bool
) -> Graph | None:
    """The neighbours from a graph file or else from the outlines, with the outlines if there are any."""
    if outlines is None:
        if map_id is not None or connect:
            flag = "--connect-islands" if connect else "--map-id"
            raise InputError(f"{flag} needs the areas' outlines. Give them with --map.")
        return None if graph_file is None else Graph.read(graph_file)
    columns = [column for column in outlines.columns if column != outlines.active_geometry_name]
    if map_id is None and folded(area) not in map(folded, columns):
        raise InputError(
            f"The map has no column {quoted(area)}. Say with --map-id which holds the areas' ids: it has "
            f"{listing(map(quoted, columns), most=12) or 'no columns, so add one'}."
        )
    graph = Graph.from_polygons(outlines, id=map_id or area)
    if graph_file is not None:
        graph = _with_listed_neighbours(graph, graph_file)
    return graph.connect_islands() if connect else graph


def _with_listed_neighbours(drawn: Graph, path: Path) -> Graph:
    listed = Graph.read(path, ids=drawn.ids)
    shared = drawn.adjacency.multiply(listed.adjacency).nnz
    agreement = f"{shared // 2:,} of its {counted(listed.n_links // 2, 'pair')} also touch on the map"
    # INLA and WinBUGS files hold positions. In another order than the map's, hardly a pair would agree.
    if shared < min(drawn.n_links, listed.n_links) / 2:
        raise InputError(
            f"{quoted(path.name)} does not fit the map: only {agreement}. "
            "A file without ids must list the areas in the map's order."
        )
    note = f"The neighbours are those of {quoted(path.name)}; {agreement}."
    return Graph(
        drawn.ids, listed.adjacency, drawn.geometry, drawn.names, (*drawn.notes, *listed.notes, note)
    )


def respelled(data: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """The key columns as the command spells them, so that a header's case does not reach the results."""
    for key in keys:
        alike = [column for column in data.columns if folded(column) == folded(key)]
        if len(alike) == 1 and alike != [key]:
            data = data.rename(columns={alike[0]: key})
            attach(data, [f"Took column {quoted(alike[0])} for {quoted(key)}."])
    return data


def with_names(graph: Graph | None, data: pd.DataFrame, area: str) -> Graph | None:
    """A graph without names takes those in the data's column "name", if each area has one."""
    columns = {folded(column): column for column in data.columns}
    if graph is None or graph.names or not {"name", folded(area)} <= columns.keys():
        return graph
    names = data[columns["name"]].groupby(match_ids(data[columns[folded(area)]], graph.ids, []))
    if names.nunique().max() > 1:
        return graph
    return Graph(
        graph.ids, graph.adjacency, graph.geometry, names.first().reindex(range(len(graph))), graph.notes
    )


def standardised(
    data: pd.DataFrame,
    formula: Formula,
    keys: Sequence[str],
    population: str,
    strata: Sequence[str],
    rates_file: Path | None,
    suppressed: tuple[int, int] | None,
) -> pd.DataFrame:
    """A row for each value of `keys`, with its cases, its population and the column ``expected``."""
    # A comma separates names, unless a column is called just that.
    named = [part for text in strata for part in ([text] if text in data else text.split(","))]
    strata = [find_column(data, name.strip(), "a stratum") for name in named]
    cases = find_column(data, formula.response, "the cases")
    population = find_column(data, population, "the population")
    used = [find_column(data, name, "the formula") for name in formula.columns[1:]]
    by = [find_column(data, name, "the areas or periods") for name in keys]
    by += [name for name in used if name in strata and name not in by]
    rates = None if rates_file is None else read(rates_file)
    keep = [name for name in used if name != population]
    table = expected_counts(data, cases, population, strata, by, rates, suppressed=suppressed, keep=keep)

    people = pd.Series(amounts(data[population], Rows(data, by[0]), []))
    groups = people.groupby([distinct_labels(data[name])[0] for name in by], sort=False).ngroup()
    table = table.rename(columns={"observed": cases})
    table[population] = np.bincount(groups, people)
    source = "the data's own rates" if rates_file is None else f"the rates in {quoted(rates_file.name)}"
    note = f"The expected counts are standardised for {listing(map(quoted, strata))}, at {source}."
    attach(table, [*(() if rates is None else notes_of(rates)), note])
    return table
