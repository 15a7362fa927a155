"""Pairs of coordinates on a plane. Longitude and latitude are projected, since a degree has no fixed length."""

import re
from dataclasses import dataclass

import numpy as np

from bayesmap.errors import InputError, quoted

_LONGITUDE = re.compile(r"(?<![a-z])(lon|long|lng|longitude)(?![a-z])", re.IGNORECASE)
_LATITUDE = re.compile(r"(?<![a-z])(lat|latitude)(?![a-z])", re.IGNORECASE)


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

        step, transformer = (
            -1 if self.latitude_first else 1,
            Transformer.from_crs("EPSG:4326", self.crs, always_xy=True),
        )
        return np.column_stack(transformer.transform(*points.T[::step], direction=direction)[::step])


def plane_for(points: np.ndarray, names: tuple[str, str], project: bool | None, notes: list[str]) -> Plane:
    """Project if told to, or by default if the columns are named as longitude and latitude."""
    if project not in (None, True, False):
        raise InputError(f"project= is True or False, not {quoted(project)}.")
    latitude_first = bool(_LATITUDE.search(names[0]) and _LONGITUDE.search(names[1]))
    named = latitude_first or bool(_LONGITUDE.search(names[0]) and _LATITUDE.search(names[1]))
    if not (named if project is None else project):
        return Plane()
    longitude, latitude = np.radians(points.T[:: -1 if latitude_first else 1])
    if (abs(latitude) > np.pi / 2).any() or (abs(longitude) > 2 * np.pi).any():
        raise InputError(
            f"Columns {quoted(names[0])} and {quoted(names[1])} are taken for longitude and latitude, but are out "
            "of the range of degrees. Correct them, or if they are planar give project=False."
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
