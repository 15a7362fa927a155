"""Very large fields are kept in 16 bits. Here a small one stands for them."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmap as bm
from bayesmap import limits
from bayesmap.fitting import checkpoints
from bayesmap.inference import draws
from bayesmap.inference.draws import Draws
from bayesmap.results import diagnostics
from tests import examples

SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture(scope="module")
def model():
    return examples.model("x + bym2(id) + rw1(year) + icar(id):rw1(year)")


@pytest.fixture
def packing(monkeypatch):
    monkeypatch.setattr(draws, "_LARGE", 0)
    monkeypatch.setattr(draws, "_VERY_LARGE", 0)
    monkeypatch.setattr(Draws, "segment_length", 70)


def fields(fit):
    store = fit.posterior.draws
    return np.concatenate([store.field(name) for name in store.spans], axis=2)


@pytest.mark.parametrize("memory", [0, 400_000, 10**9])
def test_rounding_is_half_a_step_and_the_file_loses_no_more(model, memory, request, tmp_path, monkeypatch):
    exact = model.fit(draws=1000, seed=1)
    request.getfixturevalue("packing")
    monkeypatch.setattr(limits, "DRAW_MEMORY", memory)
    packed = model.fit(draws=1000, seed=1)
    assert 0 < abs(fields(packed) - fields(exact)).max() <= packed.posterior.draws.step / 2 < 3e-4
    pd.testing.assert_frame_equal(packed.risk(), exact.risk(), atol=2e-3)

    path = packed.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(fields(bm.load(path)), fields(packed))
    name = next(iter(packed.posterior.draws.spans))
    with xr.open_dataset(path, group="posterior", engine="h5netcdf") as opened:
        np.testing.assert_array_equal(opened[name], packed.posterior.draws.field(name))
    with h5py.File(path) as file, h5py.File(exact.save(tmp_path / "plain.nc")) as plain:
        assert (file.attrs["bayesmap_format"], file["posterior"][name].dtype) == (2, np.int16)
        assert plain.attrs["bayesmap_format"] == 1


def test_draws_that_outgrow_the_range_or_vary_too_little_are_not_rounded(model, packing):
    store, rng = Draws(model, 2), np.random.default_rng(0)
    batches = rng.normal(size=(3, 2, 10, len(store.scalar_names) + store.width))
    batches[1, 0, 0, -1] = 1e3
    for number, batch in enumerate(batches):
        store.choose_step(batch)
        store.append(batch, to_come=20 - 10 * number)
    name, whole = list(store.spans)[-1], np.concatenate(batches, axis=1)
    assert store.step and not store.is_packed
    np.testing.assert_allclose(store.field(name)[:, :, -1], whole[:, :, -1], atol=store.step)
    np.testing.assert_allclose(
        store.pick(np.array([3, 10])).field(name)[0, :, -1], whole[0, [3, 10], -1], atol=1e-3
    )

    store, batches[0, :, :, -1] = Draws(model, 2), 1 + 1e-3 * batches[0, :, :, -1]
    store.choose_step(batches[0])
    assert store.step is None


@pytest.mark.filterwarnings("ignore::bayesmap.ConvergenceWarning")
def test_risks_that_are_known_far_better_than_their_parts_are_not_rounded(packing):
    data = examples.table().assign(cases=lambda data: data["cases"] * 10**7 + 1, expected=5e7)
    assert examples.model("bym2(id)", data=data).fit(draws=100, seed=1).posterior.draws.step is None


def test_a_checkpoint_keeps_the_step(model, packing, tmp_path, monkeypatch):
    write = checkpoints.Checkpoint.write

    def write_and_stop(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoints.Checkpoint, "write", write_and_stop)
        model.fit(seed=1, checkpoint=tmp_path)
    np.testing.assert_array_equal(fields(model.fit(seed=1, checkpoint=tmp_path)), fields(model.fit(seed=1)))


@pytest.mark.parametrize("length", [1000, 1001])
def test_the_table_from_the_check_of_convergence_is_the_usual_one(model, length, monkeypatch):
    usual = model.fit(draws=length, seed=1)
    monkeypatch.setattr(diagnostics, "_MANY_SAMPLES", 0)
    shared = model.fit(draws=length, seed=1)
    assert shared.mixing.figures is not None
    for options in {}, {"threshold": 1.2}, {"level": 0.5}:
        pd.testing.assert_frame_equal(shared.risk(**options), usual.risk(**options), check_exact=True)


def test_a_file_of_format_2_opens_whole():
    risk, wanted = bm.load(SAVED / "format_2.nc").risk(), pd.read_csv(SAVED / "format_2.csv")
    np.testing.assert_allclose(risk[wanted.columns], wanted, rtol=1e-6)
