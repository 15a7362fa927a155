"""A write that the system refuses ends in a clear error, with the earlier files whole."""

import io
import signal
from contextlib import contextmanager
from functools import partialmethod
from pathlib import Path

import h5netcdf
import numpy as np
import pytest

import bayesmap as bm
from bayesmap.inference.draws import Draws
from bayesmap.report.outputs import NAMES, write_outputs
from bayesmap.results.saving import deferred_errors
from bayesmap.results.saving import fits as storage
from tests.report.conftest import awkward  # noqa: F401

resource = pytest.importorskip("resource", reason="Windows has no limit on a file's size")


@contextmanager
def room_for(size):
    """No file can grow past this many bytes."""
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


@pytest.fixture(scope="module")
def fit():
    return bm.load(Path(__file__).parent / "results" / "saved" / "format_1.nc")


@pytest.mark.parametrize("steps", [3, pytest.param(200, marks=pytest.mark.slow)])
def test_a_save_can_run_out_of_room_at_any_point(fit, tmp_path, steps):
    path = fit.save(tmp_path / "fit.nc")
    earlier = path.read_bytes()
    for size in np.linspace(0, len(earlier) - 1, steps, dtype=int):
        with pytest.raises(bm.InputError, match=r"fit\.nc.*Free some space"), room_for(size):
            fit.save(path)
        assert path.read_bytes() == earlier and list(tmp_path.iterdir()) == [path]


def test_a_failed_save_stops_instead_of_filling_the_memory(fit, tmp_path, monkeypatch):
    size, write, finished = fit.save(tmp_path / "fit.nc").stat().st_size, storage._write, []

    def write_with_no_room(*arguments):
        with room_for(0):
            finished.append(write(*arguments))

    # Without a cache, HDF5 writes these small draws at once, as it does large ones.
    monkeypatch.setattr(h5netcdf.File, "__init__", partialmethod(h5netcdf.File.__init__, rdcc_nbytes=0))
    monkeypatch.setattr(storage, "_write", write_with_no_room)
    with pytest.raises(bm.InputError, match="Free some space"):
        fit.save(tmp_path / "fit.nc")
    assert not finished and (tmp_path / "fit.nc").stat().st_size == size


def test_what_could_not_be_written_reads_back(tmp_path):
    with pytest.raises(OSError), room_for(4), deferred_errors.deferring_errors(tmp_path / "file") as file:
        for place, piece in (0, b"abc"), (2, b"CDEF"), (8, b"ij"), (5, b"f"):
            file.seek(place)
            file.write(piece)
        file.seek(1)
        assert (file.read(8), file.seek(0, io.SEEK_END)) == (b"bCDEf\0\0i", 10)


def test_ctrl_c_inside_a_write_waits_until_hdf5_is_out_of_the_way(fit, tmp_path, monkeypatch):
    write, survived = deferred_errors._DeferringFile.write, []

    def interrupted(file, data):
        signal.raise_signal(signal.SIGINT)
        survived.append(True)
        return write(file, data)

    monkeypatch.setattr(deferred_errors._DeferringFile, "write", interrupted)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        fit.save(tmp_path / "fit.nc")
    assert signal.signal(signal.SIGINT, usual) is signal.default_int_handler
    assert survived and not list(tmp_path.iterdir())


def test_draws_that_lack_room_for_their_last_bytes_are_not_kept(fit, tmp_path):
    store = Draws(fit.model, 1, tmp_path)
    batch = np.ones((1, 2, len(store.scalar_names) + store.width))
    store.append(batch)
    with (
        pytest.raises(bm.InputError, match="Free some space"),
        room_for(store.segments[0].stat().st_size - 1),
    ):
        store.append(batch)
    assert list(tmp_path.iterdir()) == store.segments


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "risk.gpkg")) for name in NAMES]
)
def test_no_room_for_any_one_output_leaves_the_earlier_results(awkward, tmp_path, name):  # noqa: F811
    earlier = {path: path.read_bytes() for path in write_outputs(awkward, tmp_path, threshold=2)}
    with (
        pytest.raises(bm.InputError, match="Free some space"),
        room_for(len(earlier[tmp_path / name]) * 3 // 4),
    ):
        write_outputs(awkward, tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()} == earlier
    assert not list(tmp_path.glob(f"*/{name}")) and not list(tmp_path.glob(".*"))
