"""Replays, and many series in one run."""

import json

import numpy as np
import pandas as pd
import pytest

import bayesmap as bm
from tests.report.samples import HOSTILE
from tests.surveillance.samples import PLANTED, WEEKS, flat, line_list, outbreak, sparse

SPAN = f"{WEEKS[4]}:{WEEKS[7]}"


def diseases(**tables):
    return pd.concat([table.assign(disease=name) for name, table in tables.items()], ignore_index=True)


def test_a_replay_raises_what_each_weeks_own_run_would_have(quick):
    replay = quick(outbreak(), replay=SPAN)
    assert {
        (area, int(week[-2:])) for area, week in replay.alarms()[["area", "period"]].to_numpy()
    } == PLANTED
    assert (
        replay.periods()["observed"].tolist() == [250, 300, 300, 300]
        and "4 of the 4 weeks" in replay.headline()
    )
    then = quick(outbreak(), as_of=WEEKS[5]).signals().drop(columns="status")
    again = replay.signals().query("period == @WEEKS[5]").reset_index(drop=True)
    pd.testing.assert_frame_equal(
        again.drop(columns="suppressed"), then.drop(columns="suppressed"), check_dtype=False
    )


@pytest.mark.slow
def test_a_replay_does_not_see_a_later_revision_of_a_running_total(quick):
    data = outbreak()
    data["n"] = data.groupby("id")["n"].cumsum()
    data.loc[(data["id"] == "e") & (data["week"] > WEEKS[4]), "n"] -= 50
    assert quick(data, cumulative=True, replay=(WEEKS[4], WEEKS[4])).alarms()["area"].tolist() == ["e"]


def test_a_replay_names_a_week_without_counts(quick):
    data = flat().astype({"n": float})
    data.loc[data["week"] == WEEKS[5], "n"] = np.nan
    replay = quick(data, replay=SPAN)
    assert len(replay.periods()) == 3 and WEEKS[5] in replay.cautions[-1] and not replay.has_alarm


def test_a_replay_by_threshold_says_when_it_has_not_converged(quick, tmp_path):
    replay = quick(outbreak(), replay=(WEEKS[7], WEEKS[7]), classic=True)
    assert set(replay.alarms()["area"]) == {"b", "t"} and not replay.converged
    replay.write(tmp_path)
    assert all("status" in pd.read_csv(path) for path in tmp_path.glob("*.csv"))
    assert '"caution">Not converged' in (tmp_path / "report.html").read_text()


def test_series_are_ranked_and_a_failure_stops_no_other(quick):
    slight = flat(count=[10] * 159 + [26])
    found = quick(
        diseases(slight=slight, quiet=flat(), grave=outbreak(), broken=flat(count=[-1] + [1] * 159)),
        by="disease",
    )
    assert found.signals()["series"].tolist() == ["grave", "grave", "slight"]
    assert found.series()[["series", "outcome"]].to_numpy().tolist() == [
        ["grave", "alarm"],
        ["slight", "alarm"],
        ["broken", "failed"],
        ["quiet", "no alarm"],
    ]
    assert "row 481" in found.failures["broken"] and len(found.latest()) == 3
    pd.testing.assert_frame_equal(found["grave"].signals(), quick(outbreak()).signals())
    with pytest.raises(bm.InputError, match="negative"):
        found["broken"]


def test_a_listed_disease_has_no_case_before_its_first_and_after_its_last(quick):
    new, gone = flat(count=[0] * 159 + [6]), flat(count=[3] * 60 + [0] * 100)
    cases = diseases(new=line_list(new), gone=line_list(gone), steady=line_list(flat()))
    found = quick(cases, cases=None, by="disease")
    assert all(found[name].periods == WEEKS for name in ("new", "gone", "steady"))
    assert found.latest()[["series", "area"]].to_numpy().tolist() == [["new", "t"]]


def test_a_table_of_counts_that_stops_early_is_not_taken_for_quiet(quick):
    found = quick(diseases(late=flat().head(140), whole=flat()), by="disease")
    assert f"No area has a count for {WEEKS[-1]}" in found.failures["late"]


@pytest.mark.slow
def test_any_name_gets_a_folder_of_its_own_and_a_failure_empties_it(quick, tmp_path):
    names = ["../up", "CON", HOSTILE[0], "=1+1", "a b", "a-b"]
    tables = dict.fromkeys(names, flat().head(60))
    quick(diseases(**tables), by="disease").write(tmp_path / "out")
    folders = pd.read_csv(tmp_path / "out" / "series.csv").set_index("series")["folder"]
    assert [path.name for path in tmp_path.iterdir()] == ["out"] and "'=1+1" in folders
    assert {tmp_path / "out" / each / "report.html" for each in folders} == set(
        tmp_path.glob("out/series/*/report.html")
    )
    assert folders.nunique() == len(names) and "series/con" not in folders.tolist()
    assert HOSTILE[0] not in (tmp_path / "out" / "report.html").read_text()

    quick(diseases(**{"a-b": flat(count=-1), "a b": flat()}), by="disease").write(tmp_path / "out")
    assert not any((tmp_path / "out" / "series" / "a-b").iterdir())


@pytest.mark.parametrize(
    "options", [{"replay": SPAN}, {"by": "disease"}, {"by": "disease", "replay": SPAN}], ids=str
)
@pytest.mark.slow
def test_no_list_depends_on_a_hidden_count(quick, tmp_path, options):
    def published(small):
        data = diseases(one=sparse(small), broken=flat(count=[small[0] + 0.5] + [1] * 159))
        data = data if "by" in options else data.query("disease == 'one'")
        files = quick(data.sort_values("n"), hide_below=5, **options).write(tmp_path / str(small))
        return {path.name: path.read_bytes() for path in files}

    one = published([1, 4, 0, 2, 5])
    assert one == published([4, 3, 0, 3, 5]) and json.loads(one["summary.json"])["hide_below"] == 5
    assert one != published([1, 4, 0, 2, 9])


def test_one_series_mistyped_date_does_not_stretch_the_others(quick):
    stray = pd.DataFrame({"id": ["a"], "week": ["2031-02-03"]})
    found = quick(diseases(steady=line_list(outbreak()), stray=stray), cases=None, by="disease")
    assert found["steady"].periods == WEEKS and set(found.latest()["area"]) == {"b", "t"}
