"""Every module of the first release still imports, by the same path and without a warning."""

import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from unittest import mock

import pytest

import bayesmap as bm
from bayesmap import moves

#: A line for each released module, with its names. Internal helpers that no longer exist are left out.
RELEASED = Path(__file__).with_name("released_names.txt")


def test_every_released_name_is_at_its_old_path():
    lost = [
        f"{module}.{name}"
        for module, *names in map(str.split, RELEASED.read_text().splitlines())
        for name in ["__name__", *names]
        if not hasattr(import_module(f"bayesmap.{module}"), name)
    ]
    assert not lost


def test_every_line_of_the_table_leads_somewhere():
    for old in moves._table("modules"):
        assert import_module(old) and moves._homes(old)
    for old, new in moves._table("names").items():
        module, name = old.split(":")
        assert getattr(import_module(module), name).__name__ == new


@pytest.mark.slow
def test_every_form_of_import_works_in_a_new_process_without_a_warning():
    code = (
        "import bayesmap.results.checks.comparison, bayesmap as bm\n"
        "from bayesmap.results.fit import Fit\n"
        "from bayesmap.results import storage\n"
        "from bayesmap.models.builders import *\n"
        "assert (Fit, storage.load, bym) == (bm.Fit, bm.load, bm.models.bym)\n"
        "assert (bayesmap.results.checks.comparison.compare, bm.models.model.Model) == (bm.compare, bm.Model)"
    )
    subprocess.run(
        [sys.executable, "-W", "error:::bayesmap", "-W", "error:::__main__", "-c", code], check=True
    )


def test_a_name_that_is_patched_at_an_old_path_is_patched_in_its_new_home():
    home = import_module("bayesmap.fitting.checkpoints")
    with mock.patch("bayesmap.results.checkpoints.SECONDS", 1.5):
        assert home.SECONDS == 1.5
    assert home.SECONDS != 1.5


def test_a_pickle_finds_a_class_by_its_old_path():
    assert pickle.loads(b"cbayesmap.results.fit\nFit\n.") is bm.Fit


def test_what_never_existed_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        import_module("bayesmap.results.fits")
    with pytest.raises(ImportError):
        from bayesmap.results.fit import Fits  # noqa: F401
