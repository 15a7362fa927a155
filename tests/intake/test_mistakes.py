"""Mistakes that people who publish surveillance data have reported. None may pass in silence.

Each function gives an invented table with the mistake, and the same cases without it.
"""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest

import bayesmap as bm
from tests.intake.samples import (
    BIRCH,
    CEDAR,
    DAMSON,
    ELM,
    FIR,
    WEEKS,
    areas,
    counts,
    days,
    line_list,
    model,
    strata,
    watched,
)

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")

LAST = WEEKS[-1]
FIT, WEEKLY, DATED, LIST = (
    model,
    watched,
    partial(watched, time="date"),
    partial(watched, time="date", cases=None),
)
KINDS = []


def kind(read, report, words):
    """`report` is where on GitHub the mistake was reported, and `words` are what must be said of it."""
    return lambda tables: KINDS.append(pytest.param(read, tables, words, id=f"{tables.__name__}, {report}"))


def twins(table):
    return table.copy(), table


def at(table, area, *weeks):
    return (table.id == area) & (table.week.isin(weeks) if weeks else True)


# Reporting


@kind(WEEKLY, "CSSEGISandData/COVID-19/issues/4276", "Cedar.*backlog")
def backlog():
    """Cedar reports nothing for five weeks, and then all at once."""
    bad, sound = twins(counts())
    bad.loc[at(bad, CEDAR, *WEEKS[6:]), "cases"] = [0] * 5 + [sound.cases[at(sound, CEDAR, *WEEKS[6:])].sum()]
    return bad, sound


@kind(WEEKLY, "cmu-delphi/covidcast-indicators/issues/1384", "W09 to 2024-W12.*Elm.*0 cases")
def stops_reporting():
    """Elm stops reporting, and its zeros hide an outbreak."""
    bad, sound = twins(counts(outbreak=True))
    bad.loc[at(bad, ELM, *WEEKS[8:]), "cases"] = 0
    return bad, sound


@kind(DATED, "CSSEGISandData/COVID-19/issues/4191", "Cedar.*backlog")
def weekly_reporter():
    """In a daily table, Cedar reports on Fridays only."""
    bad, sound = twins(counts(days("2024-01-06", 21), "date", rate=10))
    daily = sound.cases[at(sound, CEDAR)].to_numpy().reshape(3, 7)
    bad.loc[at(bad, CEDAR), "cases"] = np.outer(daily.sum(axis=1), np.arange(7) == 6).ravel()
    return bad, sound


@kind(WEEKLY, "oscovida/oscovida/issues/228", "falls at once in 2024-W12")
def partial_latest():
    """A quarter of the last week's cases have been reported."""
    bad, sound = twins(counts(outbreak=True))
    last = bad.week == LAST
    bad.loc[last, "cases"] = np.random.default_rng(3).binomial(bad.cases[last], 0.25)
    return bad, sound


@kind(WEEKLY, "CSSEGISandData/COVID-19/issues/3011", "same count in 2024-W12")
def copied_week():
    """The last week is a copy of the one before."""
    bad, sound = twins(counts(outbreak=True))
    bad.loc[bad.week == LAST, "cases"] = bad.cases[bad.week == WEEKS[-2]].to_numpy()
    return bad, sound


@kind(WEEKLY, "COVID19Tracking/issues/issues/220", "jumps at once in 2024-W12")
def doubled_week():
    """The last week was loaded twice, and added up."""
    bad, sound = twins(counts())
    bad.loc[bad.week == LAST, "cases"] *= 2
    return bad, sound


@kind(WEEKLY, "eknoes/covidbot/issues/109", "jumps at once in 2024-W12")
def total_as_new():
    """The last week holds each area's total to date."""
    bad, sound = twins(counts())
    bad.loc[bad.week == LAST, "cases"] = sound.groupby("id").cases.sum().to_numpy()
    return bad, sound


# Areas


@kind(FIT, "CSSEGISandData/COVID-19/issues/2620", "next to no case.*Birch.*Damson")
def city_in_one_borough():
    """Cedar has the cases of a whole city, of which its neighbours are part."""
    bad, sound = twins(areas())
    city = bad.id.isin([BIRCH, CEDAR, DAMSON])
    bad.loc[city, "cases"] = [0, sound.cases[city].sum(), 0]
    return bad, sound


