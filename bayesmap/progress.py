"""A progress bar that appears only in a terminal or a notebook, and only once the work has taken a while."""

import sys
import threading
from types import TracebackType
from typing import Any

_PATIENCE = 0.7  # Seconds before anything is shown.


def _runs_in_a_kernel() -> bool:
    """Other libraries import IPython and ipykernel too, so only a running shell with a kernel tells."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class Progress:
    """Use as a context manager. Each `stage` replaces the one before, and nothing is left behind."""

    def __init__(self, wanted: bool) -> None:
        self._in_notebook = _runs_in_a_kernel()
        self._wanted = wanted and (self._in_notebook or (sys.stderr is not None and sys.stderr.isatty()))
        self._title, self._done, self._total = "", 0, 0
        self._over = threading.Event()
        self._painter = threading.Thread(target=self._paint, daemon=True)

    def stage(self, title: str, total: int = 0) -> None:
        """Begin a stage of `total` steps, or of an unknown number."""
        self._title, self._done, self._total = title, 0, total

    def advance(self, steps: int = 1) -> None:
        self._done += steps

    def __enter__(self) -> "Progress":
        if self._wanted:
            self._painter.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._over.set()
        if self._wanted:
            self._painter.join()

    def _paint(self) -> None:
        if self._over.wait(_PATIENCE):
            return
        if self._in_notebook:
            self._paint_in_notebook()
        else:
            self._paint_in_terminal()

    def _paint_in_terminal(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

        columns: Any = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(self._title)
            while not self._over.wait(0.1):
                bar.tasks[0].total = self._total or None
                bar.update(task, description=self._title, completed=min(self._done, 0.999 * self._total))

    def _paint_in_notebook(self) -> None:
        from html import escape

        from IPython.display import HTML, display

        shown = display(HTML(""), display_id=True)
        while not self._over.wait(0.25):
            amount = f' value="{self._done}" max="{self._total}"' if self._total else ""
            shown.update(HTML(f"<progress{amount}></progress> {escape(self._title)}"))
        shown.update({"text/plain": ""}, raw=True)
