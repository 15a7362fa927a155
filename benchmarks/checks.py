"""Can the model checks fail, is leave-one-out right, and what do the checks cost?

    python benchmarks/checks.py power [--replicates 100]
    python benchmarks/checks.py refits
    python benchmarks/checks.py time --data DIR

DIR holds nyc.csv and nyc.gal. See docs/evidence/checks.md.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesmap as bm
from bayesmap.checks.comparison import leave_one_out

PERIODS = 5
#: A fault, the model that has it, the true model, and the checks that name it.
FAULTS = {
    "overdispersion": (("1", "poisson"), ("1", "negative_binomial"), ["dispersion"]),
    "excess zeros": (("bym2(id)", "poisson"), ("bym2(id)", "zero_inflated_poisson"), ["zeros"]),
    "spatial effect": (("iid(id)", "poisson"), ("bym2(id)", "poisson"), ["spatial"]),
    "time trend": (("iid(id)", "poisson"), ("iid(id) + rw1(t)", "poisson"), ["time", "periods"]),
}


def with_sd(values, sd):
    return sd * (values - values.mean()) / values.std()


def simulate(fault, graph, rng):
    """Expected counts are uniform on 15 to 25."""
    n, adjacency = graph.n_areas, graph.adjacency.toarray()
    sizes, shapes = np.linalg.eigh(np.diag(adjacency.sum(axis=1)) - adjacency)
    spatial = shapes[:, 1:] @ (rng.standard_normal(n - 1) / np.sqrt(sizes[1:]))
    data = pd.DataFrame({"id": graph.ids})
    if fault == "overdispersion":
        risk = rng.gamma(5, 1 / 5, n)
    elif fault == "excess zeros":
        risk = np.exp(with_sd(spatial, 0.2)) * (rng.random(n) > 0.15)
    elif fault == "spatial effect":
        risk = np.exp(with_sd(spatial, 0.4))
    else:
        data = data.merge(pd.DataFrame({"t": range(PERIODS)}), how="cross")
        trend = with_sd(rng.standard_normal(PERIODS).cumsum(), 0.3)
        risk = np.exp(np.add.outer(rng.normal(0, 0.2, n), trend)).ravel()
    expected = rng.uniform(15, 25, len(data))
    return data.assign(expected=expected, y=rng.poisson(expected * risk))


def checked(data, graph, terms, family, rng):
    model = bm.Model(
        f"y ~ {terms}", data, graph, "expected", family=family, area="id", time="t" if "t" in data else None
    )
    return model.fit(draws=250, seed=int(rng.integers(2**31)), progress=False).check()


def share(outcomes):
    low, high = stats.binomtest(int(sum(outcomes)), len(outcomes)).proportion_ci()
    return f"{np.mean(outcomes):.0%} ({100 * low:.0f}–{100 * high:.0f})"


def power(replicates):
    graph = bm.Graph.from_polygons(bm.datasets.nc_sids(), id="fips")
    print("| Fault | Fitted with | Caught | By the check that names it | The true model fails |")
    print("|---|---|---|---|---|")
    for number, (fault, (wrong, true, names)) in enumerate(FAULTS.items()):
        rng, outcomes = np.random.default_rng(number), []
        for _ in range(replicates):
            data = simulate(fault, graph, rng)
            faulty, sound = checked(data, graph, *wrong, rng), checked(data, graph, *true, rng)
            outcomes.append((not faulty.passed, not faulty.table["passed"][names].all(), not sound.passed))
        print(f"| {fault} | `{wrong[0]}` | {' | '.join(map(share, np.transpose(outcomes)))} |", flush=True)


def refitted_scores(formula, data, graph, draws):
    """Each count's log probability under a fit that lacks it, and the Monte Carlo error by batch means."""
    scores = []
    for row in range(len(data)):
        held_out = data.assign(observed=data["observed"].mask(data.index == row))
        fit = bm.Model(formula, held_out, graph, "expected").fit(draws=draws, seed=row, progress=False)
        mean = data["expected"][row] * np.exp(fit.posterior.log_risk(np.array([row]))[0])
        batches = stats.poisson.pmf(data["observed"][row], mean).reshape(40, -1).mean(axis=1)
        scores.append((np.log(batches.mean()), stats.sem(batches) / batches.mean()))
    return np.transpose(scores)


def refits():
    from arviz_stats.base import array_stats

    data, formula = bm.datasets.scotland(), "observed ~ aff + bym2(id)"
    graph = bm.Graph.from_polygons(data, id="id")
    fit = bm.Model(formula, data, graph, "expected").fit(seed=100, progress=False)
    ours, (exact, errors) = leave_one_out(fit), refitted_scores(formula, data, graph, 2000)
    logs = stats.poisson.logpmf(
        data[["observed"]],
        data[["expected"]].to_numpy() * np.exp(fit.posterior.log_risk(np.arange(len(data)))),
    )
    weights, plain_k = array_stats.psislw(logs)
    z = (ours.elpd - exact) / np.hypot(ours.monte_carlo_error, errors)
    print(f"{len(data)} refits: {exact.sum():.2f} ± {np.linalg.norm(errors):.2f}")
    plain = special.logsumexp(weights + logs, axis=1).sum()
    print(f"compare: {ours.elpd.sum():.2f} ± {ours.total_error:.2f}, {(ours.pareto_k > 0.7).sum()} high k")
    print(f"plain PSIS: {plain:.2f}, {(plain_k > 0.7).sum()} high k")
    print(
        f"Rows' differences over their errors: rms {np.sqrt((z**2).mean()):.2f}, largest {abs(z).max():.1f}"
    )


def cost(folder):
    data, graph = pd.read_csv(folder / "nyc.csv", dtype={"id": str}), bm.Graph.read(folder / "nyc.gal")
    model = bm.Model("events ~ bym2(id)", data, graph, population="exposure")
    model.fit(draws=10, seed=0, progress=False).check()  # Loads the compiled code.
    for seed in range(1, 4):
        start = time.process_time()
        fit = model.fit(seed=seed, progress=False)
        fitted = time.process_time()
        fit.check()
        fitting, checking = fitted - start, time.process_time() - fitted
        print(
            f"CPU seconds: fit {fitting:.2f}, check {checking:.2f}, ratio {checking / fitting:.2f}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["power", "refits", "time"])
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--data", type=Path)
    options = parser.parse_args()
    if options.study == "time" and options.data is None:
        parser.error("time needs --data")
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    warnings.simplefilter("ignore", bm.DataWarning)
    {"power": lambda: power(options.replicates), "refits": refits, "time": lambda: cost(options.data)}[
        options.study
    ]()


if __name__ == "__main__":
    main()
