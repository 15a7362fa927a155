"""Spain's 7,907 municipalities over 25 years: one exact fit, and fits by province on Dask workers.

    python benchmarks/country.py --data DIR single [--type I]
    python benchmarks/country.py --data DIR workers [--type IV] [--draws N]
    python benchmarks/country.py --data DIR error [--type IV] [--provinces 40 45 19 28]

DIR holds spain_lung_cancer.csv.gz and spain.gal. The deaths in it are simulated.
"""

import argparse
import os
import signal
import threading
import time
from pathlib import Path

import numpy as np
from one_run import peak_memory

import bayesmap as bm
from bayesmap.workers import PRIVATE


def spain(options: argparse.Namespace) -> bm.Model:
    data, graph = (
        bm.read(options.data / "spain_lung_cancer.csv.gz"),
        bm.Graph.read(options.data / "spain.gal"),
    )
    data["province"] = data["id"].str[:2]
    if options.provinces:
        data = data[data["province"].isin(options.provinces)]
        graph = graph.subgraph(data["id"].unique())
    return bm.models.spacetime(data, "obs", graph=graph, interaction=options.type, expected="exp")


def single(model: bm.Model, options: argparse.Namespace) -> None:
    fit = model.fit(draws=options.draws, seed=1)
    started = time.perf_counter()
    fit.risk()
    print(
        fit,
        f"\nFit {fit.run.seconds:.0f} s, thinned by {fit.run.thin}; risk() {time.perf_counter() - started:.0f} s",
    )
    print(f"CPU {time.process_time():.0f} s; peak memory {peak_memory():.2f} GB")


def warm(_: int) -> None:
    bm.models.bym(bm.datasets.scotland(), expected="expected").fit(seed=1)


def workers(model: bm.Model, options: argparse.Namespace) -> None:
    from distributed import Client, LocalCluster

    seconds, risks = [], []
    for number, kill in ((1, False), (2, False), (2, True)):
        with (
            LocalCluster(n_workers=number, threads_per_worker=1, memory_limit=0, **PRIVATE) as cluster,
            Client(cluster) as client,
        ):
            client.run(warm, 0)  # Loads the compiled code.
            if kill:
                threading.Timer(
                    seconds[1] / 3, os.kill, [min(client.run(os.getpid).values()), signal.SIGKILL]
                ).start()
            fit = model.fit(draws=options.draws, seed=1, regions="province", client=client)
        seconds.append(fit.run.seconds)
        risks.append(fit.risk())
        print(
            f"{number} workers{', one killed' * kill}: {seconds[-1]:.0f} s;",
            f"same risks: {risks[-1].equals(risks[0])}.",
            fit.diagnose(),
            flush=True,
        )
        del fit
    print(f"Two workers are {seconds[0] / seconds[1]:.2f} times as fast as one.")


def error(model: bm.Model, options: argparse.Namespace) -> None:
    exact, links = model.fit(seed=1).risk(), model.graph.adjacency.tocoo()
    province = np.array([area[:2] for area in model.graph.ids])
    border = np.isin(model.row_areas, links.row[province[links.row] != province[links.col]])
    print(
        "| Fit | Rows | RMS error of the mean, in sd | Largest | Median ratio of sds | "
        "Largest error in exceedance |\n|---|---|---|---|---|---|"
    )
    for title, how in [
        ("single, another seed", {}),
        *((f"halo {halo}", {"regions": "province", "halo": halo}) for halo in (0, 1, 2)),
    ]:
        risk = model.fit(seed=2, **how).risk()
        for where, rows in (("border", border), ("inside", ~border)):
            errors, spread = (
                ((risk["mean"] - exact["mean"]) / exact["sd"])[rows],
                (risk["sd"] / exact["sd"])[rows],
            )
            cells = [
                np.sqrt((errors**2).mean()),
                errors.abs().max(),
                spread.median(),
                (risk["p_exceed"] - exact["p_exceed"])[rows].abs().max(),
            ]
            print(
                f"| {title} | {where}, {rows.sum():,} | {' | '.join(f'{cell:.2f}' for cell in cells)} |",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["single", "workers", "error"])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--type", default="I")
    parser.add_argument("--draws", type=int)
    parser.add_argument("--provinces", nargs="+")
    chosen = parser.parse_args()
    {"single": single, "workers": workers, "error": error}[chosen.study](spain(chosen), chosen)
