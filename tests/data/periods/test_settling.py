import datetime
import time as clock
from pathlib import Path

import epiweeks
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmap as bm
from bayesmap.data.columns import Rows
from bayesmap.data.periods.dates import period_headers
from bayesmap.data.periods.indexing import parse_periods
from bayesmap.data.periods.settling import settle_periods

FILES = Path(__file__).parents[2] / "inputs" / "files"
seeded = settings(max_examples=40, derandomize=True, deadline=None)


def settle(table, time="when", notes=None, **options):
    time, area = time.split(","), "id" if "id" in table else None
    spare = [name for name in table if name not in (*time, "id", "cases")]
    options = dict.fromkeys(["weeks", "week_year", "timezone", "period"]) | {"listed": False} | options
    notes = [] if notes is None else notes
    return settle_periods(table, time, area=area, spare=spare, rows=Rows(table, area), notes=notes, **options)


def labels(table, time="when", notes=None, **options):
    """Each row's period by the calendar's name for it."""
    column = settle(table, time, notes, **options)
    assert column.index.equals(table.index)
    periods = parse_periods(column, Rows(table), [], weeks=options.get("weeks"))
    return [str(each) for each in periods.calendar.labels(0, periods.n_periods)[periods.codes]]


def one(values, name="when"):
    """A column under an index that is no help in finding rows."""
    return pd.DataFrame({name: values}).set_axis([7] * len(values))


def panel(order="time", **columns):
    table = pd.DataFrame(columns).merge(pd.DataFrame({"id": ["a", "b", "c"]}), how="cross")
    if order == "shuffled":
        return table.sample(frac=1, random_state=1)
    return table.sort_values("id", kind="stable") if order == "area" else table


def days(start, n, frequency="D"):
    return list(pd.date_range(start, periods=n, freq=frequency).strftime("%Y-%m-%d"))


def assert_untouched(table, time="when", **options):
    notes = []
    pd.testing.assert_series_equal(settle(table, time, notes, **options), table[time])
    assert notes == []


@pytest.mark.parametrize(
    ("name", "time", "options", "refusal", "first", "last", "n"),
    [
        ("year_week", "WEEK", {}, None, "2023-W09", "2024-W08", 52),
        ("year_week", "WEEK,YEAR", {}, None, "2023-W09", "2024-W08", 52),
        ("year_month", "month", {}, None, "2023-07", "2024-06", 12),
        ("mmwr_53_weeks", "week", {"weeks": "mmwr"}, "--weeks mmwr", "2025-W45", "2026-W03", 12),
        ("mmwr_52_weeks", "week", {"weeks": "mmwr"}, "--weeks mmwr.*--weeks iso", "2026-W45", "2027-W04", 12),
        ("cal_week_table", "week", {"week_year": "calendar"}, "Is that 2025-W01", "2024-W46", "2025-W01", 8),
        ("cal_week_table", "week", {"week_year": "iso"}, "--week-year iso", "2024-W01", "2024-W52", 8),
        (
            "utc_list",
            "date",
            {"timezone": "Europe/Berlin"},
            "--timezone NAME",
            "2024-01-01",
            "2024-02-23",
            40,
        ),
        ("utc_months", "month", {"timezone": "Europe/Berlin"}, "--timezone NAME", "2024-01", "2024-12", 12),
        ("utc_months", "month", {"timezone": "UTC"}, "--timezone UTC", "2023-12", "2024-11", 12),
        ("short_years", "week", {}, None, "2024-01-06", "2024-02-24", 8),
        ("month_label", "month", {}, None, "2020-01", "2020-03", 3),
        ("serial_dates", "date", {"listed": True}, None, "2024-01-01", "2024-03-06", 30),
        (
            "daily_then_weekly",
            "date",
            {"period": "week"},
            "spacing.*--period week",
            "2024-W01",
            "2024-W08",
            8,
        ),
        ("daily_then_weekly", "date", {"period": "day"}, "--period day", "2024-01-01", "2024-02-25", 32),
        ("count_column", "date", {"period": "week"}, None, "2024-W01", "2024-W08", 8),
    ],
)
def test_downloads(name, time, options, refusal, first, last, n):
    table = pd.read_csv(FILES / f"{name}.csv")
    found = labels(table, time, **options)
    assert (min(found), max(found), len(set(found))) == (first, last, n)
    if refusal:
        with pytest.raises(bm.InputError, match=refusal):
            labels(table, time)


