"""How often forecast intervals cover: on data drawn from the model, and on held-back weeks of influenza.

python benchmarks/forecasts.py [--only simulated|flu] [--replicates 20]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import sparse

import bayesmap as bm

SIDE, PAST, AHEAD, EXPECTED = 5, 10, 3, 40.0
#: Trend, interaction and quantile.
SIMULATED = [
    *(("rw1", kind, None) for kind in ("I", "II", "III", "IV")),
    ("rw2", "I", None),
    ("ar1", "II", None),
    ("rw1", None, 0.5),
]
FLU = [("rw1", "I"), ("rw2", "I")]
FIRST_ORIGIN, FLU_AHEAD = 12, 2
INTERCEPT = bm.priors.Normal(0, 0.3)


def lattice():
    path = sparse.diags_array([np.ones(SIDE - 1)] * 2, offsets=[-1, 1])
    return bm.Graph.from_matrix(sparse.kronsum(path, path).toarray(), ids=[f"a{i}" for i in range(SIDE**2)])


def scaled_root(structure):
    """A square root of an intrinsic field's covariance, scaled to a typical variance of 1; and that scale."""
    values, vectors = np.linalg.eigh(structure)
    root = vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
    scale = np.exp(-np.log((root**2).sum(axis=1)).mean() / 2)
    return root * scale, scale


def time_root(trend, rng):
    """A square root of the covariance over past and future. A walk is constrained over the past alone."""
    length = PAST + AHEAD
    if trend == "ar1":
        lags = abs(np.subtract.outer(np.arange(length), np.arange(length)))
        return np.linalg.cholesky(rng.uniform(-1, 1) ** lags)
    order = int(trend[-1])
    steps = np.diff(np.eye(length), order, axis=0)
    within = steps[: PAST - order, :PAST]
    constraints = np.vander(np.arange(length), order).T * (np.arange(length) < PAST)
    return np.linalg.inv(np.vstack([steps, constraints]))[:, :-order] * scaled_root(within.T @ within)[1]


def simulate(graph, trend, kind, quantile, rng):
    """A panel whose effects and hyperparameters are drawn from their priors, by dense algebra."""

    def sigma():
        return rng.exponential(-1 / np.log(0.01))

    def field(across, along):
        return across @ rng.normal(size=(across.shape[1], along.shape[1])) @ along.T

    n, length, adjacency = graph.n_areas, PAST + AHEAD, graph.adjacency.toarray()
    icar, mixing = scaled_root(np.diag(adjacency.sum(axis=1)) - adjacency)[0], rng.uniform()
    bym2 = np.hstack([np.sqrt(mixing) * icar, np.sqrt(1 - mixing) * np.eye(n)])
    log_risk = rng.normal(0, 0.3) + sigma() * field(bym2, np.ones((length, 1)))
    log_risk += sigma() * field(np.ones((n, 1)), time_root(trend, rng))
    if trend == "rw2":  # The line's prior is too vague to draw counts from.
        log_risk += 0.05 * (np.arange(length) - (PAST - 1) / 2)
    if kind is not None:
        along = time_root(trend, rng) if kind in ("II", "IV") else np.eye(length)
        log_risk += sigma() * field(icar if kind in ("III", "IV") else np.eye(n), along)
    if quantile is not None:
        up, down = rng.exponential(sigma(), (2, n, length))
        log_risk += up / quantile - down / (1 - quantile)
    risk = np.exp(log_risk.ravel())
    keys = {"id": np.repeat(graph.ids, length), "period": np.tile(np.arange(length), n)}
    return pd.DataFrame({**keys, "expected": EXPECTED, "risk": risk, "cases": rng.poisson(EXPECTED * risk)})


def fitted(model, seed):
    with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):  # The tables count them.
        return model.fit(seed=seed, progress=False)


def simulated_coverage(replicates):
    warnings.filterwarnings("ignore", "The expected counts sum to")  # The priors allow extreme risks.
    graph, rows = lattice(), []
    for number, (trend, kind, quantile) in enumerate(SIMULATED):
        options = {"trend": trend, "interaction": kind, "quantile": quantile, "expected": "expected"}
        name = f"{trend}, " + (f"type {kind}" if quantile is None else f"quantile {quantile}")
        for seed in range(replicates):
            data = simulate(graph, trend, kind, quantile, np.random.default_rng([number, seed]))
            past, truth = data[data["period"] < PAST], data[data["period"] >= PAST].reset_index()
            model = bm.models.spacetime(
                past, "cases", time="period", graph=graph, priors={"Intercept": INTERCEPT}, **options
            )
            fit = fitted(model, seed)
            row = {"model": name, "converged": fit.diagnose().converged}
            for level in 0.5, 0.95:
                table = fit.forecast(AHEAD, level=level)
                row[f"risk {level:.0%}"] = truth["risk"].between(table["lower"], table["upper"]).mean()
                row[f"count {level:.0%}"] = (
                    truth["cases"].between(table["predicted_lower"], table["predicted_upper"]).mean()
                )
            rows.append(row)
    scores = pd.DataFrame(rows)
    groups = pd.concat([scores, scores.assign(model="all")]).groupby("model", sort=False)
    return groups.mean().join(groups[["risk 50%", "risk 95%"]].sem().add_prefix("se of "))


def flu_coverage():
    """Fit the weeks up to each origin, and forecast the next two."""
    flu = bm.datasets.flu()
    graph, weeks, tables = bm.Graph.from_polygons(flu, id="id"), sorted(flu["week"].unique()), []
    peak = weeks.index(flu.groupby("week")["cases"].sum().idxmax())
    for trend, kind in FLU:
        for origin in range(FIRST_ORIGIN, len(weeks) - FLU_AHEAD + 1):
            options = {"trend": trend, "interaction": kind, "population": "population"}
            past = flu[flu["week"].isin(weeks[:origin])]
            fit = fitted(bm.models.spacetime(past, "cases", time="week", graph=graph, **options), origin)
            table = fit.forecast(FLU_AHEAD).merge(flu[["id", "week", "cases"]])
            week, lower, upper = (
                table["week"].map(weeks.index),
                table["predicted_lower"],
                table["predicted_upper"],
            )
            scores = {
                "model": f"{trend}, type {kind}",
                "weeks ahead": week - origin + 1,
                "phase": np.where(week <= peak, "covered to the peak", "covered after it"),
                "converged": fit.diagnose().converged,
                "covered": table["cases"].between(lower, upper),
                "above": table["cases"] > upper,
                "zero": table["cases"] == 0,
                "mean width": upper - lower,
            }
            tables.append(pd.DataFrame(scores))
    scores, keys = pd.concat(tables), ["model", "weeks ahead"]
    return scores.groupby(keys).mean(numeric_only=True).join(scores.pivot_table("covered", keys, "phase"))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=["simulated", "flu"])
    parser.add_argument("--replicates", type=int, default=20)
    options = parser.parse_args()
    if options.only != "simulated":
        print("95% intervals for held-back counts of influenza")
        print(flu_coverage().round(3).to_string(), flush=True)
    if options.only != "flu":
        print(f"Data drawn from the model, 1 to {AHEAD} periods ahead")
        print(simulated_coverage(options.replicates).round(3).to_string())


if __name__ == "__main__":
    main()
