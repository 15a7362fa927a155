"""A folder of results holds one run, and a finished fit outlives any failure in writing the rest."""

import errno
import os
from pathlib import Path

import pandas as pd
import pytest

import bayesmap as bm
from bayesmap.frequentist import kernel_risk
from bayesmap.report import outputs, page
from bayesmap.report.folder import write_together
from bayesmap.surfaces import page as surface_page
from bayesmap.surveillance import files as surveillance_files
from bayesmap.surveillance import page as surveillance_page
from tests.people import bump, people
from tests.surveillance.conftest import found  # noqa: F401

NAMES = ["report.html", "risk.csv", "first.csv", "risk.gpkg"]
EARLIER = dict.fromkeys(["report.html", "risk.csv", "risk.gpkg", "mine.txt"], "earlier")
NEW = dict.fromkeys(NAMES[:3], "new")
WRITERS = dict.fromkeys(NEW, lambda path: path.write_text("new"))
#: Three trials of the earlier files, three moves of them, and three moves of the new ones.
MOVES = 9


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


def failing(error):
    def fail(*arguments, **options):
        raise error

    return fail


def fill(folder, names):
    for name in names:
        (folder / name).write_text("earlier")


@pytest.fixture
def folder(tmp_path):
    fill(tmp_path, EARLIER)
    return tmp_path


@pytest.fixture
def refuse(folder, monkeypatch):
    """Make the moves with these numbers fail. Before every move, a kill must find the files of one run."""

    def arrange(numbers, error):
        replace, count = os.replace, iter(range(100))

        def move(source, destination):
            assert len({text for name, text in contents(folder).items() if name in NAMES}) <= 1
            if next(count) in numbers:
                raise error
            replace(source, destination)

        monkeypatch.setattr(os, "replace", move)

    return arrange


def test_a_run_replaces_or_removes_every_earlier_result_and_nothing_else(folder, refuse):
    refuse([MOVES], OSError())
    assert write_together(folder, NAMES, WRITERS) == [folder / name for name in NEW]
    assert contents(folder) == NEW | {"mine.txt": "earlier"} and len(list(folder.iterdir())) == 4


@pytest.mark.parametrize("move", range(MOVES))
def test_a_file_that_cannot_be_replaced_leaves_both_runs_whole_and_apart(folder, refuse, move):
    refuse([move], PermissionError(errno.EACCES, "In use"))
    with pytest.raises(bm.InputError, match="In use") as raised:
        write_together(folder, NAMES, WRITERS)
    [kept] = filter(Path.is_dir, folder.iterdir())
    assert (contents(folder), contents(kept)) == (EARLIER, NEW) and kept.name in str(raised.value)


@pytest.mark.parametrize("move", range(MOVES))
def test_ctrl_c_among_the_moves_puts_the_earlier_results_back(folder, refuse, move):
    refuse([move], KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        write_together(folder, NAMES, WRITERS)
    assert contents(folder) == EARLIER and len(list(folder.iterdir())) == len(EARLIER)


def test_earlier_results_that_cannot_be_put_back_are_not_deleted(folder, refuse):
    refuse(range(MOVES - 1, 100), OSError(errno.EIO, "Input/output error"))
    with pytest.raises(bm.InputError, match="could not be put back") as raised:
        write_together(folder, NAMES, WRITERS)
    [earlier] = folder.glob("*earlier*")
    assert contents(earlier) | {"mine.txt": "earlier"} == EARLIER and earlier.name in str(raised.value)


def test_ctrl_c_while_writing_leaves_only_the_earlier_results(folder):
    with pytest.raises(KeyboardInterrupt):
        write_together(folder, NAMES, WRITERS | {"risk.gpkg": failing(KeyboardInterrupt())})
    assert contents(folder) == EARLIER and len(list(folder.iterdir())) == len(EARLIER)


@pytest.mark.parametrize(
    ("name", "error"), [("named_risk", MemoryError()), ("write_geopackage", OSError(errno.ENOSPC, "Full"))]
)
def test_when_the_earlier_results_must_stay_the_fit_is_kept_apart(
    awkward, tmp_path, monkeypatch, name, error
):
    fill(tmp_path, outputs.NAMES)
    monkeypatch.setattr(outputs, name, failing(error))
    with pytest.raises(bm.InputError, match=r"fit\.nc.*new-results-"):
        outputs.write_outputs(awkward, tmp_path)
    assert contents(tmp_path) == dict.fromkeys(outputs.NAMES, "earlier")
    pd.testing.assert_frame_equal(bm.load(*tmp_path.glob("*/fit.nc")).risk(), awkward.risk())


def assert_only_lacks(name, names, folder, write):
    fill(folder, names)
    with pytest.raises(bm.InputError, match=rf"^Cannot make {name}: \w+Error: two lines\. The rest"):
        write()
    assert {path.name for path in folder.iterdir()} == set(names) - {name}
    assert b"earlier" not in map(Path.read_bytes, folder.iterdir())


@pytest.mark.parametrize(
    ("name", "module", "function", "error"),
    [
        ("report.html", page, "render_report", ZeroDivisionError),
        ("risk.gpkg", outputs, "write_geopackage", OSError),
    ],
)
def test_a_fit_outlives_its_report_and_its_map(awkward, tmp_path, monkeypatch, name, module, function, error):
    monkeypatch.setattr(module, function, failing(error("two\nlines")))
    assert_only_lacks(name, outputs.NAMES, tmp_path, lambda: outputs.write_outputs(awkward, tmp_path))
    pd.testing.assert_frame_equal(bm.load(tmp_path / "fit.nc").risk(), awkward.risk())


def test_alarms_outlive_their_report(found, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.setattr(surveillance_page, "render", failing(ValueError("two\nlines")))
    assert_only_lacks("report.html", surveillance_files.NAMES, tmp_path, lambda: found.write(tmp_path))


def test_a_surface_outlives_its_report(tmp_path, monkeypatch):
    surface = kernel_risk(people(100, bump), method="plugin", simulations=99, seed=1)
    content = surface_page.SurfaceContent(surface, 1.0, 8, False)
    monkeypatch.setattr(surface_page, "render_surface_report", failing(RuntimeError("two\nlines")))
    assert_only_lacks(
        "report.html",
        surface_page.NAMES,
        tmp_path,
        lambda: surface_page.write_surface_outputs(content, tmp_path, None, ()),
    )
