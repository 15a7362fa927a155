"""Rows that add up others, and populations that are repeated, whatever they are called."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import bayesmap as bm
from tests.intake.samples import (
    ALDER,
    FILES,
    IDS,
    MAP,
    WEEKS,
    areas,
    counts,
    grid,
    model,
    said,
    strata,
    watched,
)

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")

FIGURES = ["cases", "population"]


def with_total(table, column, label, levels=None):
    parts = table if levels is None else table[table[column].isin(levels)]
    keys = [name for name in table if name not in (column, *FIGURES)]
    total = parts.groupby(keys, as_index=False, dropna=False)[FIGURES].sum().assign(**{column: label})
    return pd.concat([total, table], ignore_index=True).sample(frac=1, random_state=0)


def by_id(found):
    return found.data.sort_values(found.key_columns, ignore_index=True)


@pytest.mark.parametrize("label", ["Ambos sexos", "Ensemble", "T", "男女計", "Kaikki", 0, None])
@pytest.mark.parametrize(
    ("right", "options"),
    [("bym2(id)", {"strata": "sexo"}), ("sexo + bym2(id)", {}), ("bym2(id)", {"sum_over": "sexo"})],
)
def test_a_total_level_is_known_by_its_sum(label, right, options):
    sound = strata("sexo", ["H", "M"])
    found = model(with_total(sound, "sexo", label), right, **options)
    pd.testing.assert_frame_equal(
        by_id(found), by_id(model(sound, right, **options))[found.data.columns], check_dtype=False
    )
    assert said(found, "Left out 6 rows of totals") and found.reading.cases == sound["cases"].sum()


def test_margins_and_subtotals_of_several_columns():
    sound = strata("âge", ["enfants", "jeunes", "adultes", "aînés"], sexe=["F", "H"], an=[2020, 2021])
    table = with_total(with_total(sound, "âge", "tous"), "âge", "mineurs", ["enfants", "jeunes"])
    table = with_total(with_total(table, "sexe", "E"), "an", "2020 et 2021")
    options = {"strata": ["âge", "sexe"], "time": "an"}
    pd.testing.assert_frame_equal(
        by_id(model(table, **options)), by_id(model(sound, **options)), check_dtype=False
    )


@pytest.mark.parametrize("where", [None, "age!=young"])
def test_nested_subtotals_without_labels_are_found_also_behind_a_filter(where):
    sound = strata("sex", age=["young", "middle", "old"]).eval("cases = cases * (1 + 5 * (age == 'old'))")
    sums = [sound.groupby(keys, as_index=False)[FIGURES].sum() for keys in (["id", "age"], "id")]
    options = {"strata": ["age", "sex"], "where": where}
    pd.testing.assert_frame_equal(
        model(pd.concat([sound, *sums]), **options).data, model(sound, **options).data
    )


def test_a_filter_may_choose_a_subtotal_in_place_of_its_parts():
    sound = strata("ikä", "abcd")
    table = with_total(with_total(sound, "ikä", "Yhteensä"), "ikä", "nuoret", ["a", "b"])
    found = model(table, strata="ikä", where={"ikä": ["nuoret", "c", "d"]})
    assert found.reading.cases == sound["cases"].sum()
    found = model(table, strata="ikä", where=["ikä!=a", "ikä!=nuoret"])
    assert found.reading.cases == sound["cases"][sound["ikä"] != "a"].sum()


@pytest.mark.parametrize(
    "levels",
    [["0-39", "40-64", "65+", "85+"], ["Y0-39", "Y40-64", "Y_GE65", "Y_GE85"], ["x", "y", "C00-C97", "C18"]],
)
def test_a_range_that_holds_another_level_is_refused(levels):
    table = strata("group", levels)
    table.loc[table["group"] == levels[-1], FIGURES] //= 5
    with pytest.raises(bm.InputError, match=r"holds.*--where.*--no-totals"):
        model(table, sum_over="group")
    assert model(table, sum_over="group", totals=False).reading.cases == table["cases"].sum()


def test_codes_of_different_chapters_do_not_overlap():
    table = strata("group", ["I00-I99", "J09-J18", "C18"])
    table.loc[table["group"] != "I00-I99", "cases"] //= 2
    assert model(table, sum_over="group").reading.cases == table["cases"].sum()


def test_a_total_beside_only_some_of_its_parts_is_named():
    table = with_total(strata(), "sex", "Ambos").query("sex != 'M'")
    assert "'Ambos' always has more" in model(table, sum_over="sex").cautions[0]


def test_expected_counts_and_surveillance_leave_totals_out_too():
    sound = strata("Geschlecht", ["w", "m"])
    found, wanted = (
        bm.expected_counts(each, "cases", "population", "Geschlecht", "id").sort_values(
            "id", ignore_index=True
        )
        for each in (with_total(sound, "Geschlecht", "zusammen"), sound)
    )
    pd.testing.assert_frame_equal(found, wanted)
    weekly = strata("Geschlecht", ["w", "m"], week=WEEKS)
    found = watched(with_total(weekly, "Geschlecht", "zusammen"), sum_over="Geschlecht")
    assert grid(found).sum() == weekly["cases"].sum()


@pytest.mark.parametrize("fault", ["unknown sex", "suppressed", "rounded"])
def test_a_total_need_not_add_up_exactly(fault):
    table = with_total(strata(), "sex", "B").astype({"cases": object})
    if fault == "unknown sex":
        table.loc[table["sex"] == "B", "cases"] += 2
    elif fault == "suppressed":
        table.loc[(table["sex"] == "F") & (table["id"] == ALDER), "cases"] = "*"
    else:
        table["cases"] = [5 * round(each / 5) for each in table["cases"]]
    found = model(table, strata="sex", suppressed=(0, 99) if fault == "suppressed" else None)
    assert found.reading.population == strata()["population"].sum() and found.reading.rows == 12


def test_a_sum_that_could_be_chance_is_refused_until_the_user_says():
    table = strata("group", "abc").assign(cases=[10, 10, 20] * 6, population=[250, 250, 500] * 6)
    with pytest.raises(bm.InputError, match=r"'group' is 'c'.*--totals.*--no-totals"):
        model(table, strata="group")
    assert [model(table, strata="group", totals=each).reading.cases for each in (True, False)] == [120, 240]


def test_a_total_without_its_parts_is_refused():
    table = with_total(strata(), "sex", "B").query("id != @ALDER or sex == 'B'")
    with pytest.raises(bm.InputError, match=r"has no parts.*--where"):
        model(table, strata="sex")


@pytest.mark.parametrize(
    "labels",
    [
        {"id": ["99100", "99200"]},
        {"id": [None, None], "land": ["West", "Ost"]},
        {"id": ["Région ouest", "Région est"]},
    ],
    ids=["codes", "a column", "position"],
)
def test_rows_for_regions_and_the_whole_country_are_left_out(labels):
    sound = areas().drop(columns="name").assign(land=["West"] * 3 + ["Ost"] * 3)
    regions = sound.groupby("land", sort=False)[FIGURES].sum().reset_index(drop=True).assign(**labels)
    whole = sound[FIGURES].sum().to_frame().T.assign(id="ALL")
    table = pd.concat([whole, regions[:1], sound[:3], regions[1:], sound[3:]])
    found = model(table)
    assert list(found.data["cases"]) == list(sound["cases"]) and said(found, "3 rows of totals over several")


def test_a_national_row_in_each_week_may_hold_cases_of_no_area():
    sound = counts()[["id", "week", "cases"]]
    table = pd.concat([sound, pd.DataFrame({"id": "Sin asignar", "week": WEEKS, "cases": 2})])
    table = pd.concat([table, table.groupby("week", as_index=False)["cases"].sum().assign(id="Nacional")])
    found = watched(table)
    assert grid(found).sum() == sound["cases"].sum() and said(found, "24 cases in no area", "Sin asignar")


def test_a_mistyped_area_is_no_total():
    with pytest.raises(bm.InputError, match="not in the map: '99999x'"):
        model(areas().assign(cases=[5, 7, 12, 9, 9, 9]).replace(IDS[2], "99999x"))


def test_parent_areas_with_their_own_rows():
    nested, sound = bm.read(FILES / "nested.geojson"), areas().drop(columns="name")
    sums = sound.groupby(np.repeat(["W", "E"], 3))[FIGURES].sum().rename_axis("id").reset_index()
    found = model(pd.concat([sums, sound]), map=nested)
    assert found.graph.ids == IDS and found.reading.cases == sound["cases"].sum()
    larger = pd.concat([sums.assign(cases=sums["cases"] + 9), sound])
    with pytest.raises(bm.InputError, match=r"covers '99001'.*--totals.*--no-totals|covers '99007'"):
        model(larger, map=nested)
    assert [len(model(larger, map=nested, totals=each).graph) for each in (True, False)] == [6, 8]


def test_parents_without_data_leave_a_graph_that_was_made_beforehand():
    graph = bm.Graph.from_polygons(bm.read(FILES / "nested.geojson"), id="id")
    assert model(areas(), graph=graph, map=None).graph == bm.Graph.from_polygons(MAP, id="id")


def test_other_overlaps_are_named():
    moved = gpd.GeoDataFrame(
        MAP.drop(columns="geometry"), geometry=[MAP.translate(0.4).iloc[0], *MAP.geometry[1:]]
    )
    assert said(model(areas(), map=moved), "1 pair of areas that overlap", "'99001' and '99003'")


def by_cause(causes):
    """The same people for each cause, which share out the cases."""
    sound = strata("edad", ["joven", "mayor"])
    table = sound.loc[sound.index.repeat(len(causes))].assign(causa=causes * len(sound))
    table["cases"] = np.random.default_rng(0).poisson(10, len(table))
    return table, sound


@pytest.mark.parametrize("ragged", [False, True])
def test_a_repeated_population_counts_once(ragged):
    table, sound = by_cause(["Neoplasias", "Circulatorio", "Externas"])
    table = table[np.arange(len(table)) % 4 > 0] if ragged else table
    found = model(table, strata="edad")
    summed = table.groupby(["id", "edad"], as_index=False).agg({"cases": "sum", "population": "first"})
    pd.testing.assert_frame_equal(found.data, model(summed, strata="edad").data, check_dtype=False)
    assert found.reading.population == sound["population"].sum()
    rates = {"joven": 0.001, "mayor": 0.002}
    direct = (
        bm.expected_counts(each, "cases", "population", "edad", "id", rates) for each in (table, summed)
    )
    pd.testing.assert_frame_equal(*direct)


def test_two_levels_with_one_population_read_both_ways():
    table, sound = by_cause(["a", "b"])
    with pytest.raises(bm.InputError, match=r"--repeated-population.*--no-repeated-population"):
        model(table, strata="edad")
    people = [
        model(table, strata="edad", repeated_population=each).reading.population for each in (True, False)
    ]
    assert people == [sound["population"].sum(), 2 * sound["population"].sum()]


def test_one_slip_in_a_repeated_population_does_not_multiply_it():
    table, sound = by_cause(["a", "b", "c"])
    table.iloc[4, table.columns.get_loc("population")] += 3
    with pytest.raises(bm.InputError, match=r"nearly always.*--repeated-population"):
        model(table, strata="edad")
    assert (
        model(table, strata="edad", repeated_population=True).reading.population
        == sound["population"].sum() + 1
    )


def test_people_add_up_over_sexes_but_not_over_causes_or_days():
    days = pd.date_range("2024-01-01", periods=28).strftime("%Y-%m-%d")
    table = strata("kön", "KM", datum=days, orsak=["x", "y", "z"])
    table["population"] = table.groupby(["id", "kön"])["population"].transform("first")
    found = watched(table, time="datum", period="week")
    assert found.reading.population == table.drop_duplicates(["id", "kön"])["population"].sum()
    assert grid(found).sum() == table["cases"].sum()
