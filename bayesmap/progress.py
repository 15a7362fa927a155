"""A progress bar that appears only in a terminal or a notebook, and only once the work has taken a while."""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextvars import ContextVar
from types import TracebackType
from typing import Any

_PATIENCE = 0.7  # Seconds before anything is shown.
#: The pace is taken from at least so many seconds, and at most from so many of the latest.
_LEAST_WATCH, _MOST_WATCH = 2.0, 60.0

#: What tells news of a stage where no bar can be shown. The command sets it, for the sake of its logs.
TELL: ContextVar[Callable[[str], None] | None] = ContextVar("tell", default=None)


def _runs_in_a_kernel() -> bool:
    """Other libraries import IPython and ipykernel too, so only a running shell with a kernel tells."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _roughly(seconds: float) -> str:
    if seconds < 55:
        return f"{max(round(seconds), 1) if seconds < 20 else 5 * round(seconds / 5)} s"
    return f"{max(round(seconds / 60), 1)} min" if seconds < 5400 else f"{seconds / 3600:.1f} hours"


class Progress:
    """Use as a context manager. Each `stage` replaces the one before, and nothing is left behind."""

    def __init__(self, wanted: bool) -> None:
        self._in_notebook, self._is_asked = _runs_in_a_kernel(), wanted
        self._wanted = wanted and (self._in_notebook or (sys.stderr is not None and sys.stderr.isatty()))
        self._over = threading.Event()
        self._painter = threading.Thread(target=self._paint, daemon=True)
        self.stage("")

    def stage(self, title: str, total: int = 0, proviso: str = "", is_news: bool = False) -> None:
        """Begin a stage of `total` steps, or of an unknown number. The `proviso` follows the time that is left."""
        self._title, self._done, self._total, self._proviso = title, 0, total, proviso
        self._marks = deque[tuple[float, int]]()
        if is_news and self._is_asked and not self._wanted and (tell := TELL.get()):
            tell(f"{title}.")

    def advance(self, steps: int = 1) -> None:
        self._done += steps
        # The pace counts from the first step, since what comes before it may take any time.
        now, marks = time.monotonic(), self._marks
        if steps and (not marks or now - marks[-1][0] > 0.2):
            marks.append((now, self._done))
            while len(marks) > 2 and now - marks[1][0] > _MOST_WATCH:
                marks.popleft()

    @property
    def time_left(self) -> str:
        """At the latest pace, or nothing while that is unknown."""
        if not (marks := self._marks.copy()) or self._done >= self._total:
            return ""
        (start, before), (latest, done) = marks[0], marks[-1]
        if latest - start < _LEAST_WATCH:
            return ""
        return f"about {_roughly((self._total - self._done) * (latest - start) / (done - before))} left{self._proviso}"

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

        clock = TimeElapsedColumn(), "{task.fields[left]}"
        columns: Any = ("{task.description}", BarColumn(), TaskProgressColumn(), *clock)
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(self._title, left="")
            while not self._over.wait(0.1):
                bar.tasks[0].total, done = self._total or None, min(self._done, 0.999 * self._total)
                bar.update(task, description=self._title, completed=done, left=self.time_left)

    def _paint_in_notebook(self) -> None:
        from html import escape

        from IPython.display import HTML, display

        shown = display(HTML(""), display_id=True)
        while not self._over.wait(0.25):
            amount = f' value="{self._done}" max="{self._total}"' if self._total else ""
            text = ": ".join(filter(None, [self._title, self.time_left]))
            shown.update(HTML(f"<progress{amount}></progress> {escape(text)}"))
        shown.update({"text/plain": ""}, raw=True)
