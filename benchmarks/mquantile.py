"""The speed of M-quantile maps, against statsmodels' negative binomial fit in the same run.

python benchmarks/mquantile.py [--only scotland|new-york] [--data FOLDER]

Times are CPU seconds. FOLDER holds nyc.csv and nyc.gal, from the case study of Morris and others (2019).
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from statsmodels.discrete.discrete_model import NegativeBinomial
from threadpoolctl import threadpool_limits

import bayesmap as bm


def seconds(work):
    started = time.process_time()
    work()
    return time.process_time() - started


def scotland(rounds=7):
    """Ours starts from the formula and the table; the peer is handed ready arrays."""
    data = bm.read(bm.datasets.path("scotland.csv"))
    counts, offset = data["observed"].to_numpy(), np.log(data["expected"].to_numpy())
    design = np.column_stack([np.ones(len(data)), data["aff"] / 10])

    def ours():
        return bm.frequentist.mquantile_map("observed ~ I(aff / 10)", data, expected="expected")

    def peer():
        return [NegativeBinomial(counts, design, offset=offset).fit(disp=0) for _ in range(56)]

    result, fits = ours(), peer()  # Loads the compiled code.
    if not (result.converged and len(result.quantiles) == 56 and fits[0].mle_retvals["converged"]):
        sys.exit("A fit did not converge.")
    mine, theirs = np.median([(seconds(ours), seconds(peer)) for _ in range(rounds)], axis=0)
    print(
        f"Scotland, 56 quantiles: {mine:.3f} s. 56 statsmodels fits: {theirs:.3f} s. Ratio "
        f"{mine / theirs:.2f}."
    )
    return mine <= theirs


def new_york(folder):
    data, graph = bm.read(folder / "nyc.csv"), bm.Graph.read(folder / "nyc.gal")
    model = bm.Model("events ~ borough", data, graph, population="exposure")
    started, clock = time.process_time(), time.perf_counter()
    result = bm.frequentist.mquantile_map(model, spatial="neighbours", bootstrap=200, seed=1)
    print(
        f"New York, {len(data):,} tracts, {len(result.quantiles)} quantiles, "
        f"{result.statistics['replicates']} of 200 replicates converged: "
        f"{time.process_time() - started:.0f} s ({time.perf_counter() - clock:.0f} s on the clock)."
    )
    print(*result.findings, sep="\n")
    return result.converged


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["scotland", "new-york"])
    parser.add_argument("--data", type=Path)
    arguments = parser.parse_args()
    if arguments.only == "new-york" and arguments.data is None:
        parser.error("New York needs --data.")
    warnings.simplefilter("ignore", bm.DataWarning)
    with threadpool_limits(1):
        passed = arguments.only == "new-york" or scotland()
        if arguments.only != "scotland" and arguments.data is not None:
            passed &= new_york(arguments.data)
    sys.exit(not passed)
