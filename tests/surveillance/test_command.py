"""``bayesmap surveil`` as a scheduled job sees it."""

import json

import pandas as pd
import pytest

from bayesmap.cli import main
from bayesmap.surveillance.files import NAMES
from tests.surveillance.samples import AREAS, PLANTED, cells, line_list, outbreak


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    AREAS.to_file("map.gpkg")

    def command(flags, data=None):
        (outbreak() if data is None else data).to_csv("data.csv", index=False)
        common = (
            "surveil data.csv --map map.gpkg --area id --time week --population people --seed 1 --out out"
        )
        return main(f"{common} {flags}".split()), *capsys.readouterr()

    return command


def test_a_quiet_run_prints_nothing_and_writes_every_file(run, tmp_path):
    assert run("--cases n --baseline 2021-W01:2021-W04 --quiet") == (0, "", "")
    assert {path.name for path in (tmp_path / "out").iterdir()} == set(NAMES)
    for name in "alarms.csv", "alarms_above_map.csv":
        alarms = pd.read_csv(f"out/{name}")
        assert cells(alarms) == PLANTED and alarms["cluster"].nunique() == 3 and "status" not in alarms
    assert "'=1+1" in pd.read_csv("out/risk.csv")["name"].tolist()


@pytest.mark.parametrize(("week", "status"), [("2021-W04", 0), ("2021-W05", 4)])
def test_the_status_can_say_that_there_is_an_alarm(run, tmp_path, week, status):
    code, out, _ = run(f"--cases n --as-of {week} --alarm-status --json")
    assert code == status and json.loads(out)["period"] == week
    assert out == (tmp_path / "out" / "summary.json").read_text()


def test_an_unconverged_run_says_so_everywhere(run, tmp_path):
    code, out, err = run("--draws 20 --quiet --alarm-status", line_list(outbreak()))
    assert (code, out) == (3, "") and err.startswith("Warning: Not converged")
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["converged"] is False
    for name in filter(lambda name: name.endswith(".csv"), NAMES):
        assert set(pd.read_csv(f"out/{name}")["status"]) == {"not converged"}
    page = (tmp_path / "out" / "report.html").read_text()
    assert page.index('"caution">Not converged') < page.index('class="headline"')


def test_bad_input_exits_with_2_and_writes_nothing(run, tmp_path):
    code, _, err = run("--cases n --as-of 2022-W01")
    assert code == 2 and err.count("\n") == 1 and "correct --as-of" in err and not (tmp_path / "out").exists()


def test_a_replay_replaces_a_weekly_runs_files(run, tmp_path):
    run("--cases n --draws 20")
    code, out, _ = run("--cases n --replay 2021-W04:2021-W05")
    assert code == 0 and "1 of the 2 weeks from 2021-W04 to 2021-W05" in out
    names = {"report.html", "replay.csv", "signals.csv", "alarms.csv", "summary.json"}
    assert {path.name for path in (tmp_path / "out").iterdir()} == names


@pytest.mark.parametrize(("flag", "status"), [("", 5), ("--alarm-status", 4)])
def test_a_failed_series_has_its_status_but_hides_no_alarm(run, tmp_path, flag, status):
    data = pd.concat([outbreak().assign(disease="flu"), outbreak().assign(disease="pox", n=-1)])
    code, out, err = run(f"--cases n --by disease --draws 20 {flag}", data)
    assert (
        code == status and "1 of 1 series has an alarm in 2021-W08: flu." in out and "Warning: pox: " in err
    )
    assert 'href="series/flu/report.html"' in (tmp_path / "out" / "report.html").read_text()
    assert {path.name for path in (tmp_path / "out" / "series" / "flu").iterdir()} == set(NAMES)
