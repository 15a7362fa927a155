"""Damage to anything that was stored is refused, or changes nothing."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import bayesmap as bm
from bayesmap import frequentist
from bayesmap.fitting import checkpoints
from tests import examples
from tests.people import bump, people

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.ConvergenceWarning", "ignore::bayesmap.DataWarning")
SAVED, SLOW = Path(__file__).parents[1] / "saved", pytest.mark.slow
QUICK = {"draws": 20, "chains": 2, "seed": 1}
KINDS = {
    "fit": lambda: bm.load(SAVED / "format_1.nc"),
    "estimate": lambda: frequentist.empirical_bayes("cases ~ x", examples.table(), "expected"),
    "smooth_estimate": lambda: frequentist.smooth_car(
        "observed ~ bym2(id)", bm.datasets.scotland(), "expected"
    ),
    "kernel_risk": lambda: frequentist.kernel_risk(
        people(100, bump), method="plugin", simulations=99, seed=1
    ),
    "regional": lambda: examples.model("bym2(id)").fit(regions=2, **QUICK),
    "partition": lambda: bm.models.partition(bm.datasets.scotland(), expected="expected").fit(**QUICK),
    "surface": lambda: bm.models.case_control(people(100, bump), k=10).fit(**QUICK),
}


def flips(path, bits):
    """Change each of the bits in turn, and put it back."""
    whole = path.read_bytes()
    with path.open("r+b", buffering=0) as file:
        for bit in bits:
            for value in (whole[bit // 8] ^ 1 << bit % 8, whole[bit // 8]):
                file.seek(bit // 8)
                file.write(bytes([value]))
                if value != whole[bit // 8]:
                    yield


def spread(path, number):
    return np.random.default_rng(1).choice(8 * path.stat().st_size, number, replace=False)


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(SAVED / "format_1_checksum.nc", tmp_path))


@pytest.mark.parametrize("kind", ["fit", *(pytest.param(kind, marks=SLOW) for kind in list(KINDS)[1:])])
def test_a_thousand_changed_bits_are_each_refused(kind, tmp_path):
    path = KINDS[kind]().save(tmp_path / "result.nc")
    with h5py.File(path) as file:
        assert file.attrs["bayesmap_kind"] == kind
    for _ in flips(path, spread(path, 1000)):
        with pytest.raises(bm.InputError, match="damaged"):
            bm.load(path)
    bm.load(path)


def test_damage_to_the_checksum_itself_is_refused(path):
    end = 8 * path.stat().st_size
    for _ in flips(path, range(end - 800, end, 7)):
        with pytest.raises(bm.InputError, match="damaged"):
            bm.load(path)


def test_damage_never_reaches_hdf5(path, monkeypatch):
    monkeypatch.setattr(h5py, "File", lambda *_: pytest.fail("The file was parsed."))
    for _ in flips(path, range(0, 8000, 81)):
        with pytest.raises(bm.InputError, match="damaged"):
            bm.load(path)


def test_an_edited_file_opens_only_once_its_owner_gives_up_the_checksum(path):
    with h5py.File(path, "r+") as file:
        file["posterior"].attrs["study"] = "mine"
    with pytest.raises(bm.InputError, match=r"another program.*bayesmap_checksum"):
        bm.load(path)
    with h5py.File(path, "r+") as file:
        del file.attrs["bayesmap_checksum"]
    pd.testing.assert_frame_equal(bm.load(path).risk(), bm.load(SAVED / path.name).risk())


@pytest.fixture
def checkpointed(tmp_path):
    model = examples.model("bym2(id)")
    return model, model.fit(checkpoint=tmp_path, **QUICK).risk()


@pytest.mark.parametrize("pattern", ["state.npz", "draws-*.npy"])
def test_a_changed_bit_in_a_checkpoint_is_refused(checkpointed, tmp_path, pattern):
    [path] = tmp_path.glob(pattern)
    # The state's last bytes are its checksum, without which it is still whole.
    bits = [bit for bit in spread(path, 60) if bit < 8 * (path.stat().st_size - 100)]
    for _ in flips(path, bits):
        with pytest.raises(bm.InputError, match="damaged"):
            checkpointed[0].fit(checkpoint=tmp_path, **QUICK)


def test_a_checkpoint_without_checksums_resumes(checkpointed, tmp_path):
    with np.load(tmp_path / "state.npz") as saved:
        arrays = dict(saved)
    arrays["record"] = np.frombuffer(
        arrays["record"].tobytes().replace(b'"checksums"', b'"unknown"'), np.uint8
    )
    np.savez(tmp_path / "state.npz", **arrays)
    pd.testing.assert_frame_equal(checkpointed[0].fit(checkpoint=tmp_path, **QUICK).risk(), checkpointed[1])


def test_a_checkpoint_does_not_depend_on_how_the_data_were_read(checkpointed, tmp_path, monkeypatch):
    pack = checkpoints.pack_model
    monkeypatch.setattr(checkpoints, "pack_model", lambda *given: pack(*given) | {"reading": "otherwise"})
    pd.testing.assert_frame_equal(checkpointed[0].fit(checkpoint=tmp_path, **QUICK).risk(), checkpointed[1])
