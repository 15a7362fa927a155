import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmap as bm
from bayesmap.surveillance.outlook.backtests import LEVELS, interval_score
from tests.surveillance.samples import AREAS, LATE, known, triangle, weekly, years

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")


def made(counts, **options):
    return bm.forecast(weekly(counts), "week", "n", map=AREAS, seed=1, **options)


@pytest.fixture(scope="module")
def seasonal():
    counts, means = years(164)
    return made(counts[:160]), means[160:]


def test_it_finds_each_areas_true_mean(seasonal):
    forecast, means = seasonal
    np.testing.assert_allclose(forecast.draws.mean(axis=0), means, rtol=0.2)
    table = forecast.table()
    truth = stats.nbinom(25, 25 / (25 + means.ravel()))
    covered = truth.cdf(table["predicted_upper"]) - truth.cdf(table["predicted_lower"] - 1)
    assert 0.94 < covered.mean() < 0.985
    sds = np.sqrt(means + means**2 / 25)
    assert (forecast.draws.std(axis=0) / sds).mean() == pytest.approx(1, abs=0.15)


def test_totals_come_from_summed_paths(seasonal):
    forecast = seasonal[0]
    summed = np.sort(forecast.draws.sum(axis=(1, 2)))
    assert forecast.total(0.9, cumulative=True).iloc[-1, 2:5].tolist() == summed[[1999, 199, 3799]].tolist()
    assert (
        forecast.total()["predicted_upper"][0]
        < forecast.table().query("horizon == 1")["predicted_upper"].sum()
    )


def test_the_quantiles_are_in_the_hubs_format(seasonal):
    forecast = seasonal[0]
    table = forecast.quantiles("wk inc flu hosp", "2021-01-31", whole="US")
    columns = "reference_date target horizon target_end_date location output_type output_type_id value"
    assert list(table) == columns.split() and len(table) == 21 * 4 * 23
    days = (pd.to_datetime(table["target_end_date"]) - pd.to_datetime(table["reference_date"])).dt.days
    assert (days == 7 * table["horizon"]).all() and set(table["horizon"]) == {0, 1, 2, 3}
    assert table.groupby(["location", "horizon"])["value"].is_monotonic_increasing.all()
    medians = table.query("output_type_id == 0.5")
    assert medians.query("location == 'US'")["value"].tolist() == forecast.total()["predicted"].tolist()
    assert (
        medians.query("location == 'c'")["value"].tolist()
        == forecast.table().query("id == 'c'")["predicted"].tolist()
    )
    with pytest.raises(bm.InputError, match="2021-01-24"):
        forecast.quantiles(reference_date="2021-01-30")


def test_weeks_that_are_named_by_a_saturday_end_on_it():
    table = pd.DataFrame({"date": pd.date_range("2024-01-06", periods=10, freq="7D"), "n": 20})
    first = bm.forecast(table, "date", "n", seed=1).quantiles().iloc[0]
    assert (first["reference_date"], first["target_end_date"]) == ("2024-03-09", "2024-03-16")


@pytest.mark.parametrize("n_weeks", [12, 160])
def test_an_outbreak_after_quiet_years_is_not_taken_for_noise(n_weeks):
    counts = years(n_weeks, mean=3, season=0)[0]
    counts[-3:, 0] = 10, 25, 57
    table = made(counts).table().query("horizon == 1").set_index("id")
    assert 25 < table.loc["a", "predicted"] < 90 and table.loc["a", "predicted_upper"] > 57
    assert table.loc["t", "predicted"] < 7


def test_a_neighbours_cases_raise_an_area_where_they_have_before():
    rng, near = np.random.default_rng(0), bm.Graph.from_polygons(AREAS, id="id").adjacency.toarray()
    counts = np.full((150, 20), 5)
    for week in range(1, 150):
        counts[week] = rng.poisson(
            (1 + 0.8 * counts[week - 1] @ near / near.sum(axis=0)) * rng.gamma(4, 1 / 4, 20)
        )
    counts[-4:] = 5
    counts[-1, 0] = 20
    means = made(counts, ahead=1).draws.mean(axis=0)[0]
    assert means[1] > 1.3 * means[18]


def test_a_young_epidemic_grows_but_does_not_run_away():
    counts = np.random.default_rng(0).poisson(0.2 * 1.6 ** np.arange(12)[:, None], (12, 20))
    forecast, latest = made(counts, ahead=8), counts[-1].sum()
    middles = forecast.total()["predicted"]
    assert (
        middles[0] > 1.25 * latest
        and middles.max() < 5 * latest
        and "may well miss a turn" in forecast.cautions[0]
    )


