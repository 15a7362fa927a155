import subprocess
import sys
from types import SimpleNamespace

import nbclient
import nbformat
import pytest

from bayesmap import progress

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


def test_the_time_left_follows_the_latest_pace_and_ignores_a_slow_start(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def work(steps, seconds_each):
        for _ in range(steps):
            clock.now += seconds_each
            bar.advance()
        return bar.time_left

    bar = progress.Progress(False)
    bar.stage("Sampling", 1000, ", if that is enough")
    assert work(1, 500.0) == work(1, 1.0) == ""
    assert work(98, 1.0) == "about 15 min left, if that is enough"
    assert work(860, 0.25) == "about 10 s left, if that is enough"
    assert work(40, 0.25) == ""
    bar.stage("Checking")
    assert work(10, 1.0) == ""
