"""This checkout beside an earlier one, on default fits that run until they have converged.

    python benchmarks/releases.py --data DIR --earlier FOLDER [--tasks NAME ...]

FOLDER is a clone at the earlier commit, which runs on the same Python and libraries. DIR holds the data of speed.py
and country_command.py, and brazil_microregions.gal. Each fit has a process of its own. Keep the machine otherwise idle.
"""

import argparse
import compileall
import inspect
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

FIRST = (
    "import bayesmap as bm;"
    "fit = bm.Model('observed ~ aff + bym2(id)', bm.datasets.scotland(), expected='expected').fit(seed=1);"
    "assert fit.diagnose().converged; fit.risk()"
)
MAPS = ("scotland", "new_york", "new_york_sparse", "spain", "lattice_10000", "new_york_smooth")
TASKS = (
    "first_fit",
    "later_start",
    *MAPS,
    "flu_I",
    "flu_II",
    "flu_III",
    "flu_IV",
    "dengue",
    "spain_IV",
    "spain_command",
)


def model_of(task: str, data: Path):
    import dengue
    import maps

    import bayesmap as bm

    kind, _, variant = task.partition("_")
    if task == "dengue":
        return dengue.model(data)
    if kind == "flu":
        return bm.models.spacetime(
            bm.datasets.flu(), "cases", time="week", interaction=variant, population="population"
        )
    if task == "spain_IV":
        table, graph = bm.read(data / "spain_lung_cancer.csv.gz"), bm.Graph.read(data / "spain.gal")
        return bm.models.spacetime(table, "obs", graph=graph, interaction="IV", expected="exp")
    table, graph = maps.areas(task, data)
    if "x" not in table:
        return bm.Model("cases ~ bym2(id)", table, graph, expected="expected")
    same = {"penalty": "paper"} if "penalty" in inspect.signature(bm.models.smooth_car).parameters else {}
    return bm.models.smooth_car(table, "cases", graph=graph, coords=("x", "y"), expected="expected", **same)


def fit_once(task: str, data: Path) -> None:
    """Print the fit's seconds, with the compiled code loaded."""
    warnings.simplefilter("ignore")
    model_of("scotland", data).fit(seed=1, progress=False)
    model = model_of(task, data)
    started = time.perf_counter()
    fit = model.fit(seed=1, progress=False)
    assert fit.diagnose().converged
    print(time.perf_counter() - started)


def measure(task: str, checkout: Path, data: Path) -> tuple[float, float]:
    """Seconds and peak gigabytes. The first fit, a later one and the command count from the launch of Python."""
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        arguments = [Path(__file__).resolve(), "--data", data, "--earlier", checkout, "--only", task]
        if task == "first_fit":
            arguments, environment["NUMBA_CACHE_DIR"] = ["-c", FIRST], scratch
        elif task == "later_start":
            arguments = ["-c", FIRST]
        elif task == "spain_command":
            from country_command import arguments_for

            arguments = arguments_for(data, Path(scratch))
        started, command = time.perf_counter(), [sys.executable, *map(str, arguments)]
        process = subprocess.Popen(command, env=environment, cwd=scratch, stdout=subprocess.PIPE, text=True)
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{task} failed in {checkout}.")
        return float(printed or time.perf_counter() - started), usage.ru_maxrss * 1024 / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--earlier", type=Path, required=True)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=TASKS)
    parser.add_argument("--only", help=argparse.SUPPRESS)
    options = parser.parse_args()
    data, checkouts = options.data.resolve(), [options.earlier.resolve(), Path(__file__).resolve().parents[1]]
    if options.only:
        return fit_once(options.only, data)
    for checkout in checkouts:  # As pip does on installing. Python itself may be set to keep no bytecode.
        compileall.compile_dir(checkout / "bayesmap", quiet=1)
    if set(options.tasks) != {"first_fit"}:  # Fills the caches of compiled code.
        for checkout in checkouts:
            for task in "scotland", "flu_I":
                measure(task, checkout, data)
    print("| Task | Earlier, s | Now, s | Times as fast | Earlier, GB | Now, GB |\n|---|---|---|---|---|---|")
    for task in options.tasks:
        (before, held), (now, holds) = (measure(task, checkout, data) for checkout in checkouts)
        print(
            f"| {task} | {before:.3g} | {now:.3g} | {before / now:.1f} | {held:.2f} | {holds:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
