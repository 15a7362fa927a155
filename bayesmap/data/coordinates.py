"""Pairs of coordinates on a plane. Degrees are projected, since they have no fixed length."""

import re
from dataclasses import dataclass

import numpy as np

from bayesmap.errors import InputError, quoted

_LONGITUDE = re.compile(r"(?<![a-z])(intpt)?(lon|long|lng|longitude?)(?![a-z])")
_LATITUDE = re.compile(r"(?<![a-z])(intpt)?(lat|latitude?)(?![a-z])")


@dataclass(frozen=True)
class Plane:
    """How two columns become planar coordinates: as they are, or through an equal-area projection in km."""

    centre: tuple[float, float] | None = None  #: longitude and latitude
    latitude_first: bool = False

    @property
    def crs(self) -> str | None:
        if self.centre is None:
            return None
        return (
            f"+proj=laea +lon_0={self.centre[0]!r} +lat_0={self.centre[1]!r} +datum=WGS84 +units=km +type=crs"
        )

    def project(self, points: np.ndarray) -> np.ndarray:
        """From (point, 2) in the columns' own terms, and in their order."""
        return self._transform(points, "FORWARD")

    def unproject(self, points: np.ndarray) -> np.ndarray:
        return self._transform(points, "INVERSE")

    def _transform(self, points: np.ndarray, direction: str) -> np.ndarray:
        if self.centre is None:
            return points
        from pyproj import Transformer

        step = -1 if self.latitude_first else 1
        transformer = Transformer.from_crs("EPSG:4326", self.crs, always_xy=True)
        east, north = points.T[::step]
        return np.column_stack(transformer.transform(east, north, direction=direction)[::step])


def plane_for(
    points: np.ndarray,
    names: tuple[str, str],
    project: bool | None,
    notes: list[str],
    bounds: np.ndarray | None = None,
) -> Plane:
    """Project if told to, or by default if the columns are longitude and latitude.

    They are known by their names, or by filling the map's `bounds`: west, south, east and north in degrees.
    """
    if project not in (None, True, False):
        raise InputError(f"project= is True or False, not {quoted(project)}.")
    words = [re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower() for name in names]
    orders = [
        step for step in (1, -1) if _LONGITUDE.search(words[::step][0]) and _LATITUDE.search(words[::step][1])
    ] or [step for step in (1, -1) if bounds is not None and _fills(points[:, ::step], bounds)]
    latitude_first = orders[:1] == [-1]
    if not (orders if project is None else project):
        return Plane()
    longitude, latitude = np.radians(points.T[:: -1 if latitude_first else 1])
    if (abs(latitude) > np.pi / 2).any() or (abs(longitude) > 2 * np.pi).any():
        raise InputError(
            f"Columns {quoted(names[0])} and {quoted(names[1])} are taken for longitude and latitude, but "
            "are out of the range of degrees. Correct them, or if they are planar give project=False."
        )
    # Averaging directions, not angles, also serves a map across the 180th meridian.
    east, north = (np.cos(latitude) * np.exp(1j * longitude)).mean(), np.sin(latitude).mean()
    centre = np.degrees([np.angle(east), np.arctan2(north, abs(east))]).round(4)
    if project is None:
        notes.append(
            f"Took {quoted(names[0])} and {quoted(names[1])} for degrees, and projected them to kilometres. "
            "To use them as they are, give project=False."
        )
    return Plane((float(centre[0]), float(centre[1])), latitude_first)


def _fills(points: np.ndarray, bounds: np.ndarray) -> bool:
    box = np.array([points.min(axis=0), points.max(axis=0)])
    return bool((abs(box - bounds.reshape(2, 2)) < 0.25 * (bounds[2:] - bounds[:2])).all())
