"""The default baseline, and the alarms that the dial decides."""

import numpy as np
import pandas as pd
import pytest

import bayesmap as bm
from bayesmap.datasets.simulated import OUTBREAK
from tests.density import assert_same_density
from tests.surveillance.samples import (
    AREAS,
    PLANTED,
    cells,
    flat,
    judged,
    outbreak,
    weekly,
    with_counts,
    years,
)

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")
COUNTS, MEANS = years()


@pytest.fixture(scope="module")
def watch():
    return judged(weekly(COUNTS)).watch


def ordinary():
    counts = COUNTS.copy()
    counts[-4:] = MEANS[-4:].round()
    return counts


def raised(watch, counts):
    return with_counts(watch, counts).signal_table(watch.latest)


def test_the_baseline_recovers_each_areas_level_and_season_despite_past_outbreaks():
    counts = COUNTS.copy()
    counts[50:53, :2] *= 12
    counts[90:96] *= 6
    detector = judged(weekly(counts)).detector
    np.testing.assert_allclose(detector.usual.counts[: len(MEANS)], MEANS, rtol=0.2)
    assert detector.outbreaks[50:53, :2].all() and detector.epidemics[90:96].all()
    assert detector.outbreaks.mean() < 0.02 and detector.epidemics.mean() < 0.1


def test_an_area_without_a_history_borrows_from_its_neighbours():
    counts = np.random.default_rng(0).poisson(np.tile([2, 4, 8, 16, 32], (30, 4))).astype(float)
    counts[:-4, [5, 9]] = np.nan
    judgement = judged(weekly(counts))
    west, east = judgement.detector.usual.counts[-1, [5, 9]]
    assert east > 2.5 * west and "no history for Town 5 and Town 9" in judgement.baseline.caution


@pytest.mark.parametrize(
    ("weeks", "words", "terms"),
    [(160, "level, season and trend", 4), (110, "has no trend.", 3), (60, "no trend and no season", 2)],
)
def test_a_short_history_drops_the_trend_and_then_the_season(weeks, words, terms):
    baseline = judged(weekly(COUNTS[-weeks:])).baseline
    assert words in baseline.description and len(baseline.model.terms) == terms
    assert ("years" in baseline.model.priors, "cos1" in baseline.model.priors) == (terms > 3, terms > 2)


@pytest.mark.slow
def test_the_baseline_is_a_model_with_a_pymc_form(watch):
    assert_same_density(watch.detector.usual.model, in_modes=False)


def test_an_area_that_is_always_high_and_a_seasons_peak_raise_nothing(watch):
    usual = with_counts(watch, ordinary())
    assert usual.signals(watch.latest) == [] and usual.total[2] < usual.total[0] < usual.total[3]


def test_each_scale_explains_itself(watch):
    spike, river, everywhere = ordinary(), ordinary(), ordinary()
    spike[-1, 7] = 45
    river[-3:, [0, 5, 6, 11, 16]] = 20
    everywhere[-1] *= 2
    [area], [zone], [total] = (raised(watch, each).to_dict("records") for each in (spike, river, everywhere))
    assert [each["scale"] for each in (area, zone, total)] == ["area", "zone", "total"]
    assert (area["areas"], area["observed"], area["state"], area["since"]) == (
        "Town 7",
        45,
        "new",
        "2021-W03",
    )
    assert (zone["n_areas"], zone["observed"], zone["since"]) == (5, 300, "2021-W01")
    for signal, mean in (area, MEANS[-1, 7]), (zone, 5 * MEANS[-3:, 0].sum()), (total, MEANS[-1].sum()):
        assert signal["usual_lower"] < mean < signal["usual_upper"]
        assert signal["excess_lower"] < signal["observed"] - mean < signal["excess_upper"]
        assert f"{signal['usual_lower']} to {signal['usual_upper']} are usual" in signal["explanation"]
    assert "less than once in 70 years" in area["explanation"]


def test_an_outbreak_that_goes_on_keeps_its_alarm_and_its_start():
    counts = ordinary()
    counts[-15:, 7] *= 5
    watch = judged(weekly(counts)).watch
    [signal] = watch.signal_table(watch.latest).to_dict("records")
    assert (signal["state"], signal["since"]) == ("continuing", watch.panel.label(watch.latest - 14))


def test_an_area_without_a_case_is_never_listed(watch):
    counts = ordinary()
    counts[-2:] *= 5
    counts[-2:, 3], counts[-1, 8] = 0, 0
    listed = with_counts(watch, counts).alarm_table(watch.latest).index
    assert set(range(20)) - set(listed) == {3, 8}


def test_a_wave_is_told_in_one_sentence_with_the_areas_ahead():
    counts, means = years(season=2.0, mean=2.0)
    counts[-4:] = means[-4:].round()
    counts[-1, 4] = 28
    watch = judged(weekly(counts)).watch
    assert watch.signals(watch.latest) == [] and watch.ahead_of_wave == ["Town 4"]
    assert watch.overview.startswith("This is an ordinary seasonal wave") and watch.overview.count(".") == 1