# Two columns

WEEKS = {"Meldejahr": [2023] * 3 + [2024] * 2, "KW": [50, 51, 52, 1, 2]}
TURN = ["2023-W50", "2023-W51", "2023-W52", "2024-W01", "2024-W02"]


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (WEEKS, TURN),
        ({"év": [2023.0] * 3 + [2024.0] * 2, "hét": ["50", "51", "52", "01", "02"]}, TURN),
        ({"saison": ["2023/24"] * 5, "s": ["S50", "S51", "S52", "S01", "S02"]}, TURN),
        ({"x": ["2023-2024"] * 5, "month": [50, 51, 52, 1, 2]}, TURN),
        ({"y": [2023, 2023, 2024], "week": [11, 12, 1]}, ["2023-11", "2023-12", "2024-01"]),
        ({"Año": [2023, 2024, 2024], "m": ["dic.", "ene.", "Febrero"]}, ["2023-12", "2024-01", "2024-02"]),
        ({"ano": [2007, 2008, 2009], "mês": ["ago", "set", "out"]}, ["2007-08", "2008-09", "2009-10"]),
        ({"rok": [2023, 2023, 2024], "k": [3, 4, 1]}, ["2023-Q3", "2023-Q4", "2024-Q1"]),
        ({"année": [2023, 2024], "t": ["T2", "1er trimestre"]}, ["2023-Q2", "2024-Q1"]),
        ({"yr": [2023, 2024, 2024], "epi_wk": [2, 1, 2]}, ["2023-W02", "2024-W01", "2024-W02"]),
        ({"fy": ["2023/24"] * 12, "m": [*range(4, 13), 1, 2, 3]}, [d[:7] for d in days("2023-04", 12, "MS")]),
    ],
)
def test_a_year_and_a_part_of_it_are_joined(columns, expected, named):
    (year, part), notes = columns, []
    assert labels(panel(**columns), f"{part},{year}" if named else part, notes)[::3] == expected
    assert any("Took the year" in note for note in notes) != named


@pytest.mark.parametrize(
    ("columns", "time", "message"),
    [
        (WEEKS | {"onset_year": [2022, 2023, 2023, 2023, 2024]}, "KW", r"--time Meldejahr,KW"),
        ({"x": [2021, 2021, 2023, 2023], "w": [20, 21, 20, 21]}, "w", r"--time x,w"),
        ({"year": [2023, 2024, 2024], "n": [2, 1, 2]}, "n", "weeks, months or quarters"),
        ({"year": [2023, 2023, 2024], "n": [25, 26, 1]}, "n", "weeks, months or quarters"),
        ({"year": [2023, 2024, 2024], "Tag": [20, 19, 20]}, "Tag", "weeks, months or quarters"),
        ({"year": [2023, 2024, 2024], "week": [52, 0, 1]}, "week", "rows 4 .*from 1 to 53"),
        ({"year": [2023, 2024, 2024], "mes": [12, 1, 99]}, "mes", "rows 7 .*from 1 to 12"),
        ({"year": [2023] * 3, "month": [11, 12, 13]}, "year,month", "rows 7 .*from 1 to 12"),
        (WEEKS | {"Meldejahr": [2023, 2023, None, 2024, 2024]}, "KW", "rows 7 .*'Meldejahr' has no period"),
        (WEEKS | {"Meldejahr": [2023, 2023, 203, 2024, 2024]}, "KW", "rows 7 .*not a year"),
        ({"year": [2023, 2023], "m": ["Jan", "spring"]}, "year,m", "'spring', which is not a week"),
        ({"a": [1, 2], "b": [3, 4]}, "a,b", "one must hold years"),
        ({"season": ["2023/24"] * 4, "q": ["Q1", "Q2", "Q3", "Q4"]}, "q", "with which quarter"),
        (
            {"year": [2023] * 7, "week": [49, 50, 51, 52, 1, 2, 3]},
            "year,week",
            "like 2023/24.*--week-year iso",
        ),
    ],
)
def test_doubtful_pairs_are_refused(columns, time, message):
    with pytest.raises(bm.InputError, match=message):
        settle(panel(**columns), time)


