"""The project's own files agree with one another."""

import re
import tomllib
from pathlib import Path

import grimp
import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

import bayesmap as bm

ROOT = Path(__file__).parents[1]


def test_the_conda_environment_has_the_dependencies_of_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    listed = re.findall(r"^ +- (\S+[<>=]\S+)$", (ROOT / "environment.yml").read_text(), re.MULTILINE)
    on_pypi = [each.replace("qdldl-python", "qdldl") for each in listed]
    assert sorted(on_pypi) == sorted(["python" + project["requires-python"], *project["dependencies"]])


def test_no_circle_of_imports_ties_more_than_eight_files():
    """Imports inside functions and for annotations count too. The layers are checked by ``lint-imports``."""
    graph = grimp.build_graph("bayesmap", cache_dir=None)
    modules = np.array(sorted(graph.modules))
    imports = [np.isin(modules, list(graph.find_modules_directly_imported_by(each))) for each in modules]
    _, circles = connected_components(np.array(imports), connection="strong")
    largest = modules[circles == np.bincount(circles).argmax()]
    assert 1 < len(largest) <= 8, largest


def test_no_folder_holds_more_than_twenty_files():
    for folder in {path.parent for path in (ROOT / "bayesmap").rglob("*.py")}:
        assert sum(each.is_file() for each in folder.iterdir()) <= 20, folder


def test_the_tests_mirror_the_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    assert not [folder for folder in folders if not (ROOT / "bayesmap" / folder).is_dir()]


@pytest.mark.parametrize(
    "page",
    [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("models/**/README.md")],
    ids=lambda path: str(path.relative_to(ROOT)),
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        found = page.parent / target if target else page
        assert found.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", found.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings]


@pytest.mark.parametrize("example", sorted(ROOT.glob("docs/examples/*.py")), ids=lambda path: path.name)
def test_the_guide_to_extending_shows_each_example_as_it_is(example):
    code = example.read_text("utf-8").split("\n", 2)[2]
    assert code in (ROOT / "docs" / "guides" / "extending.md").read_text("utf-8")


def test_the_api_reference_has_every_public_name():
    page = (ROOT / "docs" / "reference" / "api.md").read_text("utf-8")
    listed = re.findall(r"^::: bayesmap\.(\S+)", page, re.MULTILINE)
    # A package that loads its names lazily shows none of them unless each is listed.
    assert {*bm.__all__, *(f"frequentist.{name}" for name in bm.frequentist.__all__)} <= set(listed)
