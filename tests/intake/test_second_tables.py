"""A file of populations must hold the same people, for the same time, as the cases."""

import pandas as pd
import pytest

import bayesmap as bm
from tests.intake.samples import areas, model, strata

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")

AGES = ["0-14", "15-64", "65+"]
RATES = dict.fromkeys(AGES, 0.001)


def apart(table):
    return table.drop(columns="population"), table.drop(columns="cases")


@pytest.mark.parametrize(("name", "levels"), [("ano", [2018, 2019, 2020]), ("Monat", [1, 2, 3])])
def test_one_census_is_at_risk_in_each_period(name, levels):
    census = strata("age", AGES)
    table, wanted = (
        census.merge(pd.DataFrame({name: levels}), how="cross"),
        0.003 * census["population"].sum(),
    )
    table["cases"] += table.index % 4
    own = model(table, strata="age", rates=RATES)
    joined = model(apart(table)[0], strata="age", rates=RATES, population=apart(census)[1])
    direct = bm.expected_counts(table, "cases", "population", "age", "id", RATES)
    assert [
        own.outcome.expected.sum(),
        joined.outcome.expected.sum(),
        direct["expected"].sum(),
    ] == pytest.approx([wanted] * 3)
    assert own.cautions == joined.cautions == ()


@pytest.mark.parametrize("chosen", ["year > 2019", "age != '0-14'", "age == '65+'"])
def test_people_are_added_only_over_the_levels_that_the_cases_have(chosen):
    table = strata("age", AGES, year=[2018, 2019, 2020, 2021])
    cases, people = apart(table.query(chosen))[0], apart(table)[1]
    found = model(cases, population=people, sum_over=["age", "year"])
    assert found.reading.population == table.query(chosen)["population"].sum()


def test_a_level_without_any_case_keeps_its_people_if_the_user_says_so():
    cases, people = apart(strata("age", AGES))
    found = model(cases.query("age != '0-14'"), population=people, sum_over="age", absent="zero")
    assert found.reading.population == people["population"].sum()


def test_a_gap_in_the_people_is_not_added_over():
    cases, people = apart(strata())
    with pytest.raises(bm.InputError, match=r"row 3 lacks a level of 'sex'.*--absent zero"):
        model(cases, population=people.drop(index=3), sum_over="sex")


def test_other_labels_in_the_second_table_are_named_with_a_filter_that_works():
    cases, people = apart(strata())
    people = people.replace({"F": "Mujeres", "M": "Hombres"})
    with pytest.raises(bm.InputError, match=r"In the table of population=.*COL!="):
        model(cases, population=people, where="sex=F")
    assert (
        "levels of 'sex' differ"
        in model(cases, population=people, where="sex!=M", sum_over="sex").cautions[0]
    )
    found = model(cases, population=people, where=["sex!=M", "sex!=Hombres"])
    assert list(found.data["population"]) == list(people["population"][::2])


def test_people_without_the_strata_are_refused_by_the_missing_column():
    with pytest.raises(bm.InputError, match="no column 'sex' in the table of population="):
        model(apart(strata())[0], population=apart(areas())[1], strata="sex")


def test_rates_for_another_length_of_time_and_cases_as_people_are_named():
    yearly = {age: 12 * rate for age, rate in RATES.items()}
    assert "same length of time" in model(strata("age", AGES), strata="age", rates=yearly).cautions[0]
    assert "people at risk" in model(areas().eval("population = cases")).cautions[0]


@pytest.mark.parametrize(
    ("name", "levels", "option"),
    [
        ("edad", AGES, "strata"),
        ("edad", ["Menor 1 ano", "1 a 4 anos", "5 e mais"], "sum_over"),
        ("ano", [2019, 2020], "sum_over"),
    ],
)
def test_columns_of_ages_or_years_are_added_up(name, levels, option):
    table = strata(name, levels)
    wide = table.pivot(index="id", columns=name, values="cases").reset_index()
    found = model(wide, wide=True, population=apart(table)[1], **{option: name})
    assert list(found.outcome.expected) == pytest.approx(
        list(model(table, **{option: name}).outcome.expected)
    )
    if name == "edad":
        with pytest.raises(bm.InputError, match=r"each age band.*--strata"):
            model(wide, wide=True)


def test_eurostats_keys_in_one_cell_are_split(tmp_path):
    lines = ["freq,sex,geo\\TIME_PERIOD\t2019 \t2020 ", *(f"A,T,{each}\t3 \t2 " for each in areas()["id"])]
    (tmp_path / "deaths.tsv").write_text("\n".join(lines))
    found = model(bm.read(tmp_path / "deaths.tsv"), "bym2(geo)", wide=True, map_id="id")
    assert (found.reading.cases, found.reading.periods) == (30, 2)