def test_other_years_are_left_alone():
    rng, weeks = np.random.default_rng(0), panel(week=range(1, 31))
    assert_untouched(weeks.assign(year=2024), "week")
    assert_untouched(weeks.assign(year=weeks.id.map({"a": 2010, "b": 2011, "c": 2011})), "week")
    assert_untouched(weeks.assign(year=np.where(weeks.week > 12, 2024, 2023)), "week")
    assert_untouched(weeks.assign(survey_year=rng.integers(2019, 2022, 90)), "week")
    cases = weeks.sample(3000, replace=True, random_state=0)
    assert_untouched(cases.assign(x=rng.integers(1930, 2020, 3000)), "week", listed=True)
    assert_untouched(cases.assign(ANO_NASC=rng.integers(2019, 2022, 3000)), "week", listed=True)
    assert_untouched(panel(**WEEKS), "Meldejahr")


def test_a_second_column_may_have_its_own_years():
    assert labels(panel(year=[2020, 2020], week=["2020-13", "2020-14"]), "year,week")[-1] == "2020-W14"


# Weeks


def calendar_weeks(start, n):
    """Weeks joined to the year of their date, and their right labels."""
    dates = pd.date_range(start, periods=n, freq="7D")
    return list(dates.strftime("%Y-W%V")), list(dates.strftime("%G-W%V"))


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize(
    ("start", "n", "order"),
    [
        ("2024-11-11", 12, "shuffled"),
        ("2022-01-02", 12, "area"),  # 2022-W52 comes first.
        ("2021-11-07", 15, "shuffled"),
        ("2020-11-01", 15, "shuffled"),  # There is no 2021-W53.
        ("2024-01-01", 53, "area"),  # 2024-W01 comes twice, and only the order tells them apart.
        ("2017-01-02", 170, "time"),
        ("2021-06-06", 100, "area"),
    ],
)
def test_weeks_under_the_year_of_a_date_are_refused_or_mended(start, n, order, split):
    written, right = calendar_weeks(start, n)
    table = panel(order, when=written, right=right)
    if split:
        table = table.assign(y=table.when.str[:4].astype(int), when=table.when.str[6:].astype(int))
    time = "y,when" if split else "when"
    with pytest.raises(bm.InputError, match=r"week_year='calendar' \(--week-year calendar\)"):
        settle(table, time)
    assert labels(table, time, week_year="calendar") == table.right.tolist()
    assert labels(table[::-1], time, week_year="calendar") == table.right.tolist()[::-1]


def test_a_sorted_list_is_mended_case_by_case():
    dates = pd.Series(pd.date_range("2024-01-01", "2025-02-01"))
    table = pd.DataFrame({"id": np.arange(len(dates)) % 40, "when": dates.dt.strftime("%Y%V")})
    assert labels(table, week_year="calendar", listed=True) == dates.dt.strftime("%G-W%V").tolist()


def test_among_many_gaps_a_missing_week_53_is_only_noted():
    table, notes = one(["2020-W40", "2020-W45", "2020-W52", "2021-W01", "2021-W07"]), []
    assert_untouched(table)  # 2020 has 53 weeks under both rules.
    settle(table.replace({"2020": "2015", "2021": "2016"}, regex=True), notes=notes)
    assert len(notes) == 1 and "skip 2015-W53" in notes[0] and "--weeks mmwr" in notes[0]


