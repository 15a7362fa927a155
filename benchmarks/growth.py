"""How the cost of a sweep and of a fit grows with the areas and the periods, and what a sweep spends its time on.

    python benchmarks/growth.py [--data DIR]

With DIR, which holds the data of releases.py, it also splits the sweeps of some real maps.
"""

import argparse
import time
from pathlib import Path

import maps
import numpy as np
import pandas as pd
from releases import model_of
from scipy import sparse

import bayesmap as bm
from bayesmap.inference.block import sweep
from bayesmap.inference.block.sampler import BlockSampler
from bayesmap.linalg import factor
from bayesmap.linalg.cholesky import Cholesky

SPLIT = (
    "new_york",
    "new_york_sparse",
    "spain",
    "lattice_10000",
    "new_york_smooth",
    "flu_I",
    "flu_IV",
    "dengue",
)


def milliseconds(work, seconds: float = 0.3) -> float:
    work()
    calls, started = 0, time.process_time()
    while time.process_time() - started < seconds:
        work()
        calls += 1
    return 1000 * (time.process_time() - started) / calls


def tuned(model: bm.Model) -> tuple[BlockSampler, float]:
    """A tuned chain, and the CPU milliseconds of its sweep."""
    sampler = BlockSampler(model, 1, seed=1)
    sampler.warm_up()
    return sampler, milliseconds(lambda: sampler.draw(1, thin=40), 2.0) / 40


def split(name: str, model: bm.Model) -> None:
    """Time the factorisation and the solves alone, and count how often a sweep calls them."""
    sampler, whole = tuned(model)
    [chain], pattern, moves = sampler.chains, sampler.system.pattern, sampler.plan.hyper_moves
    values, vector, scratch = chain.gaussians[chain.current[0]].factor, chain.work.vector, chain.work.scratch
    vector[:] = 0.0
    tiny = Cholesky([sparse.eye_array(1)]).factorise()
    nothing = tiny.pattern, tiny.values, np.zeros(4), np.zeros(16)
    calling = milliseconds(lambda: factor.solve_upper(*nothing))  # What Python adds to each call.
    lower, upper, project = (
        milliseconds(lambda step=step: step(pattern, values, vector, scratch)) - calling
        for step in (factor.solve_lower, factor.solve_upper, factor.project)
    )
    factorising = moves * (milliseconds(lambda: factor.factorise(pattern, values, scratch)) - calling)
    # Some trajectories are three times as fine, and in an epidemic's modes some are three times as long.
    kicks = np.exp(chain.tuning[sweep.KICKS]) * 1.06 * (1.0 if sampler.system.design.modes.is_close else 1.4)
    solving = (kicks + moves) * (lower + project) + (kicks + moves + 1) * (upper + project)
    print(f"| {name} | {whole:.2f} | {factorising / whole:.0%} | {solving / whole:.0%} |", flush=True)


def flu_over(periods: int) -> pd.DataFrame:
    """Weeks spread over the season, or the season over and over."""
    season = bm.datasets.flu()
    season["step"] = pd.factorize(season["week"], sort=True)[0]
    if periods < 26:
        return season[season["step"].isin(np.linspace(2, 24, periods).round())].assign(
            step=lambda data: pd.factorize(data["step"], sort=True)[0]
        )
    return pd.concat([season.assign(step=season["step"] + 26 * year) for year in range(periods // 26)])


def cost(model: bm.Model, is_fitted: bool) -> tuple[float, float]:
    """The milliseconds of a sweep, and the CPU seconds of a converged fit."""
    started = time.process_time()
    assert not is_fitted or model.fit(seed=1, progress=False).diagnose().converged
    seconds = time.process_time() - started if is_fitted else np.nan
    return tuned(model)[1], seconds


def compare(title: str, sizes: tuple[int, ...], figures: list[tuple[float, float]]) -> None:
    for size, before, own in zip(sizes[1:], figures, figures[1:], strict=False):
        cells = [
            f"{one:.3g} to {other:.3g} | {other / one:.1f}" for one, other in zip(before, own, strict=True)
        ]
        print(f"| {title} | up to {size:,} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path)
    data = parser.parse_args().data
    for name in "flu_I", "flu_IV":  # Loads the compiled code.
        model_of(name, data).fit(seed=1, progress=False)
    print(
        "| Model | Areas or periods | ms per sweep | Growth | CPU s per fit | Growth |\n|---|---|---|---|---|---|"
    )
    areas = (1000, 10_000, 100_000)
    lattices = (bm.Model("cases ~ bym2(id)", *maps.lattice(size), expected="expected") for size in areas)
    compare("BYM2, lattice", areas, [cost(each, each.n_rows < 50_000) for each in lattices])
    options = {"time": "step", "population": "population", "cumulative": False}
    for kind, periods in (("I", (26, 260)), ("II", (26, 260)), ("III", (13, 130)), ("IV", (5, 52))):
        models = (
            bm.models.spacetime(flu_over(each), "cases", interaction=kind, **options) for each in periods
        )
        compare(f"Flu, type {kind}", periods, [cost(each, True) for each in models])
    if data:
        print("\n| Model | ms per sweep | Factorising | Solving |\n|---|---|---|---|")
        for name in SPLIT:
            split(name, model_of(name, data))


if __name__ == "__main__":
    main()
