"""The space-time builders, and panels as users bring them."""

import numpy as np
import pandas as pd
import pytest

import bayesmap as bm
from bayesmap.cli import main
from tests.panels import CALENDARS, GRAPH, fitted, panel, rising, samples
from tests.report.samples import grid

FORMULA = "y ~ bym2(id) + rw1(t) + iid(id):rw1(t)"
NAMES = {"cases": "y", "time": "t", "graph": GRAPH, "expected": "e"}
REFUSED = [(["03/04/2021", "04/04/2021", "05/04/2021"], "day"), ([2020], "1 period"), (["x", "y"], "'x'")]
TIMESTAMPS = {
    "timestamps": pd.date_range("2021-01-01", periods=3, freq="MS"),
    "zoned": pd.date_range("2021-03-27", periods=3, tz="Europe/London"),
    "pandas months": pd.period_range("2020-11", periods=3, freq="M"),
    "pandas quarters": pd.period_range("2020Q3", periods=3, freq="Q"),
    "pandas weeks": pd.period_range("2020-12-21", periods=3, freq="W"),
    "dates": list(pd.date_range("2021-01-01", periods=3).date),
    "categories": pd.CategoricalIndex(["2020-W52", "2020-W53", "2021-W01"]),
    "floats": [2001.0, 2002.0, 2003.0],
}


@pytest.mark.parametrize(
    ("options", "terms"),
    [
        ({}, "bym2(id) + rw1(t) + iid(id):iid(t)"),
        ({"interaction": "II", "trend": "ar1"}, "bym2(id) + ar1(t) + iid(id):ar1(t)"),
        ({"interaction": 3, "effect": "leroux"}, "leroux(id) + rw1(t) + icar(id):iid(t)"),
        ({"interaction": "IV", "trend": "rw2"}, "bym2(id) + rw2(t) + icar(id):rw2(t)"),
        ({"interaction": None, "covariates": "x"}, "x + bym2(id) + rw1(t)"),
    ],
)
def test_spacetime_writes_knorr_helds_formula(options, terms):
    assert bm.models.spacetime(panel(), **NAMES, **options).formula == f"y ~ {terms}"


@pytest.mark.parametrize(
    "options",
    [
        {"interaction": "V"},
        {"interaction": 0},
        {"trend": "seasonal"},
        {"effect": "rw1"},
        *({"quantile": each} for each in (0, 90, "0.5", None, [], [0.5, 1], np.nan)),
    ],
)
def test_a_bad_choice_is_refused(options):
    with pytest.raises(bm.InputError, match=r"interaction|trend|effect|quantile"):
        bm.models.quantile_spacetime(panel(), **NAMES, **options)


def test_the_quantile_model_has_no_independent_interaction_unless_asked():
    model = bm.models.quantile_spacetime(panel(), **NAMES)
    assert (model.formula, model.quantile, model.notes) == ("y ~ bym2(id) + rw1(t)", 0.5, ())
    with pytest.warns(bm.DataWarning, match="cannot tell them apart") as raised:
        models = bm.models.quantile_spacetime(
            panel(), **NAMES, quantile=np.array([0.9, 0.1]), interaction="I"
        )
    assert len(raised) == 1 and [each.quantile for each in models.values()] == list(models) == [0.1, 0.9]
    assert models[0.1].notes == models[0.9].notes and repr(models).startswith("Quantiles 0.1, 0.9")


def test_shuffling_the_rows_changes_no_result():
    data = panel([2001, 2002, 2003, 2005, 2006], list("abcde")).drop([3, 9, 10])
    shuffled = data.sample(frac=1, random_state=0)
    one, other = (fitted(FORMULA, each, draws=1000) for each in (data, shuffled))
    assert other.risk()[["id", "t"]][: len(data)].values.tolist() == shuffled[["id", "t"]].values.tolist()
    for table in (lambda fit: fit.risk()), (lambda fit: fit.forecast()):
        first, second = (table(fit).set_index(["id", "t"]).sort_index() for fit in (one, other))
        pd.testing.assert_frame_equal(first[["observed", "expected"]], second[["observed", "expected"]])
        assert (abs(first["median"] - second["median"]) < 0.25 * first["sd"]).all()


def test_an_absent_row_is_a_missing_count():
    """So an unbalanced panel with a gap is the full panel with its counts emptied."""
    data = panel()
    gone = (data["t"] == 2003) | data.index.isin([0, 11])
    absent, emptied = (
        fitted(FORMULA, each, draws=1000) for each in (data[~gone], data.assign(y=data["y"][~gone]))
    )
    found, wanted = absent.predict(data), emptied.risk()
    assert len(absent.risk()) == 28 and samples(absent, "rw1_t").shape[1] == 6
    assert (abs(found["median"] - wanted["median"]) < 0.25 * wanted["sd"]).all()
    np.testing.assert_allclose(found["upper"] - found["lower"], wanted["upper"] - wanted["lower"], rtol=0.2)