@kind(WEEKLY, "t-animal/covid-karte/issues/11", "Fir.*Elm.*merged")
def merged_midway():
    """Elm takes over Fir's cases, though not its people."""
    bad, sound = twins(counts())
    gone = at(bad, FIR, *WEEKS[8:])
    bad.loc[at(bad, ELM, *WEEKS[8:]), "cases"] += bad.cases[gone].to_numpy()
    return bad[~gone], sound


@kind(WEEKLY, "marlon360/rki-covid-api/issues/380", "Birch.*adjacent row")
def shifted_rows():
    """From Birch on, the last week's counts belong to the next row."""
    bad, sound = twins(counts(people=[40_000, 300_000, 60_000, 200_000, 30_000, 100_000]))
    moved = bad.index[bad.week == LAST][1:]
    bad.loc[moved, "cases"] = bad.cases[moved].shift(-1, fill_value=0)
    return bad, sound


@kind(LIST, "dlarchives/DL-COVID-19/issues/3", "'name'.*disagrees.*'Damson'")
def wrong_code():
    """The rows of Damson carry Cedar's code."""
    bad, sound = twins(line_list())
    bad.loc[bad.name == "Damson", "id"] = CEDAR
    return bad, sound


@kind(LIST, "mexicovid19/Mexico-datos/issues/27", "'home_id' also names")
def place_of_care():
    """The column of areas is the hospital's, not the patient's."""
    bad, sound = twins(line_list().drop(columns="name").assign(home_id=lambda rows: rows.id))
    bad.loc[bad.id.isin([BIRCH, DAMSON]) & (np.random.default_rng(3).random(len(bad)) < 0.6), "id"] = CEDAR
    return bad, sound


# Numbers


@kind(WEEKLY, "CSSEGISandData/COVID-19/pull/2560", "W03.*Birch.*row 14")
def pasted_twice():
    """The digits of one count were typed twice."""
    bad, sound = twins(counts(outbreak=True))
    cell = at(bad, BIRCH, WEEKS[2])
    bad.loc[cell, "cases"] = int(str(bad.cases[cell].item()) * 2)
    return bad, sound


@kind(WEEKLY, "openZH/covid_19/issues/1780", "Elm.*86 cases")
def lost_thousands():
    """A count that passed 1,000 lost its first digit."""
    bad, sound = twins(counts(rate=280, outbreak=True))
    bad["cases"] %= 1000
    return bad, sound


@kind(partial(model, cases="deaths"), "CSSEGISandData/COVID-19/issues/2655", "rate in.*Cedar.*row 3")
def swapped_columns():
    """Cedar's row has cases and deaths the wrong way round."""
    table = areas(rate=2000)
    bad, sound = twins(table.assign(deaths=np.random.default_rng(3).binomial(table.cases, 0.03)))
    bad.loc[at(bad, CEDAR), ["cases", "deaths"]] = sound.loc[at(sound, CEDAR), ["deaths", "cases"]].to_numpy()
    return bad, sound


@kind(FIT, "open-covid-19/data/issues/46", "disagree on 'population'.*Cedar")
def wrong_population():
    """Cedar has a tenth of its people."""
    bad, sound = twins(areas())
    bad.loc[at(bad, CEDAR), "population"] = 9_700
    return bad, sound


# Line lists


@kind(LIST, "socrata/discuss/issues/145", "Elm.*0 cases")
def truncated_export():
    """A list that is sorted by area ends after 1,000 rows."""
    sound = line_list(outbreak=True).sort_values(["id", "date"])
    return sound.head(1000), sound


@kind(LIST, "rfsaldanha/microdatasus/issues/97", "falls at once in 2024-W06")
def missing_download():
    """February's file was not downloaded."""
    sound = line_list()
    return sound[~sound.date.str.startswith("2024-02")], sound


@kind(LIST, "globaldothealth/list/pull/1941", "'99005' have 'negative'")
def negative_tests():
    """The list holds negative tests too, and Cedar only tested more people."""
    sound = line_list().assign(result="positive")
    others = line_list(rate=25).assign(result="negative")
    drive = others[(others.id == CEDAR) & (others.date >= "2024-03-18")]
    return pd.concat([sound, others, *[drive] * 4]).sort_values("date", kind="stable"), sound


