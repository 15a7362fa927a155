"""Links and gaps that more likely come from the drawing of a map than from the land."""

from typing import Any

import numpy as np
import shapely
from scipy.sparse.csgraph import connected_components

from bayesmap.errors import counted, listing, quoted
from bayesmap.graph.contiguity import nearby
from bayesmap.graph.links import pair_names, undirected

#: A detached piece under this share of its own area is an outlier, not part of the area's main body.
_OUTLIER = 0.05
#: An outlier under this share of a typical area is a sliver. Real exclaves are nearly always larger.
_SLIVER = 0.002
#: "Far" is this many widths, a shape's width being the square root of its area.
_FAR = 3
#: Parts narrower than twice this share of a shape's width are spikes.
_SPIKE = 0.02
#: A gap under this share of a typical area's width is too narrow to be a strait.
_CRACK = 0.001


def doubtful_links(shapes: np.ndarray, first: np.ndarray, second: np.ndarray, tolerance: float) -> np.ndarray:
    """Which links join areas that lie apart, and touch only through a sliver, a remote piece or a spike."""
    areas = shapely.area(shapes)
    pieces, owners = shapely.get_parts(shapes, return_index=True)
    sizes = shapely.area(pieces)
    largest = np.zeros(len(shapes))
    np.maximum.at(largest, owners, sizes)
    outlier = sizes < np.minimum(_OUTLIER * areas, largest)[owners]
    sliver = outlier & (sizes < _SLIVER * np.median(areas))
    bodies = shapely.multipolygons(pieces[~outlier], indices=owners[~outlier])
    doubtful = np.zeros(len(first), dtype=bool)

    solid = shapely.multipolygons(pieces[~sliver], indices=owners[~sliver])
    chosen = np.flatnonzero(np.isin(first, owners[sliver]) | np.isin(second, owners[sliver]))
    chosen = chosen[~shapely.dwithin(solid[first[chosen]], solid[second[chosen]], tolerance)]
    for link in chosen:
        i, j = first[link], second[link]
        touching = [
            _within(pieces, sliver, owners, own, shapes[other], tolerance) for own, other in ((i, j), (j, i))
        ]
        reach = _FAR * np.sqrt(sizes[np.concatenate(touching)].max(initial=0)) + tolerance
        doubtful[link] = shapely.distance(solid[i], solid[j]) > reach

    widths, centres = np.sqrt(areas), shapely.centroid(bodies)
    far = _FAR * np.maximum(widths[first], widths[second]) + tolerance
    chosen = np.flatnonzero(shapely.distance(centres[first], centres[second]) > far)
    cores = [shapely.buffer(bodies[end], -_SPIKE * widths[end]) for end in (first[chosen], second[chosen])]
    doubtful[chosen] |= shapely.distance(cores[0], cores[1]) > far[chosen]
    return doubtful


def _within(
    pieces: np.ndarray, sliver: np.ndarray, owners: np.ndarray, area: int, other: Any, tolerance: float
) -> np.ndarray:
    """The slivers of one area that touch another shape."""
    own = np.arange(*np.searchsorted(owners, [area, area + 1]))
    return own[sliver[own] & shapely.dwithin(pieces[own], other, tolerance)]


def stray_note(ids: list[Any], names: list[Any] | None, first: np.ndarray, second: np.ndarray) -> str:
    def called(area: int) -> str:
        name = names[area] if names else None
        known = isinstance(name, str) and name.strip() and name != ids[area]
        return quoted(ids[area]) + (f" ({quoted(name)[1:-1]})" if known else "")

    pairs = (f"{called(i)}–{called(j)}" for i, j in sorted(zip(first, second, strict=True)))
    return (
        f"Kept {counted(len(first), 'doubtful link')} between areas that lie far apart and touch only "
        f"through a sliver or stray piece: {listing(pairs, 20)}. Correct the map, or use graph.remove_links."
    )


def crack_notes(ids: list[Any], shapes: np.ndarray, first: np.ndarray, second: np.ndarray) -> list[str]:
    """A note on the islands and components that all but touch another."""
    count, components = connected_components(undirected(len(ids), first, second), directed=False)
    if count == 1:
        return []
    crack = _CRACK * np.sqrt(np.median(shapely.area(shapes)))
    own, other = nearby(shapes, crack)
    apart = components[own] != components[other]
    gaps = shapely.distance(shapes[own[apart]], shapes[other[apart]])
    if not (narrow := gaps <= crack).any():
        return []
    widest = gaps[narrow].max()
    return [
        f"Only a gap of {widest:.2g} map units or less cuts the map apart at "
        f"{pair_names(ids, own[apart][narrow], other[apart][narrow])}. If the gap is a fault of the map, "
        f"pass tolerance={2 * widest:.2g} to Graph.from_polygons."
    ]
