"""No guess harms a table that is as it should be, however near it comes to a fault."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmap as bm
from tests.intake.samples import IDS, MAP, counts, days, grid, line_list, model, strata, watched

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")

GRAPH = bm.Graph.from_polygons(MAP, id="id")
SEEDS, FEW = st.integers(0, 10**6), settings(max_examples=30)


def read_or_passed(build, flag, **passing):
    """The model, if need be with the option that the refusal offers; and whether it was refused."""
    try:
        return build(), False
    except bm.InputError as error:
        assert flag in str(error)
        return build(**passing), True


@FEW
@given(SEEDS, st.integers(1, 300), st.floats(0, 0.5))
def test_rising_counts_are_new_cases(seed, level, growth):
    table = counts()
    table["cases"] = np.random.default_rng(seed).poisson(level * (1 + growth) ** (table.index // 6))
    found, refused = read_or_passed(
        lambda **more: watched(table, GRAPH, **more), "--no-cumulative", cumulative=False
    )
    assert list(grid(found).ravel()) == list(table["cases"])
    # Only a series that hardly ever falls could be a running total.
    assert not refused or (np.diff(grid(found), axis=0) < 0).mean() <= 0.1


@FEW
@given(SEEDS, st.integers(0, 5), st.booleans(), st.sampled_from([{"strata": "group"}, {"sum_over": "group"}]))
def test_a_stratum_that_is_the_sum_of_two_others_in_one_area_stays(seed, area, people_too, options):
    table = strata("group", "abc", seed)
    for name in ["cases", "population"][: 1 + people_too]:
        table.loc[3 * area + 2, name] = table[name][3 * area : 3 * area + 2].sum()
    found = model(table, map=GRAPH, **options)
    assert (found.reading.cases, found.reading.population) == tuple(table[["cases", "population"]].sum())


@FEW
@given(SEEDS, st.sampled_from(["ab", "abc"]), st.booleans())
def test_equal_populations_are_added(seed, levels, is_stratum):
    table = strata("group", levels, seed).assign(population=50_000)
    options = {"strata" if is_stratum else "sum_over": "group", "map": GRAPH}
    found, refused = read_or_passed(
        lambda **more: model(table, **options, **more), "--no-repeated-population", repeated_population=False
    )
    assert found.reading.population == table["population"].sum() and not (refused and is_stratum)


@FEW
@given(SEEDS, st.booleans(), st.booleans())
def test_a_city_within_its_county_stays(seed, has_hole, county_has_cases):
    city = shapely.box(0.3, 0.3, 0.7, 0.7)
    shapes = [MAP.geometry[0].difference(city) if has_hole else MAP.geometry[0], *MAP.geometry[1:], city]
    drawn = gpd.GeoDataFrame({"id": [*IDS, "city"]}, geometry=shapes, crs=MAP.crs)
    table = pd.DataFrame(
        {"id": drawn["id"], "cases": np.random.default_rng(seed).poisson(3, 7), "population": 1000}
    )
    table = table if county_has_cases else table[1:]
    found = model(table, map=drawn)
    assert len(found.graph) == 7 and list(found.data["cases"]) == list(table["cases"])


@FEW
@given(SEEDS, st.floats(0.05, 2))
def test_scattered_cases_before_an_outbreak_and_their_ages_are_no_fault(seed, rate):
    random = np.random.default_rng(seed)
    weekly = random.poisson([rate] * 30 + [5, 20, 60, 90]) + (np.arange(34) == 0)
    dates = np.repeat(days("2024-01-07", 34, 7), weekly)
    cases = pd.DataFrame(
        {"id": random.choice(IDS, len(dates)), "date": dates, "age": random.integers(95, size=len(dates))}
    )
    assert list(grid(watched(cases, GRAPH, cases=None, time="date")).sum(axis=1)) == list(weekly)


@FEW
@given(SEEDS, st.floats(0.2, 300), st.booleans())
def test_ordinary_weeks_and_an_outbreak_raise_no_caution(seed, rate, outbreak):
    people = np.random.default_rng(seed).integers(20_000, 300_000, 6)
    table = counts(rate=rate, people=people, outbreak=outbreak, seed=seed)
    assert watched(table, MAP.drop(columns="population")).cautions == ()


@FEW
@given(
    SEEDS, st.integers(12, 400), st.integers(3, 300), st.sampled_from(["clinic_id", "gp_code", "postcode"])
)
def test_the_codes_of_clinics_and_places_are_no_case_ids(seed, n_cases, n_codes, name):
    cases, random = line_list().sample(n_cases, random_state=seed), np.random.default_rng(seed)
    # A clinic that sees only one or two cases is as likely a case's own id.
    cases[name] = 100 + random.integers(
        min(n_codes, n_cases // 3) if name == "clinic_id" else n_codes, size=n_cases
    )
    assert (
        watched(
            cases, GRAPH, cases=None, time="date", as_of="2024-W12", since=cases["date"].min()
        ).reading.cases
        == n_cases
    )


def test_identical_rows_without_a_case_id_are_separate_cases():
    cases = pd.concat([line_list()] * 2)
    assert grid(watched(cases, cases=None, time="date")).sum() == len(cases)


@pytest.mark.filterwarnings("error")
def test_the_examples_need_no_note():
    built = (
        bm.Model("observed ~ aff + bym2(id)", bm.datasets.scotland(), expected="expected"),
        bm.Model(
            "sids_1974 ~ nonwhite_births_1974 + bym2(fips)", bm.datasets.nc_sids(), population="births_1974"
        ),
        bm.Model("cases ~ bym2(id) + rw1(week)", bm.datasets.flu(), population="population"),
        watched(bm.datasets.flu(), None),
    )
    assert [(each.notes, each.reading.left_out) for each in built] == [((), ())] * 4


VALIDATION = {
    "nyc.csv": ("events ~ borough + iid(id)", {"population": "exposure"}),
    "spain.csv": ("obs ~ iid(id)", {"expected": "exp"}),
    "spain_lung_cancer.csv.gz": ("obs ~ iid(id) + rw1(year)", {"expected": "exp", "population": "pop"}),
    "spain_three_cancers.csv.gz": ("observed ~ C(disease) + iid(id)", {"expected": "expected", "area": "id"}),
    "glasgow_pollution.csv": (
        "observed ~ pm10 + jsa + price + iid(id) + rw1(year)",
        {"expected": "expected"},
    ),
    "penn_strata.csv": ("cases ~ race + gender + age + iid(id)", {"population": "population", "area": "id"}),
    "ohio_lung.csv": (
        "cases ~ C(race) + C(gender) + iid(id) + rw1(year)",
        {"population": "population", "area": "id"},
    ),
    "germany_oral_larynx.csv": (
        "observed ~ disease + smoking + iid(id)",
        {"expected": "expected", "area": "id"},
    ),
    "flu_full.csv.gz": ("cases ~ iid(id) + rw1(week)", {"population": "population"}),
    "dengue_sri_lanka.csv": ("cases ~ iid(id) + rw1(week)", {"population": "population"}),
    "newport.csv": ("cases ~ iid(id) + rw1(week)", {"population": "population"}),
}


@pytest.mark.parametrize("name", VALIDATION)
@pytest.mark.slow
def test_validation_tables_reach_the_model_as_they_are(validation, name):
    (formula, options), table = VALIDATION[name], bm.read(validation / name)
    found = bm.Model(formula, table, **options)
    pd.testing.assert_frame_equal(found.data, table[found.data.columns])
    assert found.cautions == found.reading.left_out == ()
