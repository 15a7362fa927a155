"""What hiding all counts from 1 to 9 costs, and how the usual workarounds compare.

    python benchmarks/censoring.py [--replicates 200]

True risks are drawn from BYM2 (sigma 0.4, mixing 0.7) on the 100 counties of North Carolina, with expected
counts spread evenly on the log scale from 1 to 30.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bayesmap as bm


def replicate(graph: bm.Graph, root: np.ndarray, seed: int) -> list[dict]:
    rng = np.random.default_rng(seed)
    truth, expected = root @ rng.normal(size=len(root)), np.exp(rng.uniform(0, np.log(30), len(root)))
    counts = rng.poisson(expected * np.exp(truth))
    hidden, rows = (counts >= 1) & (counts <= 9), []
    ways = {"Nothing hidden": counts[hidden], "As ranges": "1-9", "Rows dropped": None, "Midpoint, 5": 5}
    for way, shown in ways.items():
        cases = counts.astype(object)
        cases[hidden] = shown
        data = pd.DataFrame({"id": graph.ids, "cases": cases, "expected": expected})
        fit = bm.Model("cases ~ bym2(id)", data, graph, expected="expected").fit(seed=seed, progress=False)
        lower, median, upper = np.log(fit.risk()[["lower", "median", "upper"]].to_numpy().T)
        covered, squares = (lower < truth) & (truth < upper), (median - truth) ** 2
        figures = {
            "coverage": covered.mean(),
            "coverage, hidden rows": covered[hidden].mean(),
            "MSE": squares.mean(),
        }
        rows.append(
            {
                "way": way,
                **figures,
                "MSE, hidden rows": squares[hidden].mean(),
                "share hidden": hidden.mean(),
                "converged": fit.diagnose().converged,
            }
        )
    return rows


def study(replicates: int) -> pd.DataFrame:
    """A row for each replicate and way."""
    graph = bm.Graph.from_polygons(bm.datasets.nc_sids(), id="fips")
    adjacency = graph.adjacency.toarray()
    intrinsic = np.linalg.pinv(np.diag(adjacency.sum(axis=1)) - adjacency, rtol=1e-10)
    intrinsic /= np.exp(np.log(np.diag(intrinsic)).mean())
    root = 0.4 * np.linalg.cholesky(0.7 * intrinsic + 0.3 * np.eye(len(adjacency)))
    with warnings.catch_warnings(action="ignore", category=bm.DataWarning):
        return pd.DataFrame([row for seed in range(replicates) for row in replicate(graph, root, seed)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    by_way = study(parser.parse_args().replicates).groupby("way", sort=False)
    print((by_way.mean().map("{:.3f}".format) + " ± " + by_way.sem().map("{:.3f}".format)).to_string())
