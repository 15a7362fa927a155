"""Which areas are neighbours: building, checking, reading, writing and drawing the graph of a map."""

from bayesmap.graph.graph import Graph

__all__ = ["Graph"]
