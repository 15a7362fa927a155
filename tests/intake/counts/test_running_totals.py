"""Totals to date: known by rarely falling, and turned into new cases."""

import numpy as np
import pytest

import bayesmap as bm
from tests.intake.samples import (
    ALDER,
    ELM,
    FIR,
    IDS,
    WEEKS,
    counts,
    days,
    grid,
    model,
    running,
    said,
    watched,
)

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")

TRUTH = counts()["cases"].to_numpy().reshape(12, 6)


@pytest.mark.parametrize("build", [lambda data, **more: model(data, time="week", **more), watched])
@pytest.mark.parametrize("start", [0, 5_000])
def test_running_totals_are_refused_and_then_differenced(build, start):
    table = running(counts()).eval("cases = cases + @start").sample(frac=1, random_state=0)
    with pytest.raises(bm.InputError, match=r"--cumulative.*--no-cumulative"):
        build(table)
    assert (grid(build(table, cumulative=True)) == TRUTH[1:]).all()
    assert grid(build(table, cumulative=False)).sum() == table["cases"].sum()


def test_a_revision_or_a_slip_in_a_running_total_makes_no_outbreak():
    table = running(counts())
    table.loc[(table["id"] == ALDER) & (table["week"] >= WEEKS[5]), "cases"] -= 30
    table.loc[(table["id"] == ELM) & (table["week"] == WEEKS[10]), "cases"] = 0
    with pytest.raises(bm.InputError, match="running totals"):
        watched(table)
    found, wanted = watched(table, cumulative=True), TRUTH[1:].astype(float)
    wanted[4, 0] = wanted[9:, 4] = np.nan
    np.testing.assert_array_equal(grid(found), wanted)
    assert said(found, "3 counts as missing", "revised downwards")


def test_totals_for_the_year_to_date_start_again():
    months = [f"{year}-M{month:02}" for year in (2022, 2023) for month in range(1, 13)]
    table = counts(months, "mes")
    to_date = table.assign(cases=table.groupby(["id", table["mes"].str[:4]])["cases"].cumsum())
    with pytest.raises(bm.InputError, match="running totals"):
        watched(to_date, time="mes")
    assert list(grid(watched(to_date, time="mes", cumulative=True)).ravel()) == list(table["cases"][6:])


def test_daily_running_totals_are_added_up_by_week_from_an_areas_first_case():
    daily = counts(days("2024-01-01", 35), "jour", rate=3)
    daily.loc[(daily["id"] == FIR) & (daily["jour"] < "2024-01-17"), "cases"] = 0
    table = running(daily).query("cases > 0").drop(columns="population")
    found = watched(table, time="jour", cumulative=True, period="week", absent="zero")
    assert (grid(found) == daily["cases"].to_numpy().reshape(5, 7, 6).sum(axis=1)[1:]).all()


def test_new_cases_are_not_differenced_on_a_wrong_flag():
    with pytest.raises(bm.InputError, match="too often for a running total"):
        watched(counts(), cumulative=True)


def daily(rates):
    table = counts(days("2024-01-01", len(rates)), "date")
    return table.assign(cases=np.random.default_rng(0).poisson(np.repeat(rates, 6)))


@pytest.mark.parametrize(
    "rates",
    [[9] * 8 + [0] * 30, [0] * 30 + [9] * 6, [0, 0, 0, 0, 0, 0, 30] * 5, [0.04] * 50, [40] * 3],
    ids=["after a wave", "a late start", "weekly updates", "a rare disease", "three periods"],
)
def test_totals_that_mostly_stand_still_are_known_too(rates):
    with pytest.raises(bm.InputError, match="running totals"):
        watched(running(daily(rates)), time="date")
    if rates[-1] != 40:
        assert grid(watched(daily(rates), time="date")).sum() == daily(rates)["cases"].sum()


def test_a_flat_level_and_then_a_growing_outbreak_is_no_total():
    table = counts().assign(cases=np.repeat([10] * 9 + [20, 40, 80], 6))
    assert grid(watched(table)).sum() == table["cases"].sum()


@pytest.mark.parametrize("weeks", [[6], [6, 7]])
@pytest.mark.parametrize("slipped", [[FIR], IDS])
def test_a_total_that_slips_to_zero_and_comes_back_gives_no_new_cases(weeks, slipped):
    new = counts(people=[3_000_000] * 5 + [20_000])
    table, wanted = running(new), new["cases"].to_numpy(float).reshape(12, 6)
    table.loc[table["id"].isin(slipped) & table["week"].isin([WEEKS[each] for each in weeks]), "cases"] = 0
    wanted[weeks[0] : weeks[-1] + 2, -len(slipped) :] = np.nan
    np.testing.assert_array_equal(grid(watched(table, cumulative=True)), wanted[1:])


def test_a_revision_within_a_week_and_a_new_year_lose_no_week():
    new = counts(days("2024-12-09", 42), "date")
    new.loc[200, "cases"] = -1
    table = new.assign(cases=new.groupby(["id", new["date"].str[:4]])["cases"].cumsum())
    found = watched(table, time="date", cumulative=True, period="week")
    assert (grid(found) == new["cases"].to_numpy().reshape(6, 7, 6).sum(axis=1)[1:]).all()


def test_a_week_whose_last_total_is_absent_passes_no_cases_to_the_next():
    found = watched(running(daily([9] * 35)).drop(index=20 * 6), time="date", cumulative=True, period="week")
    assert np.argwhere(np.isnan(grid(found))).tolist() == [[1, 0], [2, 0]]


def test_rows_only_for_a_change_and_a_first_period_that_is_asked_for():
    new = counts(rate=1)
    found = watched(running(new)[new["cases"] > 0], cumulative=True, absent="zero")
    assert list(grid(found).ravel()) == list(new["cases"][6:])
    assert (grid(watched(running(counts()), cumulative=True, since=WEEKS[4])) == TRUTH[4:]).all()


def test_the_year_may_start_again_in_the_second_period():
    table = counts(["2022-M12", *(f"2023-M0{month}" for month in range(1, 6))], "mes")
    to_date = table.groupby(["id", table["mes"].str[:4]])["cases"].cumsum() + 200 * (table.index < 6)
    found = watched(table.assign(cases=to_date), time="mes", cumulative=True)
    assert list(grid(found).ravel()) == list(table["cases"][6:])