@pytest.mark.parametrize("kind", CALENDARS)
def test_periods_follow_the_calendar(kind):
    written, names, following = CALENDARS[kind]
    fit = fitted("y ~ icar(id) + rw1(t)", data := rising(written), draws=50)
    assert list(fit.idata.posterior["t"].values) == list(fit.trend().index) == names
    assert list(fit.risk()["t"]) == list(data["t"]) and set(fit.forecast()["t"]) == {following}
    np.testing.assert_allclose(fit.trend()["median"].dropna(), [0.5, 1, 2], rtol=0.03)
    assert (np.diff(samples(fit, "rw1_t").mean(axis=0)) > 0).all()
    assert any("as a gap" in note for note in fit.notes) == (len(names) > len(written))


@pytest.mark.parametrize("kind", [*CALENDARS, *TIMESTAMPS])
@pytest.mark.slow
def test_a_saved_panel_gives_the_same_results(kind, tmp_path):
    periods = TIMESTAMPS[kind] if kind in TIMESTAMPS else CALENDARS[kind][0]
    fit = fitted(FORMULA, rising(periods).query("id != 'f'")[1:], draws=10, quantile=0.9)
    loaded = bm.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.notes == fit.notes and loaded.model.setting.calendar == fit.model.setting.calendar
    for table in "risk", "forecast", "trend":
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(fit, table)(), check_dtype=False)
    pd.testing.assert_series_equal(loaded.quantile_level(), fit.quantile_level())


@pytest.mark.parametrize(("periods", "message"), REFUSED)
def test_unclear_periods_are_refused(periods, message):
    with pytest.raises(bm.InputError, match=message):
        bm.Model(FORMULA, panel(periods), GRAPH, expected="e")


def test_two_spellings_of_a_period_in_one_area_are_duplicates():
    with pytest.raises(bm.InputError, match="duplicates"):
        bm.Model(FORMULA, panel(["2007-8", "2007-9", "2007-09"]), GRAPH, expected="e")


@pytest.fixture
def command(tmp_path, capsys):
    grid(3, 2).to_file(tmp_path / "map.gpkg")

    def run(data, *flags, formula="y ~ icar(id) + rw1(t)"):
        data.to_csv(tmp_path / "data.csv", index=False)
        files = [str(tmp_path / "data.csv"), f"--map={tmp_path / 'map.gpkg'}", f"--out={tmp_path / 'out'}"]
        exposure = [] if "--population=e" in flags else ["--expected=e"]
        status = main(["fit", *files, f"--formula={formula}", "--draws=20", "--seed=1", *exposure, *flags])
        return status, capsys.readouterr().err, tmp_path / "out"

    return run


@pytest.mark.parametrize("kind", CALENDARS)
@pytest.mark.slow
def test_the_command_follows_the_calendar(command, kind):
    written, names, _ = CALENDARS[kind]
    status, errors, out = command(data := rising(written))
    assert status == 0 and ("as a gap" in errors) == (len(names) > len(written))
    risk, page = pd.read_csv(out / "risk.csv"), (out / "report.html").read_text(encoding="utf-8")
    assert list(risk["t"]) == list(data["t"])
    np.testing.assert_allclose(risk["mean"], data["y"] / data["e"], rtol=0.06)
    assert f"highest in {names[-1]} and lowest in {names[0]}" in page
    assert f"<option>{names[0]}</option>" in page and f"<option selected>{names[-1]}</option>" in page


@pytest.mark.parametrize(("periods", "message"), REFUSED)
def test_the_command_refuses_unclear_periods(command, periods, message):
    status, errors, out = command(panel(periods))
    assert status == 2 and message in errors and errors.count("\n") == 1 and not out.exists()


def test_the_command_fits_a_quantile(command):
    status, errors, out = command(panel(), "--quantile=90")
    assert status == 2 and "between 0.001 and 0.999" in errors
    status, _, out = command(panel().rename(columns={"t": "T "}), "--quantile=0.9")
    risk, fit = pd.read_csv(out / "risk.csv"), bm.load(out / "fit.nc")
    assert status == 0 and fit.model.quantile == 0.9 and "t" in risk
    np.testing.assert_allclose(risk["p_quantile_exceed"], fit.quantile_exceedance())


def test_the_command_standardises_a_panel_by_the_formulas_periods(command):
    data = pd.concat([panel().assign(age="young"), panel(seed=1).assign(age="old")])
    status, errors, out = command(data, "--population=e", "--strata=age")
    assert status == 0, errors
    risk = pd.read_csv(out / "risk.csv").set_index(["id", "t"])
    rates = data.groupby("age")["y"].transform("sum") / data.groupby("age")["e"].transform("sum")
    np.testing.assert_allclose(risk["expected"], (data["e"] * rates).groupby([data["id"], data["t"]]).sum())
