"""The options for reading a download, in Python, with other names and languages than the small inputs have."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import bayesmap as bm
from tests.intake.samples import (
    ELM,
    FIR,
    IDS,
    MAP,
    NAMES,
    WEEKS,
    areas,
    counts,
    crossed,
    days,
    grid,
    line_list,
    model,
    running,
    said,
    strata,
    watched,
)

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")

TRUTH = counts()["cases"].to_numpy().reshape(12, 6)


@pytest.mark.parametrize("header", ["{}", "Fälle {}", "X{}", "{} (casos)", 2000])
def test_a_wide_table_takes_the_names_in_the_formula(header):
    years = counts([2019, 2020, 2021], "year")
    table = years.pivot(index="id", columns="year", values="cases")
    table = table.rename(
        columns=lambda year: header.format(year) if isinstance(header, str) else year
    ).reset_index()
    with pytest.raises(bm.InputError, match="table is wide"):
        model(table, "bym2(id) + rw1(anno)", "casi")
    found = model(table, "bym2(id) + rw1(anno)", "casi", wide=True)
    assert list(grid(found).ravel()) == list(years["cases"]) and found.reading.first_period == "2019"


def test_a_wide_tables_cases_of_unknown_year_are_counted_as_left_out():
    table = counts([2019, 2020], "year").pivot(index="id", columns="year", values="cases")
    table = table.assign(Ignorado=[0, 2, 0, 0, 1, 0]).assign(Soma=lambda rows: rows.sum(axis=1))
    read = model(table.reset_index(), wide=True).reading
    assert read.left_out == ("3 cases in column 'Ignorado'",) and read.cases == table["Soma"].sum() - 3


def test_a_wide_table_may_hold_its_populations_and_have_the_year_in_rows():
    years = counts([2019, 2020], "year", people=np.arange(1, 13) * 10_000)
    table = years.pivot(index="id", columns="year", values=["cases", "population"])
    table.columns = [f"{stem}_{year}" for stem, year in table.columns]
    found = model(table.reset_index(), wide=True, time="year").data.sort_values(["year", "id"])
    assert (
        found[["cases", "population"]].to_numpy().tolist()
        == years[["cases", "population"]].to_numpy().tolist()
    )
    months = crossed(ano=[2022, 2023], id=IDS).assign(Jan=3, Fev=1, Mar=2, Abr=1, Mai=3, Jun=2)
    found = model(months, wide=True, time=["ano", "mes"])
    assert (found.reading.first_period, found.reading.last_period, found.reading.cases) == (
        "2022-01",
        "2023-06",
        144,
    )


@pytest.mark.parametrize(
    "where",
    [
        "SEX = f",
        ["sex!=M", "sex!=X"],
        {"sex": "F"},
        {"sex": ["F"], "year": [2020.0]},
        ["sex==F", "year=2020"],
    ],
)
def test_a_filter_keeps_the_users_row_numbers(where):
    table = strata("sex", "MFX").assign(year=2020)
    assert list(model(table, where=where).data["cases"]) == list(table["cases"][1::3])
    table.loc[16, "cases"] = -1
    with pytest.raises(bm.InputError, match=r"row 17 \(id '99011'\)"):
        model(table, where=where)


def test_a_filter_applies_to_the_population_file_too(tmp_path):
    table = strata()
    table[["id", "sex", "population"]].rename(columns={"id": "GEO", "population": "OBS_VALUE"}).to_csv(
        tmp_path / "people.csv", index=False
    )
    cases = table[["id", "sex", "cases"]]
    found = model(cases, population=tmp_path / "people.csv", where="sex=M")
    assert list(found.data["population"]) == list(table["population"][1::2])
    summed = model(cases, population=str(tmp_path / "people.csv"), sum_over="sex")
    assert summed.reading.population == table["population"].sum()
    with pytest.raises(bm.InputError, match=r"several values.*'sex'.*--sum-over"):
        model(areas()[["id", "cases"]], population=tmp_path / "people.csv")


def test_yearly_populations_meet_weeks_and_strata():
    weeks = ["2020-W52", "2020-W53", "2021-W01", "2021-W02"]
    people = crossed(rok=[2020, 2021], id=[*IDS, "elsewhere"]).assign(population=np.arange(14) + 1_000)
    found = watched(counts(weeks).drop(columns="population"), population=people)
    assert list(found.data["population"][found.data["id"] == ELM]) == [1004, 1004, 1011, 1011]
    table = strata("age", ["0-64", "65+"])
    tally = table.assign(cases=table["cases"].mask(table.index == 3, 0))
    found = model(
        tally.query("cases > 0")[["id", "age", "cases"]], strata="age", population=table, absent="zero"
    )
    pd.testing.assert_frame_equal(found.data, model(tally, strata="age").data, check_dtype=False)


def test_the_maps_population_is_not_each_stratums():
    with pytest.raises(bm.InputError, match="population of each stratum"):
        model(strata().drop(columns="population"), strata="sex")


def test_covariates_come_from_a_second_table_or_the_map_also_where_there_is_no_count():
    poverty = pd.DataFrame({"kod": IDS[::-1], "bieda": [6.0, 5, 4, 3, 2, 1]})
    drawn = MAP.assign(bieda=[1.0, 2, 3, 4, 5, 6])
    ways = {"join": poverty}, {"map": drawn}, {"map": None, "graph": bm.Graph.from_polygons(drawn, id="id")}
    for options in ways:
        found = model(areas()[1:], "bieda + bym2(id)", **options)
        assert (
            list(found.coefficients.design[:, 0]) == [2, 3, 4, 5, 6, 1] and found.outcome.counts.missing[-1]
        )
    with pytest.raises(bm.InputError, match=r"row 6 \(id '99011'\), 'bieda' is missing in the table"):
        model(areas(), "bieda + bym2(id)", join=poverty[1:])


@pytest.mark.parametrize(
    ("gap", "ends"), [("zero", (0, 0)), ("suppressed", (1, 4)), ("missing", (np.nan,) * 2)]
)
@pytest.mark.parametrize("option", ["blank", "absent"])
@pytest.mark.parametrize("build", [lambda data, **more: model(data, time="week", **more), watched])
def test_a_gap_stands_for_what_the_user_says(build, option, gap, ends):
    table = counts()
    is_gap = (table["id"] == FIR) | (table["week"] == WEEKS[3])
    table = table[~is_gap] if option == "absent" else table.assign(cases=table["cases"].mask(is_gap))
    found = build(table, **{option: gap}, suppressed=(1, 4) if gap == "suppressed" else None)
    gaps = (found.data["id"] == FIR) | (found.data["week"] == WEEKS[3])
    ranges = np.column_stack([found.outcome.counts.low, found.outcome.counts.high])[gaps]
    np.testing.assert_array_equal(ranges, [ends] * 17)
    assert set(found.data["population"]) == {100_000}


def test_days_without_a_row_make_no_silently_short_week():
    daily = counts(days("2024-01-01", 28), "date", rate=2)
    tally = daily.query("cases > 0")
    with pytest.raises(bm.InputError, match="--absent"):
        watched(tally, time="date", period="week")
    assert grid(watched(tally, time="date", period="week", absent="zero")).sum() == daily["cases"].sum()
    assert np.isnan(grid(watched(daily.drop(index=7), time="date", period="week"))).sum() == 1


def test_days_that_no_area_has_are_named_unless_they_are_weekends():
    daily = counts(days("2024-01-01", 56), "date")
    (caution,) = watched(daily.query("date != '2024-02-21'"), time="date", period="week").cautions
    assert "2024-W08" in caution and "--absent zero" in caution
    weekdays = daily[pd.to_datetime(daily["date"]).dt.day_of_week < 5]
    assert watched(weekdays, time="date", period="week").cautions == ()


def test_cases_and_tests_are_not_added_up_in_silence():
    table = pd.concat([counts(rate=rate).assign(mesure=name) for name, rate in (("cas", 20), ("tests", 300))])
    found = watched(table.drop(columns="population"), period="week")
    assert "'tests' always has more" in found.cautions[0] and not said(found, "no effect")


@pytest.mark.parametrize("name", ["2024-W13 (provisional)", "2024-W13 vorläufig"])
def test_a_wide_tables_column_that_is_not_read_is_named(name):
    table = counts().pivot(index="id", columns="week", values="cases").reset_index()
    assert name in watched(table.assign(**{name: 50}), wide=True).cautions[0]
    assert watched(table.assign(pop_2020=1), wide=True).cautions == ()


@pytest.mark.parametrize(
    "numbers",
    [[*range(27, 53), *range(1, 27)], [3, 2, 1, *range(12, 3, -1)], [*range(1, 11), *range(40, 53)]],
)
def test_numbers_that_pass_a_new_year_need_their_year(numbers):
    table = counts(numbers)
    wide = table.pivot(index="id", columns="week", values="cases")[numbers].reset_index()
    for data, options in (table, {}), (wide, {"wide": True}):
        with pytest.raises(bm.InputError, match=r"--time YEAR,WEEK.*--week-year iso"):
            watched(data, **options)
    assert not said(watched(table, week_year="iso"), "no effect")


@pytest.mark.parametrize("first", [23, 2566])
def test_short_and_buddhist_years_beside_their_weeks(first):
    table = counts([50, 51, 52, 1, 2]).assign(year=lambda rows: first + (rows["week"] < 9))
    found = watched(table, time=["year", "week"]).reading
    assert (found.first_period, found.last_period) == ("2023-W50", "2024-W02")


def test_midnights_in_utc_without_a_mark_follow_the_zone_that_is_given():
    stamps = [f"{day} 18:30:00" for day in days("2023-12-31", 5, 7)]
    assert watched(counts(stamps), timezone="Asia/Kolkata").reading.first_period == "2024-01-01"


def test_a_small_count_that_is_added_to_a_suppressed_one_stays_hidden():
    def published(small):
        table = strata(week=WEEKS).astype({"cases": object})
        table.loc[:1, "cases"] = [small, "<5"]
        return watched(table, sum_over="sex", hide_below=5).data

    pd.testing.assert_frame_equal(published(1), published(4))
    assert published(3)["cases"][0] == "1 to 8"


def test_copies_are_dropped_or_added_only_on_request():
    table = pd.concat([counts(), counts().tail(6)]).drop(columns="population")
    with pytest.raises(bm.InputError, match=r"--duplicates drop.*--duplicates keep"):
        watched(table)
    assert (grid(watched(table, duplicates="drop")) == TRUTH).all()
    assert (grid(watched(table, duplicates="keep"))[-1] == 2 * TRUTH[-1]).all()
    with pytest.raises(bm.InputError, match="not copies"):
        watched(table.assign(cases=np.arange(len(table)) % 7), duplicates="drop")


@pytest.mark.parametrize(
    "spell", ["{0} {1}", "{1} ({0})", "{0} - {1}", "[{0}] {1}", "0500000US{0}", "{0}7", "{1}"]
)
def test_a_code_is_found_beside_its_name_or_check_digit(spell):
    table = areas()[::-1].drop(columns="name")
    found = model(table.assign(id=[spell.format(each, NAMES[each]) for each in table["id"]]))
    assert found.row_names == list(NAMES.values())[::-1] and (
        said(found, "Matched 6") or said(found, "Joined")
    )


def test_smaller_areas_are_not_taken_for_codes_with_a_check_digit():
    with pytest.raises(bm.InputError, match="not in the map"):
        model(pd.concat([areas().assign(id=[each + digit for each in IDS]) for digit in "12"]))


@pytest.mark.parametrize("label", [None, "Unbekannt", "不明", "99999", "-1", "990000 Município ignorado"])
def test_rows_for_an_unknown_area_are_counted_and_left_out(label):
    cases = line_list().drop(columns="name")
    cases.loc[:19, "id"] = label
    found = watched(cases, cases=None, time="date")
    assert grid(found).sum() == len(cases) - 20 and found.reading.left_out[0].startswith("20 rows")


@pytest.mark.parametrize(("label", "n_rows"), [("99013", 20), ("Elm", 20), (None, 900)])
def test_other_rows_off_the_map_need_the_users_word(label, n_rows):
    cases = line_list().drop(columns="name")
    cases.loc[: n_rows - 1, "id"] = label
    with pytest.raises(bm.InputError, match="--drop-unmatched"):
        watched(cases, cases=None, time="date")
    found = watched(cases, cases=None, time="date", drop_unmatched=True)
    assert found.reading.cases == len(cases) - n_rows and said(found, "% of the cases") == (n_rows > 20)


def test_districts_numbered_within_their_province_are_not_dissolved():
    drawn = MAP.assign(id=["1", "2", "3"] * 2, provincia=["N"] * 3 + ["S"] * 3)
    found = model(areas()[:3].drop(columns="name").assign(id=["1", "2", "3"], provincia="S"), map=drawn)
    assert found.row_names[:3] == ["Damson", "Elm", "Fir"] and len(found.graph) == 6


def test_namesakes_that_the_data_cannot_tell_apart_are_refused():
    drawn = MAP.assign(nom=[*"ABCDE", "A"], département=["Ain"] * 3 + ["Var"] * 3).drop(columns="population")
    table = areas()[:5].assign(nom=[*"ABCDE"])[["nom", "cases", "population"]]
    with pytest.raises(bm.InputError, match=r"both called 'A'.*--dissolve"):
        model(table, "bym2(nom)", map=drawn)
    assert len(model(table, "bym2(nom)", map=drawn, dissolve=True).graph) == 5


@pytest.mark.parametrize(
    "option",
    [
        {"suppressed": (1, 4)},
        {"blank": "zero"},
        {"absent": "zero"},
        {"where": "name!=Oak"},
        {"sum_over": "name"},
        {"totals": True},
        {"repeated_population": True},
        {"duplicates": "drop"},
        {"duplicates": "keep"},
        {"drop_unmatched": True},
        {"dissolve": True},
        {"connect_islands": True},
        {"period": "week"},
        {"timezone": "Europe/Paris"},
        {"join": areas()},
    ],
    ids=lambda option: next(iter(option)),
)
def test_an_option_without_effect_says_so(option):
    for found in model(counts(), time="week", **option), watched(counts(), **option):
        assert said(found, "no effect") and (grid(found) == TRUTH).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"blank": "nought"}, "cannot be 'nought'"),
        ({"absent": "suppressed"}, "--suppressed LOW:HIGH"),
        ({"cumulative": True}, "--time"),
        ({"where": "name"}, "COL=VALUE"),
        ({"where": "name=Elmm"}, "Did you mean 'Elm'"),
        ({"where": "nome=Elm"}, "no column 'nome'"),
        ({"wide": True}, "not wide"),
        ({"sum_over": "id"}, "cannot be added over"),
        ({"join": 3}, "a table or the path"),
        ({"map": areas()}, "polygons"),
    ],
)
def test_a_faulty_option_is_explained(options, words):
    with pytest.raises(bm.InputError, match=words):
        model(areas(), **options)


def test_polars_frames_and_a_column_called_dot(tmp_path):
    table = areas().assign(**{".": [1.0, 3, 2, 5, 4, 6]})
    fit = model(pl.from_pandas(table), "`.` + bym2(id)").fit("laplace", seed=1)
    assert list(bm.load(fit.save(tmp_path / "fit.nc")).risk()["observed"]) == list(table["cases"])
    assert (grid(watched(pl.from_pandas(counts()).lazy())) == TRUTH).all()
    assert len(bm.expected_counts(pl.from_pandas(strata()), "cases", "population", "sex", "id")) == 6


def test_the_users_table_is_left_as_it_was():
    table = running(counts()).drop(index=70).astype({"cases": float})
    before = table.copy()
    watched(table, cumulative=True, absent="zero", where="week!=2024-W01")
    pd.testing.assert_frame_equal(table, before)