def test_counts_by_day_are_added_up_by_mmwr_week():
    dates = days("2025-12-21", 21)
    assert labels(one(dates), period="week", weeks="mmwr")[::7] == ["2025-W52", "2025-W53", "2026-W01"]


# Times of day


def midnights(zone, start="2024-03-20", n=30):
    return pd.date_range(start, periods=n, tz=zone).tz_convert("UTC")


SPELLINGS = {
    "typed": lambda times: times,
    "objects": lambda times: times.astype(object),
    "text": lambda times: times.strftime("%Y-%m-%dT%H:%M:%S.000Z"),
    "ArcGIS": lambda times: times.strftime("%Y/%m/%d %H:%M:%S+00"),
    "American": lambda times: times.strftime("%m/%d/%y %I:%M %p UTC"),
    "milliseconds": lambda times: times.as_unit("ms").asi8,
    "seconds": lambda times: times.as_unit("s").asi8.astype(str),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("zone", ["Europe/Madrid", "Europe/London", "Asia/Kolkata", "Pacific/Auckland"])
def test_midnights_east_of_greenwich_need_their_zone(zone, spelling):
    table = one(SPELLINGS[spelling](midnights(zone)))
    with pytest.raises(bm.InputError, match=r"timezone= \(--timezone NAME\)"):
        settle(table)
    assert labels(table, timezone=zone) == days("2024-03-20", 30)
    assert labels(table, timezone="utc") == list(midnights(zone).strftime("%Y-%m-%d"))


@pytest.mark.parametrize(
    ("times", "zone"),
    [
        (midnights("Europe/Oslo").tz_localize(None), "Europe/Oslo"),
        (midnights("UTC").tz_convert("America/Chicago"), "UTC"),
    ],
)
def test_midnights_are_seen_without_a_zone_and_in_a_third(times, zone):
    with pytest.raises(bm.InputError, match="midnights in another time zone"):
        settle(one(times))
    assert labels(one(times), timezone=zone) == days("2024-03-20", 30)


@pytest.mark.parametrize(
    "times",
    [
        midnights("America/New_York", "2024-03-01"),
        midnights("UTC").astype(str),
        midnights("Europe/Rome").tz_convert("Europe/Rome").astype(str),
        pd.date_range("2024-01-01 18:00", periods=9, tz="Europe/Rome"),
        pd.date_range("2024-01-01 17:00", periods=9),
        pd.date_range("2024-01-01 23:59:59", periods=9),
    ],
)
def test_times_on_their_own_date_are_untouched(times):
    assert_untouched(one(times))


def test_real_times_in_utc_get_a_note_and_follow_the_zone():
    times, notes = pd.date_range("2024-01-01", periods=200, freq="317min", tz="UTC"), []
    table = one(times.astype(str))
    assert settle(table, notes=notes, listed=True).tolist() == list(times.strftime("%Y-%m-%d"))
    assert len(notes) == 1 and "--timezone NAME" in notes[0]
    local = times.tz_convert("America/Lima")
    assert labels(table, listed=True, timezone="America/Lima") == list(local.strftime("%Y-%m-%d"))


def test_a_zone_in_which_the_midnights_are_none_is_pointed_out():
    notes = []
    settle(one(midnights("Europe/Madrid")), notes=notes, timezone="Europe/Lisbon")
    assert "Not all the times in column 'when' are midnights in Europe/Lisbon" in notes[0]


@pytest.mark.parametrize(
    "values", [["2024-01-01T10:00Z", None], pd.to_datetime(["2024-01-01 10:00", None]), [45292, None]]
)
def test_a_missing_stamp_is_refused_by_row(values):
    with pytest.raises(bm.InputError, match="In row 2, column 'when' has no period"):
        settle(one(values), listed=True, timezone="Asia/Tokyo")


@pytest.mark.slow
def test_a_million_distinct_stamps_take_seconds():
    seconds = 1_600_000_000 + np.random.default_rng(0).choice(10**8, 10**6, replace=False)
    table = pd.DataFrame({"when": np.char.add(seconds.astype("datetime64[s]").astype(str), "Z")})
    start = clock.process_time()
    assert settle(table, listed=True, timezone="Europe/Berlin").nunique() < 1200
    assert clock.process_time() - start < 10


# Dates


@pytest.mark.parametrize(
    ("values", "expected", "note"),
    [
        (["12.01.24", "13.01.24"], ["2024-01-12", "2024-01-13"], "day first"),
        (["12/31/99", "1/1/00"], ["1999-12-31", "2000-01-01"], "month first"),
        (["06-Jan-24", "13-Jan-24"], ["2024-01-06", "2024-01-13"], "day first"),
        (["31DEZ23", "1 févr. 24"], ["2023-12-31", "2024-02-01"], "day first"),
        (
            ["24-01-06", "24-01-13", "24-01-20", "24-01-27", "24-02-03"],
            days("2024-01-06", 5, "7D"),
            "year first",
        ),
        (["31/12/20", "31/12/21", "31/12/22"], ["2020", "2021", "2022"], "day first"),
        (["1/11/23", "1/12/23", "1/1/24"], ["2023-11", "2023-12", "2024-01"], "evenly spaced"),
        (["11/01/2023", "12/01/2023", "01/01/2024"], ["2023-11", "2023-12", "2024-01"], "evenly spaced"),
        (["Dec-23", "Jan-24", "Feb-24"], ["2023-12", "2024-01", "2024-02"], "short years"),
        ([45292.75, 45293.25], ["2024-01-01", "2024-01-02"], "Excel's day numbers"),
        (["45292", "45299"], ["2024-01-01", "2024-01-08"], "Excel's day numbers"),
    ],
)
def test_each_guess_at_a_date_has_a_note(values, expected, note):
    notes = []
    assert labels(one(values), notes=notes) == expected
    assert note in notes[0]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1/1/24", "1/2/24", "1/3/24"], "'1/2/24' in row 2 could be 2024-02-01 or 2024-01-02"),
        (["3/4/24", "5/4/24", "6/4/24"], "could be 2024-04-03 or 2024-03-04"),
        (["01/02/2024", "01/03/2024", "01/04/2024"], "could have the day or the month first"),
        (["13/1/24", "14/1/24", "1/15/24"], "row 3.*not a date with the day first"),
        (["Jan-30", "Jan-31", "Feb-01"], "not a period"),
    ],
)
def test_dates_that_read_both_ways_are_refused(values, message):
    with pytest.raises(bm.InputError, match=message):
        settle(one(values))


