"""The time, memory and files of ``bayesmap surveil`` on 400 areas and five years, beside R's farringtonFlexible.

python benchmarks/weekly_run.py [--replay]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import rivals
from planted import World


def measured(folder: Path, *flags: str) -> str:
    command = [
        "-m",
        "bayesmap",
        "surveil",
        "data.csv",
        "--map",
        "map.gpkg",
        "--cases",
        "cases",
        "--out",
        "out",
    ]
    start = time.perf_counter()
    _, status, usage = os.wait4(
        subprocess.Popen([sys.executable, *command, "--quiet", *flags], cwd=folder).pid, 0
    )
    seconds, size = (
        time.perf_counter() - start,
        sum(each.stat().st_size for each in (folder / "out").iterdir()),
    )
    return (
        f"{seconds:.0f} s, {usage.ru_maxrss / 1e6:.2f} GB of memory, {size / 1e6:.1f} MB of files, "
        f"exit status {os.waitstatus_to_exitcode(status)}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replay", action="store_true", help="also replay a year of the common counts")
    arguments = parser.parse_args()
    for mean in "sparse", "common":
        world = World("400 areas", mean, 10_000)
        ending = world.ending("long")[0]
        table = world.table(ending)
        with tempfile.TemporaryDirectory() as scratch:
            folder, weeks = Path(scratch), table["week"].unique()
            table.to_csv(folder / "data.csv", index=False)
            gpd.GeoDataFrame({"id": world.graph.ids}, geometry=world.graph.geometry.array).to_file(
                folder / "map.gpkg"
            )
            print(f"A week of {mean} counts: {measured(folder, '--seed', '1')}", flush=True)
            start = time.perf_counter()
            rivals.farrington(world, np.array([ending]))
            print(f"Farrington on the same week: {time.perf_counter() - start:.0f} s", flush=True)
            if arguments.replay and mean == "common":
                print(f"A replay of a year: {measured(folder, '--replay', f'{weeks[-52]}:{weeks[-1]}')}")
