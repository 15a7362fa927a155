"""Compiling what nearly every fit needs, before the first one on a machine: with a bar, and on two cores."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Importing them defines their routines.
import bayesmap.inference.block.sweep
import bayesmap.linalg.arrays
import bayesmap.results.rhat_ess
from bayesmap.linalg.routines import USUAL
from bayesmap.progress import Progress
from bayesmap.threads import n_threads

#: Fewer are compiled before a second process has started.
_WORTH_HELP = 10


def compile_ahead(bar: Progress) -> None:
    if not (missing := [routine for routine in USUAL if not routine.is_ready]):
        return
    bar.stage("Compiling the sampler, once on this machine", len(missing), is_news=True)
    with _help(len(missing) >= _WORTH_HELP and missing[0].is_kept and n_threads() > 1):
        for routine in sorted(missing, key=lambda each: each.name):
            routine.load()
            bar.advance()


@contextmanager
def _help(wanted: bool) -> Iterator[None]:
    """A second process, which fills the cache from the other end of the list. Nothing depends on its success."""
    helper = None
    # In a program that embeds Python, the executable is that program.
    if wanted and Path(sys.executable or "").name.lower().startswith("python"):
        folders = [Path(bayesmap.__file__).parents[1], *filter(None, [os.environ.get("PYTHONPATH")])]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
        nowhere = subprocess.DEVNULL
        with suppress(OSError):
            command = [sys.executable, "-P", "-m", __name__]
            helper = subprocess.Popen(command, env=environment, stdin=nowhere, stdout=nowhere, stderr=nowhere)
    try:
        yield
    finally:
        if helper is not None:
            helper.kill()
            helper.wait()


if __name__ == "__main__":
    for each in sorted(USUAL, key=lambda each: each.name, reverse=True):
        if not each.is_ready:
            each.load()
