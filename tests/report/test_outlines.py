import re

import geopandas as gpd
import numpy as np
import pytest
import shapely

from bayesmap.report.outlines import svg_outlines


def rings(path):
    numbers = (np.array(re.findall(r"-?\d+", ring), dtype=int) for ring in path.split("z")[:-1])
    return [shapely.Polygon(each.reshape(-1, 2).cumsum(axis=0)) for each in numbers]


def test_simplified_neighbours_leave_no_gap_and_no_overlap():
    seeds = shapely.multipoints(np.random.default_rng(0).uniform(size=(60, 2)))
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds)), shapely.box(0, 0, 1, 1))
    borders = shapely.segmentize(shapely.union_all(shapely.boundary(cells), grid_size=1e-6), 0.0005)
    cells = shapely.get_parts(shapely.polygonize(shapely.get_parts(borders)))
    cells = shapely.transform(cells, lambda xy: xy + 0.002 * np.sin(90 * xy[:, ::-1]))
    drawn = [ring for path in svg_outlines(gpd.GeoSeries(cells)).paths for ring in rings(path)]
    assert shapely.get_num_coordinates(drawn).sum() < shapely.get_num_coordinates(cells).sum() / 5
    whole = shapely.union_all(shapely.make_valid(drawn))
    assert whole.geom_type == "Polygon" and not whole.interiors
    assert whole.area == pytest.approx(shapely.area(drawn).sum(), rel=1e-6)


def test_north_is_up_a_hole_runs_backwards_and_a_speck_stays():
    enclave, speck = shapely.box(1, 8, 2, 9), shapely.box(11, 0, 11.00001, 0.00001)
    outlines = svg_outlines(gpd.GeoSeries([shapely.box(0, 0, 10, 10) - enclave, enclave, speck]))
    (outer, hole), (inner,) = map(rings, outlines.paths[:2])
    assert outer.exterior.is_ccw == inner.exterior.is_ccw != hole.exterior.is_ccw
    assert inner.centroid.y < outlines.height / 2 and inner.centroid.x < outlines.width / 2
    assert shapely.box(*outlines.boxes[1]).covers(inner)
    assert outlines.paths[2]
