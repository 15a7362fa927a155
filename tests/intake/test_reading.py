"""The block that says what was read: in the terminal, in the report and in the saved fit."""

import subprocess
import sys

import pytest

import bayesmap as bm
from tests.intake.samples import FILES, MAP, counts

BLOCK = """What was read
  Rows        18
  Areas       6
  Periods     2020 to 2022 (3)
  Cases       318
  Population  600,000 in 2022; 1,800,000 over all periods
  Left out    7 rows of totals, where column 'Year' is empty
"""
SUBTOTALS = "fit subtotals.txt --map-id id --formula 'Deaths ~ bym2(`County Code`)' --time Year"


def section(folder):
    return (folder / "report.html").read_text("utf-8").partition('id="input"')[2].partition("</section>")[0]


def test_the_block_comes_before_the_fit_and_is_saved_and_reported(command, tmp_path):
    assert command(SUBTOTALS).out == BLOCK
    assert repr(command(SUBTOTALS, fit=True).model.reading) + "\n" == BLOCK
    assert all(
        text in section(tmp_path / "out") for text in ("318", "1,800,000", "2020 to 2022", "7 rows of totals")
    )


def test_a_frequentist_report_has_the_block_and_the_cautions(tmp_path):
    with pytest.warns(bm.DataWarning):
        estimate = bm.frequentist.poisson(
            "cases ~ svi", bm.read(FILES / "sentinel.csv"), population="population"
        )
    page = estimate.report(tmp_path / "report.html").read_text("utf-8")
    assert "1,324" in section(tmp_path) and page.index("hangs on row 6") < page.index('class="headline"')


@pytest.mark.parametrize(
    "arguments",
    ["fit subtotals.txt --formula Deaths~bym2(County) --time Year", "surveil weekly.csv --cases cases"],
)
def test_a_dry_run_needs_no_folder_and_no_compiler(arguments):
    flags = [*arguments.split(), "--map", "map.geojson", "--population", "population", "--dry-run", "--quiet"]
    before = set(FILES.iterdir())
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bayesmap", *flags],
        cwd=FILES,
        capture_output=True,
        text=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and done.stdout.startswith("What was read") and set(FILES.iterdir()) == before
    assert "pandas" in imported and not imported & {"numba", "pymc", "matplotlib"}


def test_with_hidden_counts_the_figures_and_cautions_reach_only_the_terminal(command, tmp_path):
    table = counts()
    table.loc[table.index[-6:], "cases"] *= 3
    table.to_csv(tmp_path / "data.csv", index=False)
    ran, total = (
        command(f"surveil {tmp_path / 'data.csv'} --cases cases --hide-below 5", fit=True),
        table["cases"].sum(),
    )
    assert f"{total:,}" in ran.out and ran.noted("jumps at once", kind="Warning")
    assert "2024-W01 to 2024-W12" in section(tmp_path / "out") and f"{total:,}" not in section(
        tmp_path / "out"
    )
    assert ran.model.reading.cases is None and "jumps" not in str(
        [ran.summary, ran.model.notes, ran.model.cautions]
    )


def test_surveillance_puts_a_caution_above_its_alarms(tmp_path):
    table = counts()
    table.loc[table.index[-6:], "cases"] *= 3
    with pytest.warns((bm.DataWarning, bm.ConvergenceWarning)):
        result = bm.surveil(table, MAP, cases="cases", population="population", draws=20, chains=2, seed=1)
    page = result.report(tmp_path / "report.html").read_text("utf-8")
    assert page.index("jumps at once") < page.index('class="headline"')
    assert any("jumps at once" in each for each in result.summary()["cautions"])


@pytest.mark.filterwarnings("ignore")
def test_a_saved_fit_is_not_judged_again(tmp_path):
    rising = counts().assign(cases=lambda table: table.groupby("id")["cases"].cumsum())
    model = bm.Model("cases ~ bym2(id)", rising, MAP, population="population", time="week", cumulative=False)
    loaded = bm.load(model.fit("laplace", seed=1).save(tmp_path / "fit.nc"))
    assert loaded.model.reading == model.reading and loaded.model.data.equals(model.data)
