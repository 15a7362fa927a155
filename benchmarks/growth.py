"""How the time of a sweep and the sampler's memory grow with the areas and with the periods.

python benchmarks/growth.py
"""

import time
import tracemalloc

import maps
import numpy as np
import pandas as pd

import bayesmap as bm
from bayesmap.inference.block.sampler import BlockSampler


def per_sweep(model: bm.Model) -> tuple[float, float]:
    """CPU milliseconds per sweep of a tuned chain, and the megabytes that building and running it took."""
    tracemalloc.start()
    sampler = BlockSampler(model, 1, seed=1)
    sampler.draw(0)
    memory = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    sampler.warm_up()
    sweeps, started = 0, time.process_time()
    while time.process_time() - started < 2:
        sampler.draw(1, thin=20)
        sweeps += 20
    return 1000 * (time.process_time() - started) / sweeps, memory


def flu_over(periods: int) -> pd.DataFrame:
    """Weeks spread over the season, or the season over and over."""
    season = bm.datasets.flu()
    season["step"] = pd.factorize(season["week"], sort=True)[0]
    if periods < 26:
        return season[season["step"].isin(np.linspace(2, 24, periods).round())].assign(
            step=lambda data: pd.factorize(data["step"], sort=True)[0]
        )
    return pd.concat([season.assign(step=season["step"] + 26 * year) for year in range(periods // 26)])


def compare(title: str, sizes: tuple[int, ...], models: list[bm.Model]) -> None:
    figures = np.array([per_sweep(model) for model in models])
    for size, (own, before) in zip(sizes, zip(figures, [None, *figures], strict=False), strict=True):
        growth = "" if before is None else f"{own[0] / before[0]:.1f} | {own[1] / before[1]:.1f}"
        print(f"| {title} | {size:,} | {own[0]:.2f} | {own[1]:.1f} | {growth or '– | –'} |", flush=True)


def main() -> None:
    print(
        "| Model | Areas or periods | ms per sweep | MB | Growth in time | Growth in memory |\n"
        "|---|---|---|---|---|---|"
    )
    areas = (1000, 10_000, 100_000)
    lattices = [bm.Model("cases ~ bym2(id)", *maps.lattice(size), expected="expected") for size in areas]
    BlockSampler(lattices[0], 1, seed=1).warm_up()  # Loads the compiled code.
    compare("BYM2, lattice", areas, lattices)
    for kind, periods in (("I", (26, 260)), ("II", (26, 260)), ("III", (13, 130)), ("IV", (5, 52))):
        models = [
            bm.models.spacetime(
                flu_over(each), "cases", time="step", interaction=kind, population="population"
            )
            for each in periods
        ]
        compare(f"Flu, type {kind}", periods, models)


if __name__ == "__main__":
    main()
