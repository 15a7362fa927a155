import subprocess
import sys

import nbclient
import nbformat
import pytest

WORK = """
import time
from bayesmap.progress import Progress

with Progress(True) as bar:
    bar.stage("Sampling <a>", 10)
    time.sleep(2)
"""
SHELL = "from IPython import InteractiveShell; InteractiveShell.instance()"


@pytest.mark.parametrize("before", ["", "import ipykernel", f"import ipykernel\n{SHELL}"])
@pytest.mark.slow
def test_a_script_shows_nothing_whatever_it_has_imported(before):
    ran = subprocess.run([sys.executable, "-c", before + WORK], capture_output=True, text=True)
    assert (ran.returncode, ran.stdout, ran.stderr) == (0, "", "")


@pytest.mark.slow
def test_a_notebook_shows_the_bar_and_then_clears_it():
    seen = []

    class Watching(nbclient.NotebookClient):
        def process_message(self, message, *rest):
            seen.append(message["content"].get("data", {}).get("text/html", ""))
            return super().process_message(message, *rest)

    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(WORK)])
    Watching(notebook, kernel_name="python3").execute()
    assert '<progress value="0" max="10"></progress> Sampling &lt;a&gt;' in seen
    assert [output["data"] for output in notebook.cells[0].outputs] == [{"text/plain": ""}]
