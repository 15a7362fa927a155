import json

import numpy as np
import pandas as pd
import pytest

import bayesmap as bm
from bayesmap.cli import main
from tests.surveillance.samples import AREAS, DELAYS, LATE, known, late_cases, listed, triangle

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")


def national(means, chances=DELAYS, **options):
    counts = np.random.default_rng(1).poisson(means)[:, None]
    return bm.nowcast(known(triangle(counts, chances)), **LATE, cases="n", seed=1, **options), counts[:, 0]


@pytest.fixture(scope="module")
def steady():
    return national(np.full(30, 400), drift=False)


@pytest.fixture(scope="module")
def by_area():
    """Area b reports two weeks later than the others."""
    counts = np.random.default_rng(0).poisson(40, (24, 6))
    chances = np.where(np.arange(6)[:, None] == 1, [0.02, 0.08, 0.3, 0.6], DELAYS)
    return bm.nowcast(known(triangle(counts, chances)), **LATE, cases="n", area="id", seed=1), counts


def test_a_steady_series_has_the_poisson_answer(steady):
    made, truth = steady
    table, latest = made.table(), made.table().iloc[-1]
    assert list(table) == ["onset", "reported", "predicted", "predicted_lower", "predicted_upper", "status"]
    assert (table[:-3].filter(like="predicted").to_numpy() == truth[:-3, None]).all()
    # Four fifths of 400 cases are to come, with an sd of 18.
    assert latest["predicted"] - latest["reported"] == pytest.approx(320, abs=15)
    assert 66 < latest["predicted_upper"] - latest["predicted_lower"] < 120
    np.testing.assert_allclose(made.delays()["share"], DELAYS, atol=0.015)
    assert set(table["status"]) == {"approximate"} and "approximate" in repr(made)


def test_the_exact_fit_agrees_and_has_no_status(steady):
    exact = national(np.full(30, 400), drift=False, method="block")[0].table()
    assert "status" not in exact
    np.testing.assert_allclose(exact.iloc[:, 2:], steady[0].table().iloc[:, 2:5], rtol=0.03)


def test_the_model_has_a_pymc_form_on_the_reported_cells(steady):
    [counts] = steady[0].model.to_pymc().observed_RVs
    assert counts.type.shape in ((30 * 4 - 6,), (None,)) and steady[0].model.n_rows == 30 * 4


@pytest.mark.parametrize("growth", [0.12, -0.12])
def test_it_tells_a_rise_from_a_fall(growth):
    made, truth = national(200 * np.exp(growth * np.arange(-19, 1)))
    latest = made.table().iloc[-1]
    assert latest["predicted_lower"] <= truth[-1] <= latest["predicted_upper"]
    assert abs(made.p_rising - (growth > 0)) < 0.1
    assert made.growth()["growth"].item() == pytest.approx(np.exp(2 * growth), rel=0.15)


def test_delays_that_have_shortened_are_followed():
    chances = np.linspace([0.1, 0.3, 0.4, 0.2], [0.6, 0.3, 0.08, 0.02], 30)[:, None]
    errors = [
        abs(national(np.full(30, 400), chances, drift=each)[0].table()["predicted"].iloc[-1] - 400)
        for each in (True, False)
    ]
    assert errors[0] < 80 and errors[0] < errors[1] / 2


def test_each_area_has_its_own_delays_and_the_total_is_that_of_the_draws(by_area):
    made, truth = by_area
    arrived = made.delays(by_area=True).query("delay == 1").set_index("id")["arrived"]
    assert arrived["b"] == pytest.approx(0.1, abs=0.05) and arrived["a"] == pytest.approx(0.6, abs=0.08)
    latest = made.table().query("onset == '2021-W23'")
    np.testing.assert_allclose(latest["predicted"], truth[-2], rtol=0.4)
    total, own = made.total().iloc[-1], made.table().tail(6)
    assert (
        total["predicted_upper"] == np.sort(made.draws[:, -1].sum(axis=1))[974] < own["predicted_upper"].sum()
    )
    assert made.plot("b").get_title("left") == "b (approximate)"
    with pytest.raises(bm.InputError, match="no area 'z'"):
        made.plot("z")


def test_a_weekend_without_reports_is_no_fall():
    rng, days = np.random.default_rng(0), pd.date_range("2021-01-04", "2021-02-14")
    onsets = days.repeat(rng.poisson(60, len(days)))
    reports = onsets + pd.to_timedelta(rng.poisson(1, len(onsets)), "D")
    reports += pd.to_timedelta(np.where(reports.day_of_week > 4, 7 - reports.day_of_week, 0), "D")
    made = bm.nowcast(
        pd.DataFrame({"onset": onsets, "report": reports}), **LATE, as_of="2021-02-14", drift=False, seed=1
    )
    sunday = made.table().iloc[-1]
    assert (sunday["onset"], sunday["reported"]) == ("2021-02-14", 0)
    assert sunday["predicted_lower"] < 60 < sunday["predicted_upper"] < 200 and not made.cautions


