"""TopoJSON, whose shapes are lists of shared arcs, as GeoJSON features."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesmap.data.files.sources import Source
from bayesmap.errors import InputError

#: How many lists enclose each list of arcs.
_DEPTHS = {"LineString": 0, "MultiLineString": 1, "Polygon": 1, "MultiPolygon": 2}


def topology_features(document: dict[str, Any], source: Source) -> list[dict[str, Any]]:
    """The features of the chosen object."""
    try:
        chosen = document["objects"][source.chosen_layer(list(document["objects"]))]
        members = chosen["geometries"] if chosen["type"] == "GeometryCollection" else [chosen]
        source.check_shape(rows=len(members))
        transform = document.get("transform")
        arcs = [np.array([point[:2] for point in arc], dtype=float) for arc in document.get("arcs", [])]
        # An arc can be used any number of times, so a small file can stand for a huge map.
        source.check_cells(2 * sum(len(arcs[max(number, ~number)]) for number in _arc_numbers(members)))
        if transform:
            arcs = [_placed(arc.cumsum(axis=0), transform) for arc in arcs]
        return [member | {"geometry": _geometry(member, arcs, transform)} for member in members]
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(
            f"{source.name} has a TopoJSON shape with an unknown type, or with arcs that are missing or not "
            "numbers. Export the map again."
        ) from error


def _arc_numbers(part: Any) -> Iterator[int]:
    if isinstance(part, dict):
        part = [part.get("arcs") or [], part.get("geometries") or []]
    if not isinstance(part, list):
        yield part
        return
    for each in part:
        yield from _arc_numbers(each)


def _placed(points: np.ndarray, transform: dict[str, Any] | None) -> np.ndarray:
    return points * transform["scale"] + transform["translate"] if transform else points


def _geometry(member: dict[str, Any], arcs: list[np.ndarray], transform: Any) -> dict[str, Any] | None:
    if (kind := member.get("type")) is None:
        return None
    if kind == "GeometryCollection":
        return {
            "type": kind,
            "geometries": [_geometry(each, arcs, transform) for each in member["geometries"]],
        }
    if kind in _DEPTHS:
        return {"type": kind, "coordinates": _stitched(member["arcs"], arcs, _DEPTHS[kind])}
    points = np.array(member["coordinates"], dtype=float)[..., :2]
    return {"type": kind, "coordinates": _placed(points, transform).tolist()}


def _stitched(numbers: list[Any], arcs: list[np.ndarray], depth: int) -> Any:
    if depth:
        return [_stitched(each, arcs, depth - 1) for each in numbers]
    # A negative number is an arc run backwards, and each arc starts where the one before it ends.
    first, *others = (arcs[number] if number >= 0 else arcs[~number][::-1] for number in numbers)
    line = np.concatenate([first, *(arc[1:] for arc in others)])
    # Simplifying can shrink an island to fewer points than a ring must have.
    return np.pad(line, ((0, max(4 - len(line), 0)), (0, 0)), mode="edge")
