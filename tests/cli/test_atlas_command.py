"""``bayesmap atlas``, and the atlas among the results of the other commands."""

import warnings

import pandas as pd
import pytest

import bayesmap as bm
from bayesmap.cli import main
from tests import several
from tests.cli.conftest import Run

LONG = several.counts(side=3).rename(columns={"y": "cases"})
WIDE = LONG.pivot(index=["id", "people"], columns="disease", values="cases").reset_index()
QUICK = "--draws 10 --chains 2 --seed 1"


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    several.squares(3).to_file("map.gpkg")

    def run(flags, table=LONG, *more, name="atlas"):
        table.to_csv("data.csv", index=False)
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always", UserWarning)
            status = main([name, *f"data.csv --map map.gpkg --out out {QUICK} {flags}".split(), *more])
        assert [str(each.message) for each in raised] == []
        return Run(status, *capsys.readouterr(), tmp_path / "out")

    return run


def files(run):
    assert run.status == 0, run.err
    return {path.name for path in run.folder.iterdir()}


def test_a_long_table_gives_a_joint_atlas_that_the_saved_fit_makes_again(command):
    run = command("--expected e --title Ours")
    usual = {"report.html", "risk.csv", "parameters.csv", "fit.nc", "risk.gpkg"}
    assert files(run) == usual | {"atlas.html", "correlations.csv", "joint_exceedance.csv"}
    assert "Atlas: out/atlas.html" in run.out.replace("\\", "/") and "Warning: Not converged" in run.err
    assert bm.load(run.folder / "fit.nc").model.formula == "cases ~ bym2(id, across=disease)"
    assert set(pd.read_csv(run.folder / "correlations.csv")["status"]) == {"not converged"}
    assert "<h1>Ours</h1>" in (run.folder / "atlas.html").read_text("utf-8")
    assert main(["report", "out/fit.nc", "--threshold", "1.3"]) == 0
    assert "Probability above 1.3" in (run.folder / "atlas.html").read_text("utf-8")


def test_a_wide_table_is_read_by_both_commands(command):
    flags = "--diseases liver,lung --population people"
    shared = command(f"{flags} --model shared --disease site", WIDE)
    assert {"atlas.html", "loadings.csv", "parts.csv"} <= files(shared)
    assert list(shared.risk.query("site == 'lung'")["observed"]) == list(WIDE["lung"])
    own = command(flags, WIDE, "--formula", "n ~ iid(id, across=disease)", name="fit")
    assert "atlas.html" in files(own) and "parts.csv" not in files(own)


def test_separate_fits_are_what_each_disease_gives_alone(command):
    table = several.counts(["a/b", "A B"], [2001, 2002, 2003], side=3).assign(
        x=lambda rows: rows["people"] % 300
    )
    run = command("--model separate --cases y --population people --time year --covariates x", table)
    saved = ["separate_01_a-b.nc", "separate_02_a-b.nc"]
    assert files(run) == {"atlas.html", "risk.csv", "parameters.csv", *saved}
    for name, rows in table.groupby("disease"):
        alone = several.fitted(
            "y ~ x + bym2(id) + rw1(year)", rows, 3, draws=10, expected=None, population="people"
        )
        assert list(run.risk["mean"][run.risk["disease"] == name]) == pytest.approx(
            list(alone.risk()["mean"])
        )
    assert (
        bm.load(run.folder / saved[0]).risk()["observed"].sum() == table.query("disease == 'A B'")["y"].sum()
    )
    assert "For A B: Not converged" in run.err


def test_a_folder_never_holds_the_results_of_two_runs(command, capsys):
    first = command("--expected e")
    (first.folder / "separate_notes.nc").write_text("mine")
    assert "fit.nc" not in files(command("--expected e --model separate"))
    assert main(["report", "out/separate_01_liver.nc"]) == 2 and "separate fits" in capsys.readouterr().err
    assert main(["report", "out/separate_01_liver.nc", "--out", "liver"]) == 0
    fewer = command("--expected e --model separate --where disease!=liver")
    assert {name for name in files(fewer) if "_0" in name} == {"separate_01_lung.nc", "separate_02_skin.nc"}
    single = command("--expected e --where disease=lung", LONG, "--formula", "cases ~ iid(id)", name="fit")
    assert [name for name in files(single) if name.startswith(("atlas", "separate"))] == ["separate_notes.nc"]


@pytest.mark.parametrize("model", ["correlated", "separate"])
def test_a_dry_run_says_what_was_read_and_writes_nothing(command, model):
    run = command(f"--expected e --dry-run --model {model}")
    assert run.status == 0 and f"{LONG['cases'].sum():,}" in run.out and not run.folder.exists()


@pytest.mark.parametrize(
    ("flags", "table", "words"),
    [
        ("", LONG, "--expected or --population"),
        ("--expected e --model seperate", LONG, "'separate'"),
        ("--population people", WIDE, "--disease COL, or their columns of counts with --diseases"),
        ("--expected e", LONG.rename(columns={"cases": "n"}), "with --cases"),
        ("--expected e", LONG.assign(observed=1), "with --cases"),
        ("--expected e --disease site --model separate", LONG, "'site'"),
        ("--expected e --trend ar1", LONG, "--time"),
        ("--expected e --formula cases~bym2(id)", LONG, "across=disease"),
        ("--expected e --formula cases~bym2(id,across=disease) --model shared", LONG, "what --model would"),
        ("--expected e --model separate", LONG.query("disease == 'lung'"), "'lung' in every row"),
        ("--expected e --model separate", LONG.replace("lung", ""), "is empty in"),
        ("--population people --model separate", LONG.eval("cases = cases * (disease != 'skin')"), "skin"),
        ("--family gaussian --se e --model separate", LONG, "--threshold"),
    ],
)
def test_a_mistake_is_named_with_its_cure(command, flags, table, words):
    run = command(flags, table)
    assert run.status == 2 and words in run.err and not run.folder.exists()
