import datetime

import epiweeks
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmap as bm
from bayesmap.data.columns import Rows
from bayesmap.data.periods.indexing import parse_periods, to_periods


def parse(values, name="when", notes=None):
    column = pd.Series(values, name=name)
    return parse_periods(column, Rows(column), [] if notes is None else notes)


# The values, their unit, their codes, and the label of the period after the last.
CASES = [
    ([2003, 2001, 2002, 2005], "year", [2, 0, 1, 4], 2006),
    ([2001.0, 2002.0], "year", [0, 1], 2003),
    (pd.Categorical([2002, 2001]), "year", [1, 0], 2003),
    (["2001", " 2002 "], "year", [0, 1], "2003"),
    ([1990, 1995, 2005], "year", [0, 1, 3], 2010),
    ([2000, 2002], "year", [0, 2], 2003),
    ([2000, 2006, 2010], "year", [0, 6, 10], 2011),
    ([10, 2, 1], "step", [9, 1, 0], 11),
    (["10", "2", "1"], "step", [9, 1, 0], "11"),
    ([-1, 0, 1], "step", [0, 1, 2], 2),
    ([2007], "year", [0], 2008),
    (["2007-Q4", "2008q1", "Q3 2008"], "quarter", [0, 1, 3], "2008-Q4"),
    (["2007-10", "2007-9", "2008-01"], "month", [1, 0, 4], "2008-02"),
    (["Sept 2007", "October 2007", "2007 Dec", "2008M01", "2/2008"], "month", [0, 1, 3, 4, 5], "2008-03"),
    (
        ["Jan., 2020", "2020/Fev", "Mär 2020", "abril de 2020", "août 2020"],
        "month",
        [0, 1, 2, 3, 7],
        "2020-09",
    ),
    (["janv. 2020", "2020 Okt", "2020/Dez", "ene-2021"], "month", [0, 9, 11, 12], "2021-02"),
    (["2020T1", "2. Quartal 2020", "4e trimestre 2020"], "quarter", [0, 1, 3], "2021-Q1"),
    (["2024-KW08", "2024-w09", "2024-S10", "Semana 12, 2024"], "week", [0, 1, 2, 4], "2024-W13"),
    ([201911, 201912, 202001], "month", [0, 1, 2], "2020-02"),
    (["2020-W52", "2020-W53", "2021-W01"], "week", [0, 1, 2], "2021-W02"),
    (["2020-W51", "2020-W52"], "week", [0, 1], "2020-W53"),
    (["2019W52", "2020w1", "2020 week 3", "KW 4/2020"], "week", [0, 1, 3, 4], "2020-W05"),
    (["2004-W52", "2005-W01"], "week", [0, 2], "2005-W02"),
    ([202052, 202053, 202101], "week", [0, 1, 2], "2021-W02"),
    (["2020-51", "2020-52", "2021-01"], "week", [0, 1, 3], "2021-W02"),
    (["2024-12-23", "2024-12-30", "2025-01-13"], "week", [0, 1, 3], "2025-01-20"),
    (["2021-01-02", "2021-01-16", "2021-01-30"], "week", [0, 1, 2], "2021-02-13"),
    (["2024-02-28", "2024-03-01", "2024/3/2"], "day", [0, 2, 3], "2024-03-03"),
    ([20241230, 20241231, 20250101], "day", [0, 1, 2], "2025-01-02"),
    (["12/04/2021", "13/04/2021"], "day", [0, 1], "2021-04-14"),
    (["04/12/2021", "4/13/2021"], "day", [0, 1], "2021-04-14"),
    (["3 Apr 2021", "April 4, 2021", "05APR2021"], "day", [0, 1, 2], "2021-04-06"),
    (["01.01.2020", "01.01.2021"], "year", [0, 1], "2022"),
    (["2021-01-31", "2021-02-28", "2021-04-30"], "month", [0, 1, 3], "2021-05"),
    (["2021-01-04", "2021-02-01", "2021-03-01", "2021-04-01"], "month", [0, 1, 2, 3], "2021-05"),
    (pd.date_range("2020-07-01", periods=3, freq="QS"), "quarter", [0, 1, 2], "2021-Q2"),
    (pd.date_range("2021-03-27", periods=3, tz="Europe/Berlin"), "day", [0, 1, 2], "2021-03-30"),
    ([datetime.date(2020, 7, 1), datetime.date(2021, 7, 1)], "year", [0, 1], "2022"),
    (pd.period_range("2020", periods=2, freq="Y"), "year", [0, 1], "2022"),
    (pd.period_range("2020Q4", periods=2, freq="Q"), "quarter", [0, 1], "2021-Q2"),
    (pd.period_range("2020-12", periods=2, freq="M"), "month", [0, 1], "2021-02"),
    (pd.period_range("2020-12-28", periods=2, freq="W"), "week", [0, 1], "2021-W02"),
    (pd.period_range("2020-12-27", periods=2, freq="W-SAT"), "week", [0, 1], "2021-01-10"),
    (["1979-84", "1974-78"], "year", [1, 0], "1985-90"),
    (["1990-1994", "1995–99", "2005-09"], "year", [0, 1, 3], "2010-14"),
    (["2007-08", "2008-09", "2010/11"], "year", [0, 1, 3], "2011-12"),
    (["1997/98", "1998/99"], "year", [0, 1], "1999-2000"),
]


