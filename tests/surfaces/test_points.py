import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod

import bayesmap as bm
from bayesmap.frequentist import kernel_risk
from bayesmap.surfaces.points.far_points import far_points
from bayesmap.surfaces.points.study import read_points
from tests.people import bump, people

SQUARE = shapely.box(0, 0, 1, 1)


def read(data, case="case", coords=None, window=None, covariates=(), case_value=None, project=None):
    return read_points(data, case, coords, window, covariates, case_value, project)


def in_degrees(west=-3.0, south=60.0):
    data = people(200, bump)
    longitude = (west + 0.4 * data["x"] + 180) % 360 - 180
    return pd.DataFrame({"lon": longitude, "lat": south + 0.2 * data["y"], "case": data["case"]})


@pytest.mark.parametrize(
    ("case", "control", "case_value"),
    [
        ("case", "control", None),
        (" CASE", "Control ", None),
        (True, False, None),
        (False, True, False),
        ("TRUE", "FALSE", None),
        ("Yes", "No", None),
        ("1.0", "0,0", None),
        (1.0, 0.0, None),
        ("larynx", "lung", "Larynx"),
        (2, 1, 2),
        (0, 1, "0"),
    ],
)
@pytest.mark.parametrize("dtype", [None, "category"])
def test_labels(case, control, case_value, dtype):
    data = people(40)
    labels = data["case"].map({1: case, 0: control})
    points = read(data.assign(case=labels.astype(dtype or labels.dtype)), case_value=case_value)
    assert points.case.tolist() == data["case"].tolist()
    assert bool(points.notes) == (str(case).strip().isalpha() and case_value is None and case is not True)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (
            ["larynx", "lung"] * 3,
            "which of 'larynx' and 'lung' in column 'case' marks a case. Say with case_value=",
        ),
        ([1, 2] * 3, "which of '1' and '2'"),
        ([0, 1, 0, 1, 9, 0], "row 5, column 'case' holds '9', which is neither"),
        (["case", "control", "cse", "case", "control", "case"], "row 3.*'cse'"),
        ([0, 1, None, 1, 0, 0], "row 3.*does not say"),
        ([1] * 6, "6 cases and 0 controls"),
        ([1, 0, 0, 0, 0, 0], "1 case and 5 controls"),
    ],
)
def test_unclear_labels_are_refused(labels, message):
    with pytest.raises(bm.InputError, match=message):
        read(people(6).assign(case=labels))


def test_several_kinds_of_control_are_noted():
    points = read(people(6).assign(case=["a", "b", "c"] * 2), case_value="b")
    assert points.notes == ("In column 'case', took 'b' for a case and 'a' and 'c' for a control.",)


@pytest.mark.parametrize("west", [-3.0, 179.8])
def test_degrees_become_true_kilometres(west):
    data = in_degrees(west)
    points = read(data)
    metres = Geod(ellps="WGS84").inv(*data.iloc[:-1, :2].to_numpy().T, *data.iloc[1:, :2].to_numpy().T)[2]
    np.testing.assert_allclose(np.hypot(*np.diff(points.xy, axis=0).T), metres / 1000, rtol=1e-4)
    assert "projected them to kilometres" in points.notes[0]


@pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")
def test_every_form_of_degrees_gives_one_surface():
    data, box = in_degrees(), shapely.box(-3.05, 59.95, -2.55, 60.25)
    window, plain = gpd.GeoSeries([box], crs=4326), data.rename(columns={"lon": "x", "lat": "y"})
    drawn = gpd.GeoDataFrame(data[["case"]], geometry=gpd.points_from_xy(data["lon"], data["lat"]), crs=4326)
    first = kernel_risk(data, window=box, simulations=39)
    expected = first.predict(data)
    for fit, at in [
        (
            kernel_risk(data, coords=("lat", "lon"), window=window.to_crs(27700)),
            data[["lat", "lon"]].to_numpy(),
        ),
        (kernel_risk(plain, project=True, window=shapely.get_coordinates(box)), drawn.to_crs(27700)),
        (kernel_risk(plain, window=window), plain),
        (kernel_risk(drawn, window=window), drawn),
    ]:
        np.testing.assert_allclose(fit.predict(at), expected, atol=1e-6)
        assert fit.points.window.area == pytest.approx(first.points.window.area, rel=0.005)
    grid = first.risk(size=20)
    assert shapely.intersects_xy(box.buffer(1e-4), grid["lon"], grid["lat"]).all()
    np.testing.assert_allclose(first.predict(grid), grid["probability"], atol=1e-6)
    in_metres = kernel_risk(drawn.to_crs(27700), window=window)
    assert in_metres.bandwidth == pytest.approx(1000 * first.bandwidth, rel=0.05)
    np.testing.assert_allclose(in_metres.predict(drawn), expected, atol=0.02)
    with pytest.raises(bm.InputError, match="in degrees too"):
        first.predict([[4e5, 6e6]])


def test_unnamed_degrees_are_pointed_out():
    data = in_degrees().rename(columns={"lon": "x", "lat": "y"})
    with pytest.warns(bm.DataWarning, match="were not projected. If they are, give project=True"):
        kernel_risk(data)
    assert (
        read(data, project=False).notes == read(people(50)).notes == read(bm.datasets.chorley()).notes == ()
    )


@pytest.mark.filterwarnings("error")
def test_repeated_points_each_count():
    data = pd.DataFrame(
        {"x": [0, 0, 0, 0, 9, 9, 0], "y": [0, 0, 0, 0, 0, 0, 9], "case": [1, 1, 1, 0, 0, 1, 0]}
    )
    np.testing.assert_allclose(kernel_risk(data, bandwidth=0.1).predict([[0, 0], [9, 0]]), [0.75, 0.5])