def test_daily_counts_keep_their_week():
    days = pd.date_range("2021-01-04", periods=42)
    counts = np.random.default_rng(0).poisson(np.where(days.day_of_week > 4, 0, 100))
    forecast = bm.forecast(pd.DataFrame({"day": days, "n": counts}), "day", "n", ahead=7, seed=1)
    np.testing.assert_allclose(forecast.table()["predicted"], [100] * 5 + [0] * 2, atol=20)
    assert not any("incomplete" in each for each in forecast.cautions)


@pytest.mark.parametrize("n_days", [16, 22, 30])
def test_one_wave_teaches_neither_a_weekly_pattern_nor_endless_growth(n_days):
    means = np.r_[np.geomspace(1, 300, n_days - 4), 300, 240, 180, 140]
    counts = np.random.default_rng(0).negative_binomial(20, 20 / (20 + means))
    table = pd.DataFrame({"day": pd.date_range("2021-01-04", periods=n_days), "n": counts})
    medians = bm.forecast(table, "day", "n", ahead=7, seed=1).table()["predicted"]
    assert medians.max() < 240 and abs(np.diff(np.log(medians), 2)).max() < 0.15


def test_a_short_history_of_a_rare_disease_foresees_as_few_cases():
    table = pd.DataFrame({"week": range(1, 81), "n": np.arange(80) % 20 == 5}).astype(int)
    assert bm.forecast(table, "week", "n", seed=1).draws.mean() == pytest.approx(0.05, abs=0.06)


def test_gaps_and_zeros_give_a_forecast_or_say_why_not():
    counts = years(60, season=0)[0].astype(float)
    counts[:, 0], counts[-2:, 2], counts[:, 3], counts[30] = np.nan, np.nan, 0, np.nan
    forecast = made(counts)
    own = forecast.table().query("horizon == 1").set_index("id")["predicted"]
    assert (
        pd.isna(own["a"])
        and 15 < own["c"] < 35
        and own["d"] == 0
        and "a" not in set(forecast.quantiles()["location"])
    )
    assert "no forecast, for Town 0" in forecast.cautions[1] and "missing for Town 2" in forecast.cautions[2]
    assert made(np.zeros((10, 20), dtype=int)).total()["predicted"].max() == 0


def test_a_forecast_starts_from_the_nowcast_and_not_from_the_dip():
    table = known(triangle(np.random.default_rng(0).poisson(200, (40, 1))))
    forecast = bm.forecast(table, **LATE, cases="n", drift=False, seed=1)
    np.testing.assert_allclose(forecast.table()["predicted"], 200, rtol=0.1)
    assert forecast.curve()["kind"].tolist()[-8:] == ["reported", *["nowcast"] * 3, *["forecast"] * 4]
    blind = bm.forecast(table.groupby("onset", as_index=False)["n"].sum(), "onset", "n", seed=1)
    assert "2021-W40 looks incomplete" in blind.cautions[0]


def test_the_score_is_the_published_sum_over_intervals():
    points, truth = np.sort(np.random.default_rng(0).poisson(10, (7, 50)), axis=0), np.arange(50) / 2
    expected = abs(points[3] - truth) / 2
    for place, alpha in enumerate(2 * LEVELS[:3]):
        lower, upper = points[place], points[-1 - place]
        expected += (
            alpha / 2 * (upper - lower + 2 / alpha * ((lower - truth).clip(0) + (truth - upper).clip(0)))
        )
    np.testing.assert_allclose(interval_score(points, truth), expected / 3.5)


def test_a_backtest_scores_what_would_have_been_said():
    counts = np.random.default_rng(0).poisson(30, (26, 2))
    table, shared = known(triangle(counts)), {**LATE, "cases": "n", "area": "id", "drift": False, "seed": 1}
    tested = bm.backtest(table, **shared, span="2021-W20:2021-W26", every=3, ahead=2)
    then = bm.forecast(table[table["report"] <= "2021-W20"], **shared, ahead=2)
    own = tested.table().query("as_of == '2021-W20' and scale == 'area'")
    assert own["predicted"].tolist() == [*then.nowcast.table()["predicted"][-6:], *then.table()["predicted"]]
    assert own["observed"].tolist() == counts[17:22].ravel().tolist()
    assert own["naive"][:6].tolist() == then.nowcast.table()["reported"][-6:].tolist()
    assert (
        tested.table()["period"].max() == "2021-W23"
        and "Nothing is scored for 2021-W26" in tested.cautions[0]
    )
    scores = tested.scores([]).set_index(["kind", "scale"])
    assert scores.loc[("nowcast", "area"), "gain"] > 0.5 and scores.loc[("nowcast", "area"), "n"] == 12
    with pytest.raises(bm.InputError, match="No prediction can be scored"):
        bm.backtest(table, **shared, span="2021-W26:2021-W26")