@pytest.mark.parametrize(("values", "unit", "codes", "following"), CASES)
def test_periods_follow_the_calendar(values, unit, codes, following):
    periods = parse(values)
    calendar, n = periods.calendar, periods.n_periods
    assert (calendar.unit, periods.codes.tolist(), n) == (unit, codes, max(codes) + 1)
    assert periods.codes.dtype == np.int64
    assert calendar.labels(n, n + 1).tolist() == [following]
    assert [calendar.code(value) for value in values] == codes
    assert [calendar.code(name) for name in calendar.labels(-3, n + 3)] == list(range(-3, n + 3))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([2001, None, 2003], "In row 2, column 'when' has no period"),
        (["2001", " "], "row 2.* no period"),
        (pd.to_datetime(["2020-01-01", None]), "row 2.* no period"),
        ([], "no period"),
        ([[1], [2]], "one per row"),
        (["03/04/2021", "04/04/2021"], "'03/04/2021' in row 1 could have the day or the month first"),
        (["13/04/2021", "04/14/2021"], "day first.*row 1.*month first.*row 2"),
        (["03/04/21"], "not a period"),
        (["2021-02-30"], "not a period"),
        (["2007-S1"], "not a period"),
        (["jui 2007"], "not a period"),
        (["2007-Q5"], "not a period"),
        ([2007.25, 2007.5], "not a period"),
        (["spring"], "row 1.*'spring'"),
        (["2021-W52", "2021-W53"], "row 2.*no ISO week 53"),
        (["2020-W52", "2020-12"], "row 1 is a week.*row 2 is a month"),
        (["2020", "2020-12-01"], "different kinds"),
        ([202001, 202002, 202003], "months or weeks"),
        (["2007-11", "2007-12", "2007-13"], "months or weeks"),
        ([20201, 20202, 20211], "year and a quarter"),
        ([20209, 202010], "year and a quarter"),
        ([2006, 2007, 208], "between '208' in row 3 and '2006' in row 1"),
        (["2007-W08", "2007-W09", "2070-W10"], "mistyped"),
        ([1, 2, 10**14], "mistyped"),
        (["1970-74", "1980-89"], "differ in length"),
        (range(30_000), "limits.PERIODS"),
    ],
)
def test_doubtful_periods_are_refused(values, message):
    with pytest.raises(bm.InputError, match=message):
        parse(values)


@pytest.mark.parametrize(
    ("name", "label"), [("YearWeek", "2020-W01"), ("Meldewoche", "2020-W01"), ("month", "2020-01")]
)
def test_the_name_of_the_column_settles_months_against_weeks(name, label):
    assert parse([202001, 202002], name).calendar.labels(0, 1)[0] == label