@pytest.mark.parametrize(
    ("dates", "kept"),
    [
        (pd.date_range("2024-01-01", "2024-03-20"), "%Y-%m-%d"),
        (pd.date_range("2024-01-01", "2024-10-31"), "%Y-%m-%d"),
        (pd.date_range("2024-01-06", periods=20, freq="7D"), "%Y-%m-%d"),
        (pd.date_range("2022-01-01", periods=24, freq="MS"), "%Y-%m-%d"),
        (pd.to_datetime(["2024-02-07", "2024-02-20", "2024-03-11"]), "%d/%m/%Y"),
    ],
)
def test_days_and_months_that_a_spreadsheet_swapped_are_refused(dates, kept):
    table = one([day.strftime("%Y-%d-%m" if day.day <= 12 else kept) for day in dates])
    with pytest.raises(bm.InputError, match="swapped day and month"):
        settle(table)
    assert_untouched(table, period="day")


def test_headers_that_are_periods():
    periods = [
        "2021",
        2022.0,
        "1/13/24",
        "13.01.24",
        "06-Jan-24",
        "03/04/2021",
        "2025-W53",
        "202401",
        "2020/Fev",
    ]
    periods += ["Q3 2007", "1990-94", "Jan-24", datetime.datetime(2024, 1, 1)]
    others = ["id", "", "1", "1899", "2101", "99001", "0-4", "13/13/24", "pop 2020", "Jan", "1000-1999", None]
    assert period_headers(periods + others) == [True] * len(periods) + [False] * len(others)


