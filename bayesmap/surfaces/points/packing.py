"""Points as plain arrays and JSON, and back."""

from dataclasses import asdict
from typing import Any

import numpy as np
import shapely

from bayesmap.data.coordinates import Plane
from bayesmap.results.saving.packing import Arrays, pack_table, unpack_table
from bayesmap.surfaces.points.places import Axes
from bayesmap.surfaces.points.study import Points
from bayesmap.surfaces.points.window import Window


def pack_points(points: Points, arrays: Arrays) -> dict[str, Any]:
    """Add their arrays to `arrays`, and return the rest."""
    arrays.update(xy=points.xy, case=points.case, window=np.frombuffer(points.window.shape.wkb, np.uint8))
    return {
        "case_column": points.case_column,
        "axes": asdict(points.axes),
        "covariates": pack_table(points.covariates, arrays, "covariate"),
        "notes": list(points.notes),
    }


def unpack_points(saved: dict[str, Any], arrays: Arrays) -> Points:
    axes, plane = saved["axes"], saved["axes"]["plane"]
    centre = plane["centre"] and tuple(plane["centre"])
    return Points(
        arrays["xy"],
        arrays["case"],
        saved["case_column"],
        Axes(tuple(axes["names"]), Plane(centre, plane["latitude_first"]), axes["crs"]),
        Window(shapely.from_wkb(arrays["window"].tobytes())),
        unpack_table(saved["covariates"], arrays, "covariate").reindex(range(len(arrays["xy"]))),
        tuple(saved["notes"]),
    )