@kind(LIST, "covid19india/api/issues/330", "'number' looks like a number of cases")
def weighted_rows():
    """Some rows of the list stand for many cases."""
    sound = line_list(outbreak=True).assign(number=1)
    bulk = (sound.id == ELM) & (sound.date >= "2024-03-18")
    added = sound[bulk].groupby(["id", "name", "date"], as_index=False).number.sum()
    return pd.concat([sound[~bulk], added]).sort_values("date", kind="stable"), sound


# Dates


@kind(LIST, "covid19india/api/issues/379", "before 2024-W38.*--since")
def day_month_swapped():
    """Elm's latest dates have day and month swapped."""
    bad, sound = twins(line_list("2024-09-16", outbreak=True))
    late = (bad.id == ELM) & (bad.date >= "2024-12-02")
    bad.loc[late, "date"] = pd.to_datetime(bad.date[late]).dt.strftime("%Y-%d-%m")
    return bad, sound


@kind(DATED, "pcm-dpc/COVID-19/pull/225", "most areas have no count")
def dragged_date():
    """The last day's date was dragged down in a spreadsheet, and counts on."""
    bad, sound = twins(counts(days("2024-01-01", 14), "date", outbreak=True))
    bad.loc[bad.index[-6:], "date"] = days("2024-01-14", 6)
    return bad, sound


@kind(WEEKLY, "rOpenGov/eurostat/issues/200", "'2024-W99'")
def week_99():
    """Cases of unknown week are in week 99."""
    sound = counts(outbreak=True)
    return pd.concat([sound, counts(["2024-W99"], rate=3)]), sound


@kind(WEEKLY, "minvws/nl-covid19-data-backend-processing/issues/6", "'2021-W00'")
def split_week():
    """A week that spans New Year is split in two."""
    bad, sound = twins(counts([f"2020-W{week}" for week in range(42, 54)], outbreak=True))
    rest = bad.tail(6).assign(
        week="2021-W00", cases=lambda rows: np.random.default_rng(3).binomial(rows.cases, 3 / 7)
    )
    bad.loc[rest.index, "cases"] -= rest.cases
    return pd.concat([bad, rest]), sound


@pytest.mark.parametrize(("read", "tables", "words"), KINDS)
def test_a_mistake_is_refused_or_named_and_its_twin_is_not(read, tables, words):
    faulty, sound = tables()
    try:
        said = read(faulty).cautions
    except bm.InputError as error:
        said = [str(error)]
    assert any(re.search(words, each) for each in said), said
    assert read(sound).cautions == ()


@pytest.mark.parametrize("code", [-999, 9999, -9, 888, 4_321.5])
@pytest.mark.parametrize("right", ["pobreza", "scale(pobreza)"])
def test_a_slope_that_hangs_on_one_value_is_named(code, right):
    table = counts([2020, 2021], "year").assign(pobreza=np.linspace(0.1, 0.9, 12))
    table.loc[7, "pobreza"] = code
    (caution,) = model(table, f"{right} + bym2(id)", time="year").cautions
    assert "hangs on row 8" in caution


def test_a_rate_a_hundred_times_the_rest_is_named_in_a_warning():
    table = areas(rate=20)
    table.loc[3, "cases"] *= 100
    with pytest.warns(bm.DataWarning, match=r"rate in '99007'.*row 4"):
        model(table)


def test_strata_that_differ_between_areas_are_named():
    (caution,) = model(strata("age", ["0-14", "15-64", "65+"]).drop(index=6), strata="age").cautions
    assert "strata differ" in caution and "99005" in caution


@pytest.mark.parametrize(
    ("name", "factor", "words"), [("cases", 10, "jumps at once in 2015"), ("population", 1e-3, "its unit")]
)
def test_a_change_of_unit_midway_is_named(name, factor, words):
    table = counts(range(2010, 2020), "year").astype({name: float})
    table.loc[table["year"] >= 2015, name] *= factor
    assert any(words in each for each in model(table, time="year").cautions)


def test_a_tally_and_a_full_spreadsheet_are_named():
    assert "--absent" in model(counts(rate=2).query("cases > 0"), time="week").cautions[0]
    cases = line_list(rate=1_000).sample(65_535, random_state=0)
    assert "cut short" in LIST(cases).cautions[0]
