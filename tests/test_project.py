"""The project's own files agree with one another."""

import ast
import re
import runpy
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
#: A module imports from its own layer and from those before it. Files in no folder come first.
LAYERS = [
    *(
        "linalg",
        "data",
        "graph",
        "intake",
        "datasets",
        "terms",
        "priors",
        "distributions",
        "models",
        "inference",
    ),
    *("results", "frequentist", "surveillance", "report", "cli", "__main__"),
]


def test_the_conda_environment_has_the_dependencies_of_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    listed = re.findall(r"^ +- (\S+[<>=]\S+)$", (ROOT / "environment.yml").read_text(), re.MULTILINE)
    on_pypi = [each.replace("qdldl-python", "qdldl") for each in listed]
    assert sorted(on_pypi) == sorted(["python" + project["requires-python"], *project["dependencies"]])


def rank(module):
    layer = [*module.split("."), ""][1]
    return LAYERS.index(layer) if layer in LAYERS else -1


def imports(node, in_convenience=False):
    """Each module of the package that is imported, except for annotations and by one-line convenience methods."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING":
            continue
        if (
            isinstance(child, ast.ImportFrom)
            and (child.module or "").startswith("bayesmap")
            and not in_convenience
        ):
            yield from (f"{child.module}.{alias.name}" for alias in child.names)
        is_method = isinstance(node, ast.ClassDef) and isinstance(child, ast.FunctionDef)
        work = [each for each in child.body if not isinstance(each, ast.ImportFrom)] if is_method else []
        yield from imports(child, is_method and len(work) - bool(ast.get_docstring(child)) == 1)


def test_imports_never_run_backwards():
    backwards = []
    for path in (ROOT / "bayesmap").rglob("*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        backwards += [
            f"{module} imports {each}"
            for each in imports(ast.parse(path.read_text("utf-8")))
            if rank(each) > rank(module)
        ]
    assert not backwards


@pytest.mark.parametrize(
    "page",
    [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("models/**/README.md")],
    ids=lambda path: str(path.relative_to(ROOT)),
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        found = page.parent / target if target else page
        assert found.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", found.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_api_reference_is_current():
    page = runpy.run_path(str(ROOT / "docs" / "make_api.py"))["page"]()
    assert page == (ROOT / "docs" / "api.md").read_text("utf-8"), "Run python docs/make_api.py"