@pytest.mark.parametrize("build", [kernel_risk, bm.models.partition, bm.models.case_control])
def test_outsiders_are_counted_and_kept(build):
    data = people(60)
    data.loc[[4, 9, 10], ["x", "case"]] = [[1.2, 1], [-0.1, 0], [1.0, 0]]
    with pytest.warns(
        bm.DataWarning, match=r"2 points \(1 case\) lie outside the window: rows 5 and 10"
    ) as caught:
        assert len(build(data, window=SQUARE).points.xy) == 60
    assert len(caught) == 1


FAILURES = {
    "zeros": lambda xy: 0 * xy,
    "a code for missing": lambda xy: 0 * xy - 999,
    "one coordinate": lambda xy: xy * [1, 0],
    "swapped": lambda xy: xy[:, ::-1],
    "a lost sign": lambda xy: xy * [1, -1],
    "of several kinds": lambda xy: np.where(np.arange(len(xy))[:, None] % 2, xy[:, ::-1], -9999),
    "strewn": lambda xy: xy + np.geomspace(0.07, 0.45, len(xy))[::-1, None] * xy.max(axis=0) * [0, -1.5],
}


@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.parametrize("share", [0.01, 0.2])
@pytest.mark.parametrize("degrees", [False, True])
def test_failed_geocodes_are_refused_or_left_out(failure, share, degrees):
    data = in_degrees() if degrees else bm.datasets.chorley()[["x", "y", "case"]][::-1].reset_index(drop=True)
    number, names = int(share * len(data)), list(data.columns[:2])
    sound = data.iloc[number:].copy()
    window = shapely.box(*data[names].min(), *data[names].max())
    data.loc[: number - 1, names] = FAILURES[failure](data[names].to_numpy()[:number])
    with pytest.raises(bm.InputError, match=r"rows 1(,| and) 2.* very far from the rest.*--window"):
        read(data)
    points = read(data.assign(age=range(len(data))), window=window, covariates="age")
    assert f"Left out {number} points" in points.notes[-1]
    np.testing.assert_array_equal(points.xy, read(sound, window=window).xy)
    assert points.case.tolist() == sound["case"].tolist() and points.covariates["age"].iloc[0] == number


@pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")
def test_a_row_keeps_its_number_after_a_failed_geocode_is_left_out():
    data = people(100).assign(age=np.arange(100.0) % 7)
    data.loc[0, ["x", "y"]] = -999
    options = {
        "case": "case",
        "covariates": "age",
        "method": "gam_local_linear",
        "window": shapely.box(0, 0, 1, 1),
    }
    with pytest.raises(bm.InputError, match="missing in row 51"):
        bm.frequentist.kernel_risk(data.assign(age=data["age"].mask(data.index == 50)), **options)


def test_a_window_keeps_a_distant_town():
    data = people(100)
    data.loc[:19, "x"] += 50
    points = read(data, window=shapely.box(0, 0, 51, 1))
    assert len(points.xy) == 100 and not points.notes


@pytest.mark.parametrize("size", [10, 30, 300])
def test_towns_with_a_countryside_have_no_far_points(size):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        centres = rng.uniform(0, 10, (3, 2))[np.arange(size) % 3]
        assert not far_points(centres + rng.laplace(size=(size, 2))).any()


def test_the_default_window_holds_everyone_and_has_no_address_for_a_corner():
    points = read(bm.datasets.chorley())
    assert points.window.holds(points.xy).all()
    corners = shapely.get_coordinates(points.window.shape)
    assert abs(corners[:, None] - points.xy).max(axis=2).min() > 0.01


def test_the_grid_is_clipped_to_holes_and_parts():
    parts = [SQUARE - shapely.box(0.2, 0.2, 0.6, 0.6), shapely.box(1.5, 0, 2, 0.5)]
    with pytest.warns(bm.DataWarning, match="outside"):
        grid = kernel_risk(people(50), window=gpd.GeoSeries(parts), simulations=39).risk(size=20)
    assert len(grid) == 100 - 16 + 25
    assert shapely.contains_xy(shapely.union_all(parts), grid["x"], grid["y"]).all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"x": [0.1, None, 0.3, 0.4, 0.5, 0.6]}, {}, "'x' is missing in row 2"),
        ({"y": [0.1, 0.2, "n/k", 0.4, 0.5, 0.6]}, {}, "row 3, column 'y' holds 'n/k'"),
        ({"x": 1, "y": 2}, {}, "only 1 place"),
        ({}, {"coords": ("x", "x")}, "both coordinates"),
        ({}, {"coords": "xy"}, "two columns"),
        ({}, {"coords": ("x", "north")}, "no column 'north'"),
        ({}, {"covariates": ["x"]}, "outcome or a coordinate"),
        ({}, {"case_value": "ill"}, "No row has 'ill'"),
        ({}, {"window": shapely.box(5, 5, 6, 6)}, "All 6 points lie outside"),
        ({}, {"window": [[0, 0], [1, 1], [1, 0], [0, 1]]}, "crosses itself"),
        ({}, {"window": [[0, 0], [1, 1]]}, "2 corners"),
        ({}, {"window": shapely.Point(0, 0)}, "no area"),
        ({}, {"window": "region.gpkg"}, "pairs of numbers"),
        ({"x": 500.0}, {"project": True}, "out of the range of degrees"),
    ],
)
def test_bad_points(change, options, message):
    with pytest.raises(bm.InputError, match=message):
        read(people(6).assign(case=[0, 1] * 3, **change), **options)
