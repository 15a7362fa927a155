"""The small inputs, each through the command as a newcomer would type it."""

import numpy as np
import pytest

from tests.intake.samples import grid

WONDER = "--map-id id --population Population --formula 'Deaths ~ bym2(`County Code`){}'".format
COUNTS = [12, 20, 9, 15, 30, 14]


def span(model):
    return model.reading.first_period, model.reading.last_period, model.reading.periods


PLAIN = {
    "fit cases_only.csv": "Took 'population' from the map",
    "fit cases_only.csv --population population_only.csv": "from 'population_only.csv'",
    "fit numbered.csv --map feature_ids.geojson": "property 'ID'",
    "fit x.cas --population x.pop": "SaTScan case file",
    "fit six_digits.csv --map map7.geojson": "'990010' to '9900101'",
    "fit no_accents.csv --map accents.geojson": "'DONG LAM' to 'Đông Lâm'",
    "fit state_row.csv": "Left out 1 row of totals",
    "fit unknown_area.csv": "Left out 1 row with 3 cases without an area",
    "fit total_is_a_label.csv": None,
    "fit text_named.xls": "below the table",
    "fit doubled_quotes_title.csv": "above the header",
    "fit plain.csv --map unused_empty.geojson": "without a polygon",
    "fit plain.csv --map map.topo.json": None,
    "fit x.cas --population x.pop --map geobugs.txt": "SaTScan",
    "fit plain.csv --map metres_called_degrees.geojson": "no coordinate system",
}


@pytest.mark.parametrize("text", PLAIN)
def test_a_table_of_100_cases_puts_each_count_in_its_area(command, text):
    ran = command(text)
    model, note = ran.model, PLAIN[text]
    from_the_west = model.graph.geometry.bounds["minx"].to_numpy()[model.row_areas].argsort()
    assert list(model.outcome.counts.observed[from_the_west]) == COUNTS and model.graph.n_links == 10
    assert list(model.data["population"]) == [100_000] * 6 and model.cautions == ()
    assert ran.noted(note) if note else ran.err == ""


def test_cases_in_no_area_and_a_map_in_metres_reach_the_report(command, tmp_path):
    assert command("fit unknown_area.csv --map metres_called_degrees.geojson", fit=True).status == 0
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert (
        "1 row with 3 cases without an area" in report.partition('id="input"')[2].partition("</section>")[0]
    )


def test_a_population_that_is_repeated_for_each_cause_counts_once(command):
    ran = command(f"fit by_cause.txt {WONDER('')} --strata 'Age Group'")
    assert ran.smr == pytest.approx([1] * 6) and list(ran.model.data["Deaths"]) == [120] * 6
    assert list(ran.model.data["Population"]) == [100_000] * 6


def test_a_total_of_both_sexes_is_left_out(command):
    ran = command("fit both_sexes.csv --strata sex")
    assert ran.model.reading.cases == 206 and ran.noted("6 rows of totals", "'Male and female'")


def test_subtotals_are_left_out(command):
    ran = command(f"fit subtotals.txt {WONDER(' + rw1(Year)')}")
    assert (len(ran.model.data), ran.model.reading.cases) == (18, 318)
    assert ran.noted("7 rows of totals") and "count twice" not in ran.err


@pytest.mark.parametrize(
    ("text", "cure", "hidden"),
    [
        (f"fit hidden_rows.txt {WONDER('')}", "--absent suppressed", ["99001", "99005", "99011"]),
        ("fit censored_as_na.csv", "--blank suppressed", ["99005", "99011"]),
    ],
)
def test_hidden_counts_without_a_mark_need_a_flag(command, text, cure, hidden):
    assert command(f"{text} --suppressed 0:9").noted("--suppressed has no effect", cure, kind="Warning")
    model = command(f"{text} --suppressed 0:9 {cure}").model
    counts = model.outcome.counts
    assert list(model.data[model.area][counts.censored]) == hidden and model.cautions == ()
    assert {*zip(counts.low[counts.censored], counts.high[counts.censored], strict=True)} == {(0, 9)}
    assert model.reading.population == 600_000