# Spacing and grouping


@pytest.mark.parametrize(
    ("dates", "change", "cure"),
    [
        (
            days("2024-01-01", 20, "B") + days("2024-02-02", 2, "7D"),
            "daily to weekly after 2024-01-26",
            "week",
        ),
        (days("2024-01-07", 6, "7D") + days("2024-02-12", 14), "weekly to daily", "week"),
        (days("2024-01-03", 13, "7D") + days("2024-04-30", 4, "ME"), "weekly to monthly", "month"),
        (days("2020-01-01", 4, "QS") + days("2021-01-01", 9, "MS"), "quarterly to monthly", "quarter"),
    ],
)
def test_a_change_of_spacing_is_refused_with_a_cure_that_works(dates, change, cure):
    table = panel("shuffled", when=dates)
    with pytest.raises(bm.InputError, match=f"{change}.*--period {cure}"):
        settle(table)
    assert parse_periods(settle(table, period=cure), Rows(table), []).calendar.unit == cure
    assert_untouched(table, listed=True)


def test_one_area_that_turns_to_weekly_reports_is_named():
    table = panel(when=days("2024-01-01", 63))
    dates = pd.to_datetime(table.when)
    with pytest.raises(bm.InputError, match=r"in some areas, as in row \d+ \(id 'b'\)"):
        settle(table[(table.id != "b") | (dates < "2024-01-29") | (dates.dt.day_of_week == 6)])


@pytest.mark.parametrize(
    ("values", "period", "ends", "said"),
    [
        (days("2024-01-01", 10, "B"), "week", ("2024-W01", "2024-W02"), []),
        (days("2024-01-03", 14), "week", ("2024-W01", "2024-W03"), ["start within 2024-W01", "end within"]),
        (days("2024-01-01", 40), "month", ("2024-01", "2024-02"), ["end within 2024-02"]),
        (days("2024-01-31", 6, "ME"), "quarter", ("2024-Q1", "2024-Q2"), []),
        (["2023-Q2", "2023-Q3", "2023-Q4"], "year", ("2023", "2023"), ["start within 2023"]),
        (calendar_weeks("2024-01-01", 13)[1], "quarter", ("2024-Q1", "2024-Q1"), ["Weeks do not fit"]),
        (calendar_weeks("2019-12-30", 53)[1], "year", ("2020", "2020"), []),
        (days("2024-01-01", 17) + days("2024-01-24", 4, "7D"), "week", ("2024-W01", "2024-W07"), ["spacing"]),
    ],
)
def test_counts_are_grouped_and_partial_periods_noted(values, period, ends, said):
    notes = []
    found = labels(one(values, "week"), "week", notes, period=period)
    assert (found[0], found[-1]) == ends
    assert len(notes) == len(said) and all(part in note for part, note in zip(said, notes, strict=True))


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (["2024-W01", "2024-W02"], {"period": "month"}, "weeks do not fit into months"),
        (days("2024-01-06", 9, "7D"), {"period": "month"}, "weeks do not fit into months"),
        (days("2024-01-01", 5, "MS"), {"period": "week"}, "months do not fit into weeks"),
        ([1, 2, 3], {"period": "week"}, "must hold dates"),
        ([2020], {"period": "weekly"}, r"period= \(--period\).*Did you mean 'week'"),
        ([2020], {"weeks": "cdc"}, r"weeks= \(--weeks\).*'mmwr'"),
        ([2020], {"week_year": True}, r"week_year= \(--week-year\).*'calendar'"),
        ([2020], {"timezone": "Europe/Atlantis"}, r"timezone= \(--timezone\) cannot be"),
        ([2020], {"timezone": "Europe"}, r"timezone= \(--timezone\) cannot be"),
    ],
)
def test_options_that_cannot_be_followed(values, options, message):
    with pytest.raises(bm.InputError, match=message):
        settle(one(values), **options)


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (["2024-01", "2024-02"], {"weeks": "mmwr"}),
        (days("2024-01-06", 3, "7D"), {"weeks": "iso"}),
        (TURN, {"week_year": "calendar"}),
        ([2020, 2021], {"week_year": "iso"}),
        (days("2024-01-01", 3), {"timezone": "Asia/Tokyo"}),
        (midnights("UTC").astype(str), {"timezone": "America/Lima"}),
        (midnights("America/Lima"), {"timezone": "America/Lima"}),
        (["2024-01-01 23:10", "2024-01-02 08:15"], {"timezone": "Asia/Tokyo"}),
    ],
)
def test_an_option_without_effect_says_so(values, options):
    table, notes = one(values), []
    assert settle(table, notes=notes, **options).equals(table.when)
    assert len(notes) == 1 and notes[0].startswith(next(iter(options))) and "no effect" in notes[0]