def test_cases_later_than_the_limit_are_counted_and_told_of():
    table = known(triangle(np.full((20, 1), 50)))
    late = table.loc[table.groupby("onset").cumcount() == 3, "n"].sum()
    with pytest.warns(bm.DataWarning, match=f"{late} cases came more than 2 weeks late"):
        made = bm.nowcast(table, **LATE, cases="n", max_delay=2, drift=False, seed=1)
    assert made.table()["reported"].sum() == table["n"].sum() and "may be higher" in made.cautions[0]


def test_a_stale_file_gets_a_caution():
    made = bm.nowcast(late_cases(), **LATE, as_of="2021-W32", drift=False, seed=1)
    assert "No report has come since 2021-W30" in " ".join(made.cautions)


@pytest.mark.parametrize("counts", [[0, 0, 1], [3, 0, 0, 0, 0, 1], [10**7] * 5], ids=str)
def test_tiny_and_huge_series_give_an_answer(counts):
    table = known(triangle(np.array(counts)[:, None], [1, 0] if sum(counts) < 9 else DELAYS))
    made = bm.forecast(table, **LATE, cases="n", seed=1, cumulative=False)
    own = made.nowcast.table()
    assert (own["reported"] <= own["predicted_lower"]).all() and np.isfinite(made.draws).all()


def test_a_triangle_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(bm.limits, "TRIANGLE", 100)
    with pytest.raises(bm.InputError, match="shorter max_delay"):
        bm.nowcast(late_cases(), **LATE)
    with pytest.raises(bm.InputError, match="Did you mean 'max_delay'"):
        bm.nowcast(late_cases(), **LATE, maxdelay=3)


@pytest.mark.parametrize("command", ["nowcast", "forecast", "backtest", "surveil"])
def test_tables_that_differ_in_hidden_counts_give_the_same_files(command, tmp_path):
    table = known(triangle(np.random.default_rng(0).poisson([2, 30, 8], (14, 3))))
    cells = table.groupby(["id", "onset"])["n"]
    # The last delay so far of each count from 1 to 3 gets one more case.
    is_raised = cells.transform("sum").between(1, 3) & (cells.cumcount(ascending=False) == 0)
    assert is_raised.tail(18).any()
    AREAS[:3].to_file(tmp_path / "map.geojson")
    flags = [
        "--time",
        "onset",
        "--reported",
        "report",
        "--map",
        str(tmp_path / "map.geojson"),
        "--max-delay",
        "3",
    ]
    flags += {"backtest": ["--span", "2021-W10:2021-W10", "--ahead", "1"], "surveil": ["--draws", "20"]}.get(
        command, []
    )
    files = []
    for more in 0, 1:
        listed(table.assign(n=table["n"] + more * is_raised)).to_csv(tmp_path / "cases.csv", index=False)
        out = tmp_path / str(more)
        status = main(
            [
                command,
                str(tmp_path / "cases.csv"),
                *flags,
                "--hide-below",
                "5",
                "--seed",
                "1",
                "--out",
                str(out),
            ]
        )
        assert status in (0, 3)
        kinds = (".csv", ".json", ".html")
        files.append({path.name: path.read_text() for path in out.iterdir() if path.suffix in kinds})
    if command == "surveil":  # Its page tells how long the sampler took.
        files = [{**each, "report.html": each["report.html"].split('id="run"')[0]} for each in files]
    assert files[0] == files[1]
    if command != "backtest":
        shown = pd.read_csv(out / "nowcast.csv")
        assert not shown["reported"].between(1, 4).any() and set(shown["suppressed"].dropna()) == {"1 to 4"}


def test_the_command_writes_its_files_or_names_the_row(tmp_path, capsys):
    cases, path = late_cases(), tmp_path / "cases.csv"
    flags = [
        "nowcast",
        str(path),
        "--time",
        "onset",
        "--reported",
        "report",
        "--no-drift",
        "--out",
        str(tmp_path / "out"),
    ]
    cases.to_csv(path, index=False)
    assert main([*flags, "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["total"][-1]["reported"] == (cases["onset"] == "2021-W30").sum()
    assert pd.read_csv(tmp_path / "out" / "nowcast.csv")["reported"].sum() == len(cases)
    cases.loc[2000, "report"] = "2021-W01"
    cases.to_csv(path, index=False)
    assert main(flags) == 2 and "row 2001" in capsys.readouterr().err


@pytest.mark.slow
def test_the_sari_nowcast_agrees_with_the_published_one(validation):
    table = pd.read_csv(validation / "sari_triangle_by_age.csv", parse_dates=["week"])
    table["report"] = table["week"] + pd.to_timedelta(7 * table["delay"], "D")
    own = bm.nowcast(table, "week", "report", "cases", max_delay=15, drift=False, seed=1).table().iloc[16:22]
    # The vignette of the R package nowcaster.
    lower, upper = np.array([[621, 687, 800, 872, 800, 609], [632, 707, 829, 908, 846, 660]])
    assert own["predicted"].between(lower, upper).all()
    np.testing.assert_allclose(own["predicted_upper"] - own["predicted_lower"], upper - lower, rtol=1 / 3)
