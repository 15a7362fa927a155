"""Readers of the files that hold polygons."""
