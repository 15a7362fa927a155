"""Surveillance with the dates of the reports, and without them."""

import numpy as np
import pandas as pd
import pytest

from bayesmap.data.counts import Counts
from bayesmap.data.reports import Reports
from bayesmap.surveillance.delays.filling import chain_ladder, with_stand_ins
from bayesmap.surveillance.delays.incomplete import caution_if_incomplete
from tests.surveillance.samples import DELAYS, LATE, judged, known, late_cases, triangle, weekly, years

OF_A_LIST = {**LATE, "cases": None, "population": None}


def quiet_counts():
    return np.random.default_rng(0).poisson(8, (40, 20))


def test_an_outbreak_is_found_while_most_of_it_is_unreported(quick):
    counts = quiet_counts()
    counts[-2:, 0] = 45
    table = known(triangle(counts, [0.05, 0.35, 0.4, 0.2]))
    result = quick(table.assign(people=1000), **LATE)
    [alarm] = result.latest().to_dict("records")
    so_far = table.query("id == 'a' and onset >= @alarm['start']")["n"].sum()
    assert (alarm["id"], alarm["reported"]) == ("a", so_far) and "usual by now" in alarm["explanation"]
    expected = result.risk().groupby("onset")["expected"].mean().to_numpy()[-4:]
    np.testing.assert_allclose(expected, 8 * np.array([1, 0.8, 0.4, 0.05]), rtol=0.25)
    np.testing.assert_allclose(result.forecast()["expected"], 8, rtol=0.2)
    assert not any("incomplete" in each for each in result.cautions)
    blind = table.groupby(["id", "onset"], as_index=False)["n"].sum().rename(columns={"onset": "week"})
    assert "looks incomplete" in quick(blind, population=None).cautions[1]


@pytest.mark.parametrize("held", [["a"], list("abcdefghijklmnopqrst")], ids=["one area", "the map"])
def test_a_backlog_is_no_alarm(quick, held):
    table = known(triangle(quiet_counts()))
    table.loc[table["id"].isin(held) & (table["report"] >= "2021-W36"), "report"] = "2021-W40"
    assert quick(table, **LATE, population=None, duplicates="keep", ahead=0).signals().empty
    by_report = table.groupby(["id", "report"], as_index=False)["n"].sum()
    assert len(quick(by_report, time="report", population=None, absent="zero", ahead=0).signals())


def test_a_rise_of_the_total_is_not_taken_for_faster_reports(quick):
    counts = quiet_counts()
    counts[-1] *= 3
    result = quick(known(triangle(counts)), **LATE, population=None, ahead=0)
    assert "total" in set(result.signals()["scale"])


def test_a_replay_and_as_of_use_only_what_had_been_reported(quick):
    cases = late_cases()
    replay = quick(cases, **OF_A_LIST, replay="2021-W28:2021-W30")
    then = quick(cases[cases["report"] <= "2021-W29"], **OF_A_LIST)
    pd.testing.assert_frame_equal(quick(cases, **OF_A_LIST, as_of="2021-W29").signals(), then.signals())
    assert (
        replay.signals().query("period == '2021-W29'")["explanation"].tolist()
        == then.signals()["explanation"].tolist()
    )
    assert replay.periods()["n_signals"].tolist()[::2] == [0, 1]


@pytest.mark.parametrize(
    "baseline", [{"expected": "e"}, {"baseline": "2021-W01:2021-W40"}, {"classic": True}], ids=str
)
def test_a_given_baseline_is_cut_to_what_is_usually_in(quick, baseline):
    result = quick(known(triangle(quiet_counts())).assign(people=1000, e=8), **LATE, **baseline, window=5)
    expected = result.risk().groupby("onset")["expected"].mean().to_numpy()[-4:]
    np.testing.assert_allclose(expected, 8 * DELAYS.cumsum()[::-1], rtol=0.15)
    np.testing.assert_allclose(result.forecast()["expected"], 8, rtol=0.03)


def test_many_series_share_the_day_of_the_last_report(quick):
    cases = late_cases(12, rise=1).assign(disease="common")
    rare = cases.query("report <= '2021-W08'")[::9].assign(disease="rare")
    watchlist = quick(pd.concat([cases, rare]), **OF_A_LIST, by="disease", ahead=0)
    assert set(watchlist.series()["period"]) == {"2021-W12"} and not watchlist.failures


def test_a_fall_is_incomplete_only_if_the_series_seldom_has_one():
    counts = years(100, season=0)[0]
    thinned = np.vstack([counts[:-1], counts[-1] // 3])
    erratic = counts * np.resize([4, 1], 100)[:, None]
    found = [
        bool(caution_if_incomplete(judged(weekly(each)).observed.panel))
        for each in (counts, thinned, erratic)
    ]
    assert found == [False, True, False]


def test_stand_ins_for_hidden_counts_keep_the_delays():
    rng = np.random.default_rng(0)
    cells = rng.poisson(1.5 * DELAYS, (40, 200, 4)).astype(float)
    periods, areas, delays = (each.ravel() for each in np.indices(cells.shape))
    reports = Reports.of(periods, areas, delays, Counts(cells.ravel(), cells.ravel()), "").spanning(0, 40)
    totals = reports.totals((40, 200)).low
    small = (totals > 0) & (totals < 5)
    ranges = Counts(np.where(small, 1, totals), np.where(small, 4, totals))
    filled = with_stand_ins(reports.hiding(small, ranges), ranges)
    by_delay = np.zeros((40, 4))
    np.add.at(by_delay, (filled.periods, filled.delays), filled.low)
    np.testing.assert_allclose(chain_ladder(by_delay), DELAYS.cumsum(), atol=0.04)
    assert (
        filled.low.sum() == pytest.approx(totals.sum(), rel=0.03)
        and (filled.periods + filled.delays).max() < 40
    )
