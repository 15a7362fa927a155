"""The flags for regions, a scheduler and checkpoints."""

import pandas as pd
import pytest
from distributed import LocalCluster

import bayesmap as bm
from bayesmap.fitting import checkpoints
from bayesmap.inference.block.sampler import BlockSampler
from bayesmap.workers import PRIVATE
from tests.cli.files import SCOTLAND

DEFAULTS = {**SCOTLAND, "draws": None, "chains": None}


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "memory_limit": 0}
    with LocalCluster(protocol="tcp://", host="127.0.0.1", **options, **PRIVATE) as local:
        yield local


@pytest.fixture(scope="module")
def table():
    data = bm.read(bm.datasets.path("scotland.csv"))
    return data.assign(half=(data["northing_km"] > 680).map({True: "north", False: "south"})).to_csv(
        index=False
    )


def tasks_done(cluster):
    return sum(worker.state.executed_count for worker in cluster.workers.values())


def test_regions_run_on_the_scheduler_and_say_that_they_are_approximate(run, table, cluster):
    before = tasks_done(cluster)
    remote = run(table, regions="half", halo=2, scheduler=cluster.scheduler_address, **DEFAULTS)
    assert tasks_done(cluster) == before + 2
    pd.testing.assert_frame_equal(remote.risk, run(table, regions="half", halo=2, **DEFAULTS).risk)
    assert set(remote.risk["status"]) == set(remote.parameters["status"]) == {"approximate"}
    assert "aff[north]" in remote.parameters.index
    caveat = "2 regions were fitted apart, each with the areas within 2 borders"
    assert f"Warning: Approximate: {caveat}" in remote.err and caveat in remote.report
    assert bm.load(remote.folder / "fit.nc").regions.nunique() == 2


def test_a_number_cuts_regions_from_the_map(run, table):
    assert "aff[3]" in run(table, regions=3, **SCOTLAND).parameters.index


@pytest.mark.parametrize(
    "flags",
    [{}, {"method": "mquantile_map", "formula": "observed ~ aff", "bootstrap": 5}],
    ids=["one fit", "bootstrap"],
)
@pytest.mark.slow
def test_a_scheduler_changes_where_the_work_is_done_and_no_result(run, table, cluster, flags):
    before, flags = tasks_done(cluster), DEFAULTS | flags
    remote = run(table, scheduler=cluster.scheduler_address, **flags)
    assert tasks_done(cluster) == before + 1
    pd.testing.assert_frame_equal(remote.risk, run(table, **flags).risk, check_exact=True)


def test_an_interrupted_command_resumes_from_its_checkpoint(run, table, tmp_path, monkeypatch):
    unbroken, write = run(table, **DEFAULTS), checkpoints.Checkpoint.write

    def write_and_stop(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(checkpoints.Checkpoint, "write", write_and_stop)
        assert run(table, checkpoint=tmp_path / "state", **DEFAULTS).status == 130
    monkeypatch.delattr(BlockSampler, "warm_up")  # A fresh start would now fail.
    resumed = run(table, checkpoint=tmp_path / "state", **DEFAULTS)
    assert (resumed.folder / "risk.csv").read_bytes() == (unbroken.folder / "risk.csv").read_bytes()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"regions": "halves"}, "'halves'"),
        ({"regions": 0}, "from 1 to 28 regions"),
        ({"regions": 2, "halo": -1}, "--halo"),
        ({"regions": 2, "checkpoint": "state"}, "one fit"),
        ({"regions": 2, "method": "smooth_car"}, "takes no --regions"),
        ({"checkpoint": "state", "method": "empirical_bayes"}, "takes no --checkpoint"),
        ({"checkpoint": "0/data.csv"}, "data.csv"),
        ({"scheduler": "nonsense://127.0.0.1"}, "No Dask scheduler"),
    ],
)
def test_a_wrong_flag_gets_one_line_and_status_2(run, table, tmp_path, monkeypatch, flags, words):
    monkeypatch.chdir(tmp_path)
    done = run(table, quiet=True, **DEFAULTS, **flags)
    assert done.status == 2 and words in done.err and done.err.count("\n") == 1
    assert not done.folder.exists()
