import shutil
import subprocess
import sys
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmap as bm
from bayesmap import priors
from bayesmap.results.saving import fits as storage
from tests import examples

SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture(scope="module")
def fit():
    return bm.Model("observed ~ aff + bym2(id)", bm.datasets.scotland(), expected="expected").fit(
        draws=400, seed=1
    )


@pytest.fixture
def path(fit, tmp_path):
    return fit.save(tmp_path / "fit.nc")


def assert_same(one, other):
    for table in ("risk", "summary", "ratios"):
        pd.testing.assert_frame_equal(getattr(one, table)(), getattr(other, table)(), rtol=1e-10)
    assert (repr(one.model), one.notes, one.run, one.diagnose().verdict) == (
        repr(other.model),
        other.notes,
        other.run,
        other.diagnose().verdict,
    )
    assert one.model.graph == other.model.graph


@pytest.mark.filterwarnings("error")
def test_a_loaded_fit_does_what_a_fresh_one_does(fit, path, tmp_path):
    loaded = bm.load(path)
    assert_same(fit, loaded)
    assert (
        loaded.report(tmp_path / "loaded.html").read_bytes()
        == fit.report(tmp_path / "fresh.html").read_bytes()
    )
    assert loaded.model.graph.geometry.crs == fit.model.graph.geometry.crs
    pd.testing.assert_frame_equal(loaded.model.fit(draws=400, seed=1).risk(), fit.risk())
    assert_same(fit, bm.load(loaded.save(path)))


@pytest.mark.filterwarnings("ignore::bayesmap.ConvergenceWarning")
@pytest.mark.parametrize(
    "options",
    [
        {
            "right": "x + leroux(id)",
            "family": "negative_binomial",
            "hide": True,
            "priors": {"leroux_id_mixing": priors.Fixed(0.5)},
        },
        {"right": "I(x / y) + car(id)", "family": "binomial", "data": examples.table(1, "binomial").head(12)},
        {
            "right": "group + late + bym2(id)",
            "data": examples.table().assign(
                group=pd.Categorical(["z", "é"] * 8 + ["z"], ["é", "z"]), late=np.arange(17) > 4
            ),
        },
        {
            "right": "x + bym2(id)",
            "data": examples.table().convert_dtypes().assign(cases=[12, "<5", None] * 5 + [3.0, 4]),
        },
        {"right": "te(x, y, k=4) + rw2(year) + icar(id):rw1(year)", "quantile": 0.9},
        {"right": "1"},
    ],
    ids=lambda options: options["right"],
)
def test_every_kind_of_model_comes_back(options, tmp_path):
    fit = examples.model(**options).fit(draws=50, seed=1)
    assert_same(fit, bm.load(fit.save(tmp_path / "fit.nc")))


def test_a_laplace_fit_stays_approximate(tmp_path):
    saved = examples.model("bym2(id)").fit("laplace", seed=1).save(tmp_path / "fit.nc")
    assert bm.load(saved).diagnose().status == "approximate"


def test_xarray_and_arviz_open_it(fit, path):
    with xr.open_dataset(path, group="posterior") as posterior:
        xr.testing.assert_allclose(posterior["log_risk"], fit.idata.posterior["log_risk"])
        assert posterior["log_risk"].encoding["chunksizes"]
    assert az.summary(az.from_netcdf(path), var_names=["aff"], round_to=6).loc[
        "aff", "mean"
    ] == pytest.approx(0.043, abs=0.003)


def test_a_large_fit_leaves_out_what_can_be_derived(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "_BYTES_WITH_DERIVED", 0)
    path = fit.save(tmp_path / "fit.nc")
    with xr.open_dataset(path, group="posterior") as posterior:
        assert "log_risk" not in posterior
    assert_same(fit, bm.load(path))


@pytest.mark.parametrize("name", ["format_1", "format_1_panel", "format_1_checksum", "format_1_diseases"])
def test_files_of_format_1_open_whole(name, tmp_path):
    """Never write these files again: every release must open them as they are."""
    fit, known = bm.load(SAVED / f"{name}.nc"), pd.read_csv(SAVED / f"{name}.csv", dtype={"id": str})
    pd.testing.assert_frame_equal(fit.risk()[list(known)], known, check_dtype=False, rtol=1e-7)
    with xr.open_dataset(SAVED / f"{name}.nc", group="posterior") as posterior:
        for variable, values in posterior.items():
            np.testing.assert_allclose(fit.idata.posterior[variable], values, atol=1e-7)
    assert "Not converged" in fit.report(tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("share", [0, 0.001, 0.3, 0.999])
def test_a_truncated_file_is_explained(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(bm.InputError, match="truncated"):
        bm.load(path)


def test_damage_inside_the_draws_of_a_file_without_a_checksum_is_found(tmp_path):
    path = Path(shutil.copy(SAVED / "format_1.nc", tmp_path))
    with h5py.File(path) as file:
        place = file["posterior/bym2_id_structured"].id.get_chunk_info(0).byte_offset
    with path.open("r+b") as file:
        file.seek(place + 100)
        file.write(b"damage")
    with pytest.raises(bm.InputError, match="damaged"):
        bm.load(path)


def test_a_newer_format_a_foreign_file_and_no_file_are_explained(path, tmp_path):
    with h5py.File(path, "r+") as file:
        file.attrs["bayesmap_format"] = 3
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    for name, message in (
        ("fit.nc", "Upgrade"),
        ("other.nc", "not saved by bayesmap"),
        ("none.nc", "no file"),
    ):
        with pytest.raises(bm.InputError, match=message):
            bm.load(tmp_path / name)


@pytest.mark.slow
def test_a_process_killed_while_saving_leaves_the_previous_file(path):
    script = """
import sys, time
import bayesmap as bm
from bayesmap.results import storage
write = storage._write
def write_and_wait(*arguments):
    write(*arguments)
    print("half way", flush=True)
    time.sleep(600)
storage._write = write_and_wait
bm.load(sys.argv[1]).save(sys.argv[1])
"""
    before = path.read_bytes()
    with subprocess.Popen([sys.executable, "-c", script, path], stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "half way\n"
        process.kill()
    assert path.read_bytes() == before
