"""How a graph shows itself at a prompt and in a notebook."""

from html import escape
from typing import TYPE_CHECKING

import numpy as np

from bayesmap.errors import counted, listing, quoted

if TYPE_CHECKING:
    from bayesmap.graph.graph import Graph


def text(graph: "Graph") -> str:
    links = f"{counted(graph.n_links, 'link')} ({counted(graph.n_links // 2, 'pair')})"
    facts = [counted(graph.n_areas, "area"), links, counted(graph.n_components, "component")]
    if islands := graph.islands:
        facts.append(f"{counted(len(islands), 'island')} ({listing(map(quoted, islands))})")
    return f"<Graph: {', '.join(facts)}>"


def html(graph: "Graph") -> str:
    degrees = np.diff(graph.adjacency.indptr)
    sizes = np.sort(np.bincount(graph.component_labels))[::-1]
    shown = graph.names or graph.ids
    rows = [
        ("Areas", f"{graph.n_areas:,}, {'without' if graph.geometry is None else 'with'} polygons"),
        ("Links", f"{graph.n_links:,} ({counted(graph.n_links // 2, 'pair')})"),
        ("Neighbours", f"{degrees.min()} to {degrees.max()}, on average {degrees.mean():.1f}"),
        ("Components", f"{sizes.size:,}, of size {listing(f'{size:,}' for size in sizes)}"),
        ("Islands", listing((str(shown[place]) for place in np.flatnonzero(degrees == 0)), 10) or "none"),
        *(("Note", note) for note in graph.notes),
    ]
    left = 'style="text-align:left"'
    body = "".join(f"<tr><th {left}>{head}</th><td {left}>{escape(cell)}</td></tr>" for head, cell in rows)
    # The classes keep a notebook from reading dollar signs in a name as mathematics.
    return f'<table class="tex2jax_ignore mathjax_ignore"><caption {left}>Graph</caption>{body}</table>'
