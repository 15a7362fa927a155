"""Points that lie far from all the rest, as failed geocodes do."""

import numpy as np

#: The rest are at least this share of the distinct places, and at least this many.
_REST, _FEWEST = 2 / 3, 5
#: How many times as far from the middle as any of the rest a point must be, without and with a sign of failure.
_FAR, _FAR_IF_SUSPECT = 6, 3


def far_points(pairs: np.ndarray) -> np.ndarray:
    """Which rows are far, from the coordinates as they were given: a failed one may have no projection."""
    # Longitudes of 179 and -179 are close.
    typical = np.median(abs(pairs), axis=0)
    wraps = (typical > 150) & (typical <= 180) & (pairs >= -180) & (pairs < 0)
    # Counting places, not rows, lets any number of rows fail to one place.
    places, place_of_row = np.unique(pairs + 360 * wraps, axis=0, return_inverse=True)
    middle = np.median(places, axis=0)
    distances = np.hypot(*(places - middle).T)
    swapped = np.hypot(*(places[:, ::-1] - middle).T) < distances / _FAR_IF_SUSPECT
    suspect = swapped | (places == 0).any(axis=1) | (places[:, 0] == places[:, 1])
    order = np.argsort(distances)
    ranked, kept = distances[order], len(places)
    while True:
        cuts = np.arange(max(_FEWEST, int(np.ceil(_REST * len(places)))), kept)
        reach = ranked[cuts - 1]
        clear = ranked[cuts] > np.where(suspect[order[cuts]], _FAR_IF_SUSPECT, _FAR) * reach
        # Points strewn over a country leave a narrower gap, but most of them are far.
        strewn = (ranked[cuts] > 2 * reach) & (ranked[(cuts + kept - 1) // 2] > _FAR * reach)
        if not (clear | strewn).any():
            return (distances > ranked[kept - 1])[place_of_row.ravel()]
        kept = int(cuts[clear if clear.any() else strewn][0])