def test_blanks_for_zero_are_offered_their_flag(command):
    text = "fit blank_zero.csv --formula '`2023` ~ bym2(Kreis)'"
    assert command(text).noted("--blank zero", kind="Warning")
    assert list(command(f"{text} --blank zero").model.data["2023"]) == [0, 2, 0, 1, 3, 0]


def test_a_header_of_two_lines_is_wide(command):
    model = command(
        "fit two_line_header.csv --formula 'n ~ bym2(Kreis)' --time Jahr --wide --blank zero"
    ).model
    assert grid(model).tolist() == [[1, 0, 2, 0, 1, 0], [0, 2, 0, 1, 3, 0]]


@pytest.mark.parametrize(
    ("left", "flags", "wanted"),
    [("`2021`", "", [0, 20, 0, 15, 0, 14]), ("`2022`", "", COUNTS), ("n", "--wide --time ano", None)],
)
def test_dashes_that_the_totals_show_to_be_zeros(command, left, flags, wanted):
    formula = f"--formula '{left} ~ bym2(`Município`)'"
    model = command(f"fit wide_dash.csv --map map7.geojson --map-id id {formula} {flags}").model
    if wanted is None:
        assert grid(model).tolist() == [[0, 20, 0, 15, 0, 14], COUNTS]
    else:
        assert list(model.outcome.counts.observed) == wanted
    assert model.row_names[0] == "Alder"


def test_namesakes_are_told_apart(command):
    flags = "--map namesakes.geojson --formula 'cases ~ bym2(name)'"
    both, west = (command(f"fit {name}.csv {flags}") for name in ("namesakes", "namesakes_west"))
    assert both.smr[::5] == pytest.approx([2.4, 0.4]) and len(both.model.graph) == 6
    assert west.model.graph.neighbours("Alder (West)") == ["Birch"] and west.noted(
        "without data", "Alder (East)"
    )


def test_a_code_for_missing_is_named_above_the_findings(command, tmp_path):
    ran = command("fit sentinel.csv --formula 'cases ~ svi + bym2(id)'", fit=True)
    assert ran.noted("row 6", "-999", "1.73 from the other rows", "code for a missing value", kind="Warning")
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert report.index("hangs on row 6") < report.index('class="headline"') and len(ran.model.cautions) == 1


def test_cases_of_unknown_age_count_in_their_area(command):
    ran = command("fit unknown_age.csv --strata age")
    assert list(ran.model.data["cases"]) == [60, 60, 60, 60, 66, 60] and ran.noted("6 cases in row 13")
    assert list(ran.model.outcome.expected) == pytest.approx([61] * 6)


REFUSED = {
    "fit excel_ages.csv --strata age": ("'5-9' and '10-14'", "'05-Sep' and 'Oct-14'"),
    "fit by_age.csv --strata age --rates rates_other_ages.csv": ("age bands differ",),
    "surveil cumulative.csv --time date --cases cases": ("--cumulative", "--no-cumulative"),
    "surveil stray_date.csv --time date": ("row 201", "--as-of 2024-W10"),
    "surveil repeated_case.csv --time date": ("'case_id'", "'179'", "--duplicates drop", "--duplicates keep"),
    "surveil utc_list.csv --time date": ("--timezone",),
    "surveil utc_months.csv --time month --cases cases": ("--timezone",),
    "surveil cal_week_table.csv --cases cases": ("2025-W01", "--week-year calendar"),
    "surveil daily_then_weekly.csv --time date --cases cases": ("spacing", "changes", "--period week"),
    "surveil wide_dates.csv": ("table is wide", "--wide"),
    "surveil mmwr_53_weeks.csv --cases cases": ("--weeks mmwr",),
    "surveil mmwr_52_weeks.csv --cases cases": ("--weeks mmwr",),
    "surveil count_column.csv --time date --cases count": ("'sex'", "--sum-over", "--where"),
}


@pytest.mark.parametrize("text", REFUSED)
def test_two_readings_are_refused_with_the_flag_for_each(command, text):
    assert command(text).refused(*REFUSED[text])


