"""Every notebook, and every block of Python or shell in the README and the manual, runs as it stands."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests import user_files

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("models/**/README.md"))]
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
ENVIRONMENT = os.environ | {"MPLBACKEND": "Agg", "PYTHONPATH": str(ROOT), "PATH": PATH}
#: A study takes many minutes, so its command is run with these arguments after it.
SHORTENED = {
    "benchmarks/calibration.py": "--replicates 3 --only partition",
    "benchmarks/speed.py": "--maps scotland --methods block laplace",
}


def blocks_in(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def code_in(page, language):
    return [code for own, code in blocks_in(page) if own == language]


def shell_blocks(starting):
    return [
        pytest.param(code, id=f"{page.relative_to(ROOT)}, {number + 1}")
        for page in PAGES
        for number, code in enumerate(code_in(page, "sh"))
        if code.startswith(starting)
    ]


INSTALLING, STUDIES, COMMANDS = map(shell_blocks, ("python3 -m venv", "python benchmarks/", "bayesmap "))


def run(command, folder, environment=ENVIRONMENT):
    ran = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout[-1000:] + ran.stderr[-3000:]
    return ran


def test_no_block_escapes_these_tests():
    """Only other programs' models, which the manual sets beside ours, are not run."""
    for page in PAGES:
        foreign = {"r", "bugs"} if page.name == "coming-from.md" else set()
        assert {language for language, _ in blocks_in(page)} <= {"python", "sh", *foreign}, page.name
    assert len(INSTALLING + STUDIES + COMMANDS) == len(shell_blocks(""))


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if code_in(page, "python")], ids=lambda path: str(path.relative_to(ROOT))
)
def test_the_python_of_a_page_runs_in_an_empty_folder(page, tmp_path):
    run([sys.executable, "-c", "\n".join(code_in(page, "python"))], tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("code", COMMANDS)
def test_a_command_writes_a_report(code, tmp_path):
    user_files.write_all(tmp_path)
    assert "Not converged" not in run(["bash", "-ec", code], tmp_path).stderr
    assert (tmp_path / "results" / "report.html").is_file()


@pytest.mark.slow
@pytest.mark.parametrize("code", STUDIES)
def test_a_study_prints_its_table(code):
    table = run(["bash", "-ec", f"{code.strip()} {SHORTENED[code.split()[1]]}"], ROOT).stdout
    assert re.search(r"^\| (scotland|`partition).*\d", table, re.MULTILINE)


@pytest.mark.slow
def test_the_readme_installs_the_package_and_its_tests_in_a_fresh_copy(tmp_path):
    clone = shutil.copytree(
        ROOT, tmp_path / "clone", ignore=shutil.ignore_patterns(".*", "__pycache__", "*-demo")
    )
    # The suite cannot run itself, so the second command collects every test and runs one.
    environment = os.environ | {"PATH": PATH, "PYTEST_ADDOPTS": "-k test_the_tests_mirror_the_package"}
    environment.pop("PYTHONPATH", None)
    demo, tests = (run(["bash", "-ec", *block.values], clone, environment) for block in INSTALLING)
    assert (clone / "bayesmap-demo" / "report.html").is_file() and "Warning:" not in demo.stderr
    assert "1 passed" in tests.stdout


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_runs(path, tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    client = nbclient.NotebookClient(
        notebook, timeout=900, kernel_name="python3", resources={"metadata": {"path": tmp_path}}
    )
    client.execute(env=os.environ | {"PYTHONPATH": str(ROOT)})
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code" and cell.source)
