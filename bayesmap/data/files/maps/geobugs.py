"""Reading the polygon files that GeoBUGS imports and exports, in its S-Plus format."""

import math
import re
from array import array
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.data.files.decoding import file_encoding
from bayesmap.data.files.sources import Source
from bayesmap.errors import InputError, counted, listing, quoted

_SETTING = re.compile(r"(map|xscale|yscale) *: *(\d+\.?\d*(?:e[+-]?\d+)?)", re.IGNORECASE | re.ASCII)


def read_geobugs(source: Source, encoding: str | None, notes: list[str]) -> pd.DataFrame:
    """The areas in the order of their numbers, as `id` and `name`. The format has no coordinate system."""
    import geopandas as gpd
    import shapely

    settings, names, rings = _parsed(source, file_encoding(source, encoding, notes))
    if absent := [name for name in names.values() if name not in rings]:
        raise InputError(f"{source.name} has no outline for {listing(map(quoted, absent))}. Export it again.")
    scale = [settings.get("xscale", 1), settings.get("yscale", 1)]
    numbers = sorted(names)
    try:
        shapes = [_area([np.reshape(ring, (-1, 2)) * scale for ring in rings[names[n]]]) for n in numbers]
        # The format has no holes: GeoBUGS draws an enclave on top of the area around it.
        for outer, inner in shapely.STRtree(shapes).query(shapes, "contains_properly").T:
            shapes[outer] = shapes[outer].difference(shapes[inner])
    except (ValueError, shapely.errors.ShapelyError) as error:
        raise source.damaged("a GeoBUGS map", error) from error
    return gpd.GeoDataFrame({"id": numbers, "name": [names[n] for n in numbers]}, geometry=shapes)


def _parsed(source: Source, encoding: str) -> tuple[dict[str, float], dict[int, str], dict[str, list[Any]]]:
    """The settings, each number's name, and each name's rings as x, y, x, y and so on."""
    settings: dict[str, float] = {}
    names: dict[int, str] = {}
    rings: dict[str, list[Any]] = {}
    known: set[str] = set()
    current = None
    with source.path.open(encoding=encoding) as file:
        for number, line in enumerate(file, 1):
            words = line.split()
            if setting := _SETTING.fullmatch(line.strip()):
                settings[setting[1].lower()] = float(setting[2])
                source.check_shape(rows=int(min(settings.get("map", 0), 1e18)))
            elif not words or "map" not in settings:
                continue
            elif words[0].upper() == "END" and len(words) == 1:
                return settings, names, rings
            elif len(names) < settings["map"]:
                name = " ".join(words[1:])
                if not words[0].isdecimal() or len(words[0]) > 18 or not name or name in known:
                    areas = counted(int(settings["map"]), "area")
                    raise _faulty(source, number, line, f"the number and own name of one of the {areas}")
                names[int(words[0])] = name
                known.add(name)
            elif words[-2:] == ["NA", "NA"]:
                current = None
            else:
                name, point = " ".join(words[:-2]), _point(words[-2:])
                if name not in known or point is None:
                    raise _faulty(source, number, line, "a listed name with two coordinates")
                if name != current:
                    rings.setdefault(current := name, []).append(array("d"))
                rings[name][-1].extend(point)
    raise InputError(f"{source.name} is cut short, since its last line is not END. Save or copy it again.")


def _point(words: list[str]) -> list[float] | None:
    try:
        point = [float(word) for word in words]
    except ValueError:
        return None
    return point if all(map(math.isfinite, point)) else None


def _faulty(source: Source, number: int, line: str, expected: str) -> InputError:
    return InputError(
        f"Line {number:,} of {source.name}, {quoted(line.strip())}, is not {expected}. "
        "Correct it, or export the map from GeoBUGS in its S-Plus format."
    )


def _area(rings: list[np.ndarray]) -> Any:
    """The rings as one shape, in which a ring inside another is a hole."""
    import shapely

    parts = [shapely.make_valid(shapely.Polygon(ring), method="structure") for ring in rings]
    return reduce(shapely.symmetric_difference, parts)
