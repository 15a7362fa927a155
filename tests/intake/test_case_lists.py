"""Lists with a row for each case: repeated cases, stray dates, and counts that are taken for a list."""

import pandas as pd
import pytest

import bayesmap as bm
from tests.intake.samples import (
    ELM,
    counts,
    days,
    grid,
    line_list,
    watched,
)

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")


def listed(cases, **options):
    return watched(cases, cases=None, time="date", **options)


def numbered(name="case_id"):
    return line_list().drop(columns="name").assign(**{name: lambda rows: rows.index + 100_000})


@pytest.mark.parametrize("name", ["Fallnummer", "NU_NOTIFIC", "患者番号"])
@pytest.mark.parametrize("twice", [slice(-8, None), slice(None)])
def test_a_case_id_is_known_by_being_one_for_each_case(name, twice):
    cases = line_list()
    cases[name] = [f"A{number * 7919 % 100_003}" for number in range(len(cases))]
    table = pd.concat([cases, cases[twice]])
    with pytest.raises(bm.InputError, match=name):
        watched(table, cases=None, time="date")
    assert grid(watched(table, cases=None, time="date", duplicates="drop")).sum() == len(cases)


def test_a_date_long_before_the_rest_is_refused_until_the_span_is_given():
    cases = line_list()
    cases.loc[500, "date"] = "2023-02-01"
    with pytest.raises(bm.InputError, match=r"row 501.*--since 2024-W01.*--since 2023-W05"):
        watched(cases, cases=None, time="date")
    spans = (watched(cases, cases=None, time="date", since=each).reading for each in ("2024-W01", "2023-W05"))
    assert [(each.periods, each.cases) for each in spans] == [(12, len(cases) - 1), (60, len(cases))]


@pytest.mark.parametrize(
    ("name", "repeats"),
    [
        ("case_id", lambda rows: pd.concat([rows[-20:], rows[:9].assign(id=ELM)])),
        ("case_id", lambda rows: pd.concat([rows, rows])),
        ("Aktenzeichen", lambda rows: rows[:30].assign(date="2024-03-20")),
    ],
    ids=["some moved", "three of each", "reported again later"],
)
def test_a_case_that_is_reported_again_counts_once(name, repeats):
    cases = numbered(name)
    table = pd.concat([cases, repeats(cases)])
    with pytest.raises(bm.InputError, match=name):
        listed(table)
    assert (grid(listed(table, duplicates="drop")) == grid(listed(cases))).all()


def test_a_short_list_and_numbers_that_start_again_in_each_area():
    few = numbered()[::100]
    with pytest.raises(bm.InputError, match="case_id"):
        listed(pd.concat([few, few[-2:]]))
    own = numbered().assign(case_id=lambda rows: rows.groupby("id").cumcount())
    assert listed(own).reading.cases == len(own)
    assert listed(pd.concat([own, own[-9:]]), duplicates="drop").reading.cases == len(own)


def test_a_household_is_no_case():
    cases = numbered().sample(frac=1, random_state=0).sort_values("id", kind="stable", ignore_index=True)
    cases.insert(0, "household_id", cases["id"] + (cases.index * 2 // 3).astype(str))
    assert listed(cases).reading.cases == len(cases)
    assert listed(pd.concat([cases, cases[:9]]), duplicates="drop").reading.cases == len(cases)
    homes = listed(cases, case_id="household_id", duplicates="drop")
    assert homes.reading.cases == cases["household_id"].nunique()


@pytest.mark.parametrize("dates", [["2023-02-01", "2024-11-05"], ["2024-06-03", "2024-12-03"]])
def test_two_stray_dates_do_not_cover_for_each_other(dates):
    cases = line_list()
    cases.loc[[500, 600], "date"] = dates
    with pytest.raises(bm.InputError, match=r"after 2024-W12.*601"):
        listed(cases)


def test_a_flare_long_after_a_wave_is_watched_with_a_caution():
    flare = pd.DataFrame({"id": ELM, "date": days("2024-07-01", 4) * 2})
    found = listed(pd.concat([line_list(), flare]))
    assert grid(found)[-1, 4] == 8 and any("--as-of 2024-W12" in each for each in found.cautions)


def test_rows_without_a_date_are_offered_a_filter_that_works():
    cases = line_list()
    cases.loc[3, "date"] = None
    with pytest.raises(bm.InputError, match="--where 'date!='"):
        listed(cases)
    assert listed(cases, where="date!=").reading.cases == len(cases) - 1


@pytest.mark.parametrize("by_sex", [False, True])
def test_counts_by_any_name_are_not_taken_for_a_list_in_silence(by_sex):
    table = counts(days("2024-01-01", 28), "date")[1:].rename(columns={"cases": "Faelle"})
    table = pd.concat([table.assign(G=each) for each in "mw"]) if by_sex else table
    with pytest.raises(bm.InputError, match=r"look like counts.*Faelle"):
        listed(table)
    assert "--cases" in listed(table, period="week").cautions[0]