# Sound columns

FORMS = [
    *(
        ("D", "%Y-%m-%d"),
        ("B", "%Y-%m-%d"),
        ("B", None),
        ("D", "%Y%m%d"),
        ("W-SAT", "%d %b %Y"),
        ("2W", None),
    ),
    *(("W-MON", "%G-W%V"), ("MS", "%Y-%m-%d"), ("BMS", None), ("ME", "%b %Y"), ("QS", None), ("YS", "%Y")),
]
starts = st.dates(datetime.date(1990, 1, 1), datetime.date(2030, 1, 1))
orders = st.sampled_from(["time", "area", "shuffled"])


@seeded
@given(st.sampled_from(FORMS), starts, st.integers(1, 70), orders, st.integers(0, 99), st.booleans())
def test_sound_periods_come_back_as_they_are(form, start, n, order, seed, listed):
    dates = pd.date_range(start, periods=n, freq=form[0])
    table = panel(order, when=dates.strftime(form[1]) if form[1] else dates, year=dates.year)
    assert_untouched(table[np.random.default_rng(seed).random(len(table)) < 0.9 + (n < 9)], listed=listed)


@seeded
@given(starts, st.integers(10, 900), st.integers(1, 400), st.integers(0, 99), st.booleans())
def test_sound_lists_and_tallies_come_back_as_they_are(start, span, n, seed, listed):
    rng = np.random.default_rng(seed)
    dates = pd.Timestamp(start) + pd.to_timedelta(np.sort(rng.integers(0, span, n)), "D")
    assert_untouched(pd.DataFrame({"id": rng.integers(0, 9, n), "when": dates}), listed=listed)


@seeded
@given(starts, st.integers(2, 160), st.permutations(["id", "sex", "when"]), st.booleans())
def test_sound_weeks_in_strata_come_back_in_any_order(start, n, keys, rising):
    first = epiweeks.Week.fromdate(start)
    table = panel(when=[(first + k).isoformat() for k in range(n)])
    table = table.merge(pd.DataFrame({"sex": ["f", "m"]}), how="cross")
    assert_untouched(table.sort_values(keys, ascending=rising), weeks="mmwr")


@pytest.mark.parametrize(
    "steps",
    [range(60), range(1, 40_000, 999), range(30_000, 50_000, 5000), [10**9 + 1, 10**9 + 2], [2024010100]],
)
def test_plain_steps_stay_steps(steps):
    assert_untouched(one(list(steps)))


def test_the_validation_tables_are_untouched(validation):
    for name, time in [
        *(
            ("flu_full.csv.gz", "week"),
            ("newport.csv", "week"),
            ("newport.csv", "t"),
            ("ohio_lung.csv", "year"),
        ),
        *(
            ("dengue_sri_lanka.csv", "week"),
            ("dengue_sri_lanka.csv", "source_start"),
            ("dengue_ms.csv", "month"),
        ),
    ]:
        assert_untouched(pd.read_csv(validation / name), time)
