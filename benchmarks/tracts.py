"""What 85,000 areas by 52 weeks would take, with BYM2, a random walk and a type I interaction.

    python benchmarks/tracts.py

The areas are a lattice with one expected case a week. At the full size it runs the warm-up and a few draws. A whole
fit of a fiftieth gives the number of sweeps, the cost of the summaries, and the time by regions. Its draws go to as
many files as those of the full size would.
"""

import argparse
import time
from unittest import mock

import maps
import numpy as np
import pandas as pd
from one_run import TYPE_I, peak_memory

import bayesmap as bm
from bayesmap.inference.block.sampler import BlockSampler
from bayesmap.inference.draws import Draws

WEEKS, CHAINS, SHARE = 52, 4, 50


def panel(n_areas: int) -> tuple[pd.DataFrame, bm.Graph]:
    """A smooth map with some noise, a season, and an independent effect in each cell."""
    areas, graph = maps.lattice(n_areas)
    rng, week = np.random.default_rng(1), np.tile(np.arange(WEEKS), len(areas))
    log_risk = np.repeat(maps.lattice_log_risks(len(areas), rng), WEEKS) + 0.3 * np.cos(
        2 * np.pi * week / WEEKS
    )
    cases = rng.poisson(np.exp(log_risk + rng.normal(0, 0.2, len(week))))
    return pd.DataFrame(
        {"id": areas["id"].repeat(WEEKS), "week": week, "cases": cases, "expected": 1.0}
    ), graph


def timed(title: str, work):
    started = time.perf_counter()
    result = work()
    print(f"{title}: {time.perf_counter() - started:.0f} s; peak so far {peak_memory():.1f} GB", flush=True)
    return result


def part(n_areas: int) -> None:
    model = bm.Model(TYPE_I, *panel(n_areas), expected="expected")
    print(f"{model.n_rows:,} rows")
    with mock.patch.object(bm.limits, "DRAW_MEMORY", 0), mock.patch.object(Draws, "segment_length", 8):
        fit = timed("One fit", lambda: model.fit(seed=1, progress=False))
    print(f"{fit.run.chains * fit.run.draws * fit.run.thin:,} sweeps.", fit.diagnose())
    timed("Checking convergence once", lambda: type(fit.mixing).of(fit.posterior))
    timed("risk()", fit.risk)
    print(timed("By regions", lambda: model.fit(seed=1, regions="auto", progress=False)).diagnose())


def whole(n_areas: int, draws: int) -> None:
    data, graph = panel(n_areas)
    model = timed(
        f"A model of {len(data):,} rows", lambda: bm.Model(TYPE_I, data, graph, expected="expected")
    )
    sampler, store = timed("Its sampler", lambda: BlockSampler(model, CHAINS, seed=1)), Draws(model, CHAINS)
    timed("Warm-up", sampler.warm_up)
    batches = range(0, draws, store.segment_length)
    timed(
        f"{CHAINS * len(batches) * store.segment_length} sweeps",
        lambda: [store.append(sampler.draw(store.segment_length)) for _ in batches],
    )
    print(f"2,000 draws take {2000 / CHAINS * store.bytes_per_draw / 1e9:.0f} GB of disk.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--areas", type=int, default=85_000)
    parser.add_argument("--draws", type=int, default=40)
    options = parser.parse_args()
    part(options.areas // SHARE)
    whole(options.areas, options.draws)