@pytest.mark.parametrize(
    ("values", "note"),
    [
        (["2020-W52", "2021-W01"], "as a gap: 2020-W53"),
        ([1990, 1995, 2000], "5 years apart"),
        ([202051, 202052], "as ISO weeks"),
        ([51, 52, 1, 2], "start again each year"),
        (["2007-08", "2008-09"], "as ranges of years"),
        (["2010-2012", "2011-2013"], "overlap"),
        (["12/04/2021", "13/04/2021"], "day first"),
        (["2021-01-01", "2021-02-01"], "as months"),
        (["2021-01-01 08:30", "2021-01-02 09:00"], "times of day"),
    ],
)
def test_each_interpretation_has_one_note(values, note):
    notes = []
    parse(values, notes=notes)
    assert len(notes) == 1 and note in notes[0]


def test_plain_periods_have_no_note():
    notes = []
    for values in (
        [2001, 2002],
        ["2007-9", "2007-10"],
        bm.datasets.flu()["week"],
        pd.date_range("2020", periods=3),
    ):
        parse(values, notes=notes)
    assert notes == []


@pytest.mark.parametrize(
    ("frequency", "per_year", "cycle"),
    [
        ("YS", 1, 1),
        ("QS", 4, 4),
        ("MS", 12, 12),
        ("W", 52, 52),
        ("2W", 26, 26),
        ("D", None, 7),
        ("3D", None, None),
    ],
)
def test_cycles_and_dates(frequency, per_year, cycle):
    dates = pd.date_range("2019-01-01", periods=9, freq=frequency)
    calendar = parse(dates[:5]).calendar
    assert (calendar.per_year, calendar.cycle) == (per_year, cycle)
    assert list(calendar.dates(np.arange(9)[::-1])) == list(dates[::-1])


def test_plain_steps_have_no_seasons():
    calendar = parse([1, 2, 3]).calendar
    assert calendar.per_year is calendar.cycle is calendar.dates([0]) is None
    with pytest.raises(bm.InputError, match="plain numbers"):
        calendar.years_before(2, 1)


@pytest.mark.parametrize(
    ("values", "years", "earlier"),
    [
        (["2021-W08", "2021-W09"], 1, "2020-W09"),
        (["2020-W52", "2020-W53"], 1, "2019-W52"),
        (["2020-W52", "2020-W53"], 5, "2015-W53"),
        (["2024-12-23", "2024-12-30"], 1, "2024-01-01"),
        (["2024-02-28", "2024-02-29"], 1, "2023-02-28"),
        (["2024-02-28", "2024-02-29"], 4, "2020-02-29"),
        (["2007-08", "2007-09"], 2, "2005-09"),
        (["2007-Q2", "2007-Q3"], 1, "2006-Q3"),
        ([1990, 1995, 2000], 10, 1990),
    ],
)
def test_the_same_season_in_earlier_years(values, years, earlier):
    periods = parse(values)
    code = periods.calendar.years_before(periods.n_periods - 1, years)
    assert periods.calendar.labels(code, code + 1)[0] == earlier


@pytest.mark.parametrize(
    ("values", "value", "message"),
    [
        ([1990, 1995, 2000], 1997, "between the periods '1995' and '2000'"),
        (["2007-W08", "2007-W09"], "2007-Q1", "like '2007-W08'"),
        (["2007-W08", "2007-W09"], None, "Cannot read"),
        (["2024-12-23", "2024-12-30"], "2024-12-25", "like '2024-12-23'"),
        (["2021-04-01", "2021-04-02"], "03/04/2021", "Cannot read"),
        (["1974-78", "1979-83"], "1974-80", "Cannot read"),
    ],
)
def test_a_period_off_the_grid_has_no_code(values, value, message):
    with pytest.raises(bm.InputError, match=message):
        parse(values).calendar.code(value)