@pytest.mark.parametrize("earlier", [0, 60], ids=["none before", "an epidemic before"])
@pytest.mark.parametrize(
    "weeks",
    [[[3] * 5], [[0, 4, 12, 15, 19]], [[1], [], [2], [1, 6], [7], [1, 2, 8], [0, 4, 9, 12, 19]]],
    ids=str,
)
def test_five_cases_after_a_year_of_none_are_an_alarm(earlier, weeks):
    flare = [np.bincount(np.array(each, dtype=int), minlength=20) for each in weeks]
    judgement = judged(weekly(np.vstack([COUNTS[:earlier], np.zeros((52, 20), dtype=int), *flare])))
    assert judgement.watch.signals(judgement.watch.latest) and "absent" in judgement.baseline.description


@pytest.mark.parametrize("unit", ["D", "MS", "QS", "YS", None])
@pytest.mark.slow
def test_other_periods_than_weeks(unit):
    periods = pd.date_range("1980-01-01", periods=40, freq=unit).astype(str) if unit else range(1, 41)
    counts = np.full((40, 20), 9)
    counts[5::7] = 1 if unit == "D" else 9
    counts[-1, 6] = 40
    judgement = judged(flat(list(periods), counts.ravel()).rename(columns={"week": "when"}), "when")
    assert judgement.watch.alarm_table(judgement.watch.latest).index.tolist() == [6]
    assert judgement.watch.false_alarms == pytest.approx({"QS": 4 / 6, "YS": 1 / 6}.get(unit, 2), rel=1e-4)
    assert {"D": "day of the week", None: "52 of them"}.get(unit, "level") in judgement.baseline.description


@pytest.mark.slow
@pytest.mark.parametrize(("weeks", "hide_below"), [(160, None), (12, None), (60, 5)])
def test_the_dial_sets_the_share_of_quiet_weeks_with_an_alarm(weeks, hide_below):
    alarmed = []
    for seed in range(12):
        counts, means = years(weeks, seed, season=0.2)
        watch, rng = (
            judged(weekly(counts), false_alarms=5, hide_below=hide_below).watch,
            np.random.default_rng(seed + 99),
        )
        for _ in range(150):
            counts[-4:] = rng.poisson(means[-4:] * rng.gamma(25, 1 / 25, (4, 20)))
            alarmed.append(bool(with_counts(watch, counts, hide_below).signals(watch.latest)))
    assert 2.5 < 52 * np.mean(alarmed) < 7


def test_the_dial_decides_alone_unless_a_threshold_is_given(quick):
    data = flat(count=400).drop(columns="people")
    data.loc[140, "n"], data.loc[159, "n"] = 540, 1400
    options = {"population": None, "draws": 200}
    for more, areas in ({}, "at"), ({"threshold": 2}, "t"), ({"threshold": 2, "false_alarms": 2}, "t"):
        result = quick(data, **options, **more)
        assert "".join(sorted(result.latest()["id"])) == areas and len(result.signals()) == len(areas)
        assert (result.summary()["false_alarms"] is None) == (more == {"threshold": 2})


def test_a_given_baseline_keeps_an_always_high_area_alarmed(quick):
    data = flat(count=([40] + [10] * 19) * 8).assign(e=10)
    assert quick(data).latest().empty
    assert quick(data, expected="e").latest()["id"].tolist() == ["a"]


def test_classic_is_one_rate_and_the_threshold_in_every_period(quick, tmp_path):
    data = outbreak()
    result = quick(data, classic=True, draws=200)
    assert np.allclose(result.risk()["expected"], 10) and cells(result.alarms()) == PLANTED
    pd.testing.assert_frame_equal(result.alarms(), result.fit.alarms(1.5, 0.05))
    assert (
        "signals.csv" not in [path.name for path in result.write(tmp_path)]
        and "signals" not in result.summary()
    )
    assert len(quick(weekly(COUNTS[:60]), classic=True).periods) == 60


@pytest.mark.slow
def test_the_forecast_follows_each_areas_own_season(quick):
    result = quick(weekly(COUNTS), window=4, ahead=26)
    expected = result.forecast().pivot(index="week", columns="id", values="expected")[AREAS["id"]]
    np.testing.assert_allclose(expected, MEANS[-52:-26], rtol=0.2)
    assert isinstance(result.baseline.model, bm.Model)


def test_one_areas_outbreak_is_not_called_a_wave(watch):
    counts = ordinary()
    counts[-1, 7] = 5000
    assert with_counts(watch, counts).overview.startswith("The whole map has 5,")


@pytest.mark.slow
def test_the_example_outbreak_is_found_where_it_is_planted():
    data = bm.datasets.planted_outbreak().query("disease == 'enteric'")
    replay = bm.surveil(data, cases="cases", replay="2024-W07:2024-W07")
    assert set(replay.alarms()["area"]) == set(OUTBREAK) and replay.signals()["scale"].tolist() == ["zone"]


@pytest.mark.slow
def test_earlier_periods_are_not_judged_by_an_empty_seasons_standard():
    counts, _ = years(186, season=5.0, mean=0.05)
    watch = judged(weekly(counts[:-26])).watch
    winter = range(watch.latest - 36, watch.latest - 16)
    assert counts[-30:-26].sum() < 3 and sum(bool(watch.signals(period)) for period in winter) <= 3
    assert watch.quiet(winter[10]) is not watch.quiet(watch.latest)


@pytest.mark.parametrize("rule", [{"threshold": 1.5}, {"fdr": 0.05}, {"classic": True}], ids=str)
def test_given_expected_counts_need_no_history_under_the_threshold_rule(quick, rule):
    data = flat(count=[np.nan] * 80 + [10] * 79 + [60]).assign(e=10)
    assert quick(data, expected="e", **rule).latest()["id"].tolist() == ["t"]