#: The first and last period, their number, and the cases.
READ = {
    "fit year_month.csv --formula 'cases ~ bym2(id) + rw1(month)'": ("2023-07", "2024-06", 12, 1944),
    "fit year_month.csv --formula 'cases ~ bym2(id) + rw1(t)' --time month,year": (
        "2023-07",
        "2024-06",
        12,
        1944,
    ),
    "fit month_label.csv --time month": ("2020-01", "2020-03", 3, 300),
    "surveil year_week.csv --cases cases --time YEAR,WEEK": ("2023-W09", "2024-W08", 52, 3220),
    "surveil repeated_case.csv --time date --duplicates drop": ("2024-W01", "2024-W10", 10, 180),
    "surveil repeated_case.csv --time date --duplicates keep": ("2024-W01", "2024-W10", 10, 192),
    "surveil stray_date.csv --time date --as-of 2024-W49": ("2024-W01", "2024-W49", 49, 201),
    "surveil utc_months.csv --time month --cases cases --timezone Europe/Berlin": (
        "2024-01",
        "2024-12",
        12,
        1480,
    ),
    "surveil wide_dates.csv --wide": ("2024-01-13", "2024-01-24", 12, 432),
    "surveil mmwr_53_weeks.csv --cases cases --weeks mmwr": ("2025-W45", "2026-W03", 12, 720),
    "surveil mmwr_52_weeks.csv --cases cases --weeks mmwr": ("2026-W45", "2027-W04", 12, 720),
    "surveil serial_dates.csv --time date": ("2024-W01", "2024-W10", 10, 180),
    "surveil short_years.csv --cases cases": ("2024-01-06", "2024-02-24", 8, 1000),
}


@pytest.mark.parametrize("text", READ)
def test_periods_lie_on_the_calendar(command, text):
    model = command(text).model
    assert (*span(model), grid(model).sum()) == READ[text] and grid(model).shape == (READ[text][2], 6)


#: The latest period, its counts, and the alarms.
WATCHED = {
    "year_week.csv --cases cases": ("2024-W08", [11, 9, 10, 11, 60, 10], ["Elm"]),
    "cumulative.csv --time date --cases cases --cumulative": (
        "2024-03-18",
        [10, 10, 10, 10, 60, 10],
        ["Elm"],
    ),
    "list.csv --map nested.geojson --time date": ("2024-W10", [20] * 6, []),
    "stray_date.csv --time date --as-of 2024-03-10": ("2024-W10", [3, 3, 3, 3, 23, 3], ["Elm"]),
    "namesakes_list.csv --map namesakes.geojson --area name --time date": (
        "2024-W08",
        [20, 20, 20, 20, 20, 50],
        ["Alder (East)"],
    ),
    "utc_list.csv --time date --timezone Europe/Berlin": ("2024-W08", [10, 10, 10, 10, 40, 10], ["Elm"]),
    "cal_week_table.csv --cases cases --week-year calendar": ("2025-W01", [20, 20, 20, 20, 60, 20], ["Elm"]),
    "daily_then_weekly.csv --time date --cases cases --period week": ("2024-W08", [35] * 6, []),
    "count_column.csv --time date --cases count --period week": (
        "2024-W08",
        [20, 20, 20, 20, 100, 20],
        ["Elm"],
    ),
    "flare_after_zeros.csv --cases cases": ("2024-W12", [0, 0, 0, 0, 8, 0], ["Elm"]),
    "weekly.csv --map compact.geojson --cases cases": ("2024-W12", [11, 9, 10, 11, 9, 10], []),
    "mmwr_53_weeks.csv --cases cases --weeks mmwr --as-of 202553": ("2025-W53", [11, 9, 10, 11, 9, 10], []),
}


@pytest.mark.parametrize("text", WATCHED)
@pytest.mark.slow
def test_the_right_areas_alarm(command, text):
    ran = command(f"surveil {text}", fit=True)
    assert (ran.summary["period"], list(grid(ran.model)[-1]), ran.alarms) == WATCHED[text]
    assert not np.isnan(grid(ran.model)).any() and ran.model.cautions == ()