def test_a_line_list_is_rounded_down():
    dates = pd.Series(["2024-12-29 23:59", "2024-12-30", "2021-01-03"], index=[7, 8, 9], name="onset")
    rounded = {unit: to_periods(dates, unit, Rows(dates), []) for unit in ("week", "month", "day")}
    assert rounded["week"].to_dict() == {7: "2024-W52", 8: "2025-W01", 9: "2020-W53"}
    assert rounded["month"].tolist() == ["2024-12", "2024-12", "2021-01"]
    assert rounded["day"].tolist() == ["2024-12-29", "2024-12-30", "2021-01-03"]
    assert to_periods(rounded["week"], "week", Rows(dates), []).equals(rounded["week"])
    with pytest.raises(bm.InputError, match="must hold dates"):
        to_periods(rounded["week"], "month", Rows(dates), [])
    with pytest.raises(bm.InputError, match="'decade'"):
        to_periods(dates, "decade", Rows(dates), [])


def test_weeks_agree_with_pandas_over_thirty_years():
    days = pd.Series(pd.date_range("1996-01-01", "2026-01-01"))
    weeks = to_periods(days, "week", Rows(days), [])
    assert weeks.tolist() == days.dt.strftime("%G-W%V").tolist()
    assert (parse(weeks).codes == np.arange(len(days)) // 7).all()


def test_mmwr_weeks_agree_with_epiweeks_over_thirty_years():
    days = pd.Series(pd.date_range("1995-12-31", "2026-01-10"))
    weeks = to_periods(days, "week", Rows(days), [], weeks="mmwr")
    assert weeks.str.replace("-", "").tolist() == [epiweeks.Week.fromdate(day).isoformat() for day in days]
    assert (parse_periods(weeks, Rows(days), [], weeks="mmwr").codes == np.arange(len(days)) // 7).all()


def test_an_mmwr_calendar_runs_from_sunday_to_saturday():
    column = pd.Series(["2025-W52", "2025-W53", "2026-W01"])
    calendar = parse_periods(column, Rows(column), [], weeks="mmwr").calendar
    assert [calendar.code(each) for each in (202553, "2025-12-28", "2026-01-03", "2026-01-04")] == [
        1,
        1,
        1,
        2,
    ]
    assert (calendar.dates([1])[0], calendar.last_day(1)) == (
        pd.Timestamp("2025-12-28"),
        datetime.date(2026, 1, 3),
    )
    assert [calendar.years_before(1, n) for n in (1, 5)] == [calendar.code(202452), calendar.code(202053)]
    sundays = pd.Series(["2025-12-21", "2025-12-28"])
    assert parse_periods(sundays, Rows(sundays), [], weeks="mmwr").calendar.code("2025-W53") == 1


@pytest.mark.parametrize(
    ("values", "last"),
    [(["2024-01", "2024-02"], "2024-02-29"), (["1970-74", "1975-84"], "1984-12-31"), ([1, 2], "None")],
)
def test_a_calendar_may_start_later(values, last):
    calendar = parse(values).calendar
    later = calendar.starting_at(1)
    assert (later.labels(0, 3).tolist(), str(later.last_day(0))) == (calendar.labels(1, 4).tolist(), last)


def test_the_week_that_the_full_flu_series_lacks_is_a_gap(validation):
    flu, notes = bm.read(validation / "flu_full.csv.gz"), []
    periods = parse(flu["week"], notes=notes)
    assert periods.n_periods == 417
    assert notes == ["Kept 1 period without rows in column 'when' as a gap: 2004-W53."]


@given(
    st.one_of(
        st.lists(st.from_regex(pattern, fullmatch=True), max_size=5)
        for pattern in (
            r"(19|20)[0-9]{2}[-/WQ]?[0-9]{0,2}",
            r"[0-3]?[0-9]/[01]?[0-9]/202[01]",
            r"20[01][0-9]-20[12][0-9]",
            r"[-0-9WQ/. ]{0,10}",
        )
    )
    | st.lists(st.integers() | st.floats() | st.dates() | st.text(max_size=5), max_size=4)
)
def test_any_column_gives_periods_that_read_back_or_an_input_error(values):
    try:
        periods = parse(pd.Series(values, dtype=object))
    except bm.InputError as error:
        assert "\n" not in str(error)
    else:
        assert periods.codes.min() == 0
        assert [periods.calendar.code(value) for value in values] == periods.codes.tolist()
