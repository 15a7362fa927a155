"""Small inputs for the tests of the report and the command."""

import string

import geopandas as gpd
import shapely

PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}
HOSTILE = [
    "</script><script>document.title='run'</script>",
    "=1+1",
    '<img src=x onerror="alert(1)">',
    "$\\bad{$",
]


def grid(columns, rows):
    """Unit squares called a, b, c and so on, row by row from the bottom left."""
    squares = [shapely.box(x, y, x + 1, y + 1) for y in range(rows) for x in range(columns)]
    return gpd.GeoDataFrame({"id": list(string.ascii_lowercase[: len(squares)])}, geometry=squares, crs=3857)
