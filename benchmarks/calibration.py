"""Simulation-based calibration (Talts and others 2018): are the samplers' intervals honest?

    python benchmarks/calibration.py block laplace nuts partition voronoi broken [--replicates 200]

Each replicate draws a truth from the prior, simulates counts, fits them, and ranks the truth among 199 draws.
Under an exact sampler every rank is equally likely. See docs/evidence/calibration.md.
"""

import argparse
import time
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pandas as pd
from calibration_cases import BYM2, CASES, HIDDEN, NUTS_CASES, SUPPRESSED, Case
from scipy import special, stats
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

import bayesmap as bm
from bayesmap.checks.prior_draws import draw_values, prior_batches
from bayesmap.inference.block import prior_density, system
from bayesmap.inference.draws import Draws
from bayesmap.inference.likelihood import likelihood_of, log_likelihoods
from bayesmap.results.posterior import Posterior
from bayesmap.terms.expression import evaluate, log
from bayesmap.threads import n_threads
from bayesmap.versions import without_notices

HEADING = "| Model | Risks covered, % | Quantities covered, % | Tests | Least p | Least uniform |"
DRAWS, LEVEL = 199, 0.05
#: Ranks below and above the central 95%.
TAIL = (DRAWS + 1) // 40

#: The true value and the draws of each tested quantity, then of every risk, the truth first.
Replicate = tuple[dict[str, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Result:
    """The ranks of one model's truths, as (replicate, quantity)."""

    name: str
    quantities: list[str]
    ranks: np.ndarray
    risk_ranks: np.ndarray

    @property
    def uniformity(self):
        """Neyman's smooth test with four terms, which sees a shift, a wrong width and wrong tails."""
        points = 2 * (self.ranks + 0.5) / (DRAWS + 1) - 1
        terms = [(2 * k + 1) * special.eval_legendre(k, points).mean(axis=0) ** 2 for k in range(1, 5)]
        return stats.chi2.sf(len(points) * np.sum(terms, axis=0), 4)

    @property
    def coverage(self):
        return covered(self.ranks).mean(axis=0)

    @property
    def least_p(self):
        hits = covered(self.ranks).sum(axis=0)
        return min(*self.uniformity, *(stats.binomtest(each, len(self.ranks), 0.95).pvalue for each in hits))

    def line(self):
        risks, worst = covered(self.risk_ranks).mean(axis=1), self.quantities[self.uniformity.argmin()]
        cells = [
            f"`{self.name}`",
            f"{100 * risks.mean():.1f} ± {100 * stats.sem(risks):.1f}",
            f"{100 * self.coverage.min():.1f}–{100 * self.coverage.max():.1f}",
            f"{2 * len(self.quantities)}",
            f"{self.least_p:.2g}",
        ]
        return f"| {' | '.join(cells)} | {worst} |"


def covered(ranks):
    return (ranks >= TAIL) & (ranks <= DRAWS - TAIL)


def study(name: str, replicates: Callable[[np.random.Generator], Iterator[Replicate]], number: int) -> Result:
    rng = np.random.default_rng(zlib.crc32(name.encode()))

    def rank(values):
        truth, draws = values[:, :1], values[:, np.linspace(1, values.shape[1] - 1, DRAWS).astype(int)]
        return (draws < truth).sum(axis=1) + rng.integers((draws == truth).sum(axis=1) + 1)

    ranks, risk_ranks = [], []
    for _, (named, risks) in zip(range(number), replicates(rng), strict=False):
        ranks.append(rank(np.array(list(named.values()))))
        risk_ranks.append(rank(risks))
    return Result(name, list(named), np.array(ranks), np.array(risk_ranks))


def quantities(model, truth: Posterior, posterior: Posterior) -> Replicate:
    rows = np.arange(model.n_rows)
    risks = np.hstack([truth.predictor(rows), posterior.predictor(rows)])
    named = {name: np.r_[truth.values[name], posterior.values[name]] for name in truth.draws.scalar_names}
    return with_risks(model, named, risks)


def with_risks(model, named, risks) -> Replicate:
    """The likelihood's rank catches a sampler that ignores the data, which the other ranks cannot."""
    rows = np.flatnonzero(model.outcome.informative)
    predictors = np.ascontiguousarray(risks[rows].T)
    values, parameters = (
        np.empty_like(predictors),
        np.transpose([named[name] for name in model.family_parameters] or [0 * risks[0]]),
    )
    log_likelihoods(likelihood_of(model, rows), parameters, predictors, values, np.empty_like(values))
    chosen = {"predicted risk": risks[0], "mainland risk": risks[len(risks) // 3], "island risk": risks[-1]}
    return named | chosen | {"log likelihood": values.sum(axis=1)}, risks


def simulations(case: Case, rng):
    frame = case.frame()
    template = case.model(frame, np.arange(len(frame)) % 2)
    fitted_rows = template.source["row"]  # Those without history for a lag are not among them.
    while True:
        truths = (
            given_measurements(template, rng)
            if template.measured
            else prior_batches(template, rng, [1] * 100)
        )
        for truth in truths:
            rows, exposure = np.arange(len(fitted_rows)), template.outcome.exposure[:, None]
            drawn = template.family.draw(rng, exposure, truth.predictor(rows), truth.values_at(rows))[:, 0]
            counts = np.zeros(len(frame), drawn.dtype)
            counts[fitted_rows] = drawn
            yield frame, truth, counts


def given_measurements(model, rng):
    """A truth from the prior given a covariate's measured values, which stay the same in every replicate.

    Its hyperparameters are resampled from 2,000 of the prior's, and its true values follow by dense algebra.
    """
    [term], [prior] = model.measured, prior_batches(model, rng, [2000])
    [block], values, errors = term.blocks, prior.values, np.diag(model.data["error"] ** 2)
    parts = zip(block.precision.weights, block.precision.structures, strict=True)
    precisions = sum(np.multiply.outer(evaluate(weight, values), each.toarray()) for weight, each in parts)
    size = model.n_rows
    fields = term.spread**2 * np.linalg.inv(precisions)
    distances, totals = term.measured[:size] - values[term.mean][:, None], fields[:, :size, :size] + errors
    pulls = np.linalg.solve(totals, distances[..., None])[..., 0]
    logs = -0.5 * ((distances * pulls).sum(axis=1) + np.linalg.slogdet(totals)[1])
    chosen = rng.choice(len(logs), p=special.softmax(logs))
    across, store = fields[chosen, :size], prior.draws.pick(np.array([chosen]))
    left = fields[chosen] - across.T @ np.linalg.solve(totals[chosen], across)
    true = rng.multivariate_normal(across.T @ pulls[chosen], left)
    store.segments[0][0, 0, store.spans[block.name]] = true / term.spread
    yield Posterior(model, store)


def fitted(case: Case, method: str, context=nullcontext):
    def replicates(rng):
        for frame, truth, counts in simulations(case, rng):
            model = case.model(frame, counts)
            with context():
                fit = model.fit(
                    method, 50 if method == "laplace" else 500, 4, int(rng.integers(2**31)), False
                )
            yield quantities(model, truth, fit.posterior)

    return replicates


def by_nuts(case: Case):
    """The model's PyMC form is compiled once, with its counts as data that can be exchanged.

    Its suppressed rows must then be the same in every replicate, so every third row reports only whether its
    count lies in the hidden range.
    """

    def replicates(rng):
        with without_notices():
            import nutpie
            import pymc

            frame = case.frame()
            hidden = (np.arange(len(frame)) % 3 == 2) & case.suppressed
            shown = ~hidden & (np.arange(len(frame)) > 0)
            cells = np.where(hidden, "{}-{}".format(*HIDDEN), np.where(shown, np.arange(len(frame)) % 2, ""))
            model = case.model_of_cells(frame, cells)
            with model.to_pymc() as built:
                for variable in built.observed_RVs:
                    data = pymc.Data(f"{variable.name}_data", built.rvs_to_values[variable].eval())
                    built.rvs_to_values[variable], built.values_to_rvs[data] = data, variable
            compiled = nutpie.compile_pymc_model(built, var_names=[each.name for each in built.free_RVs])
        for _, truth, counts in simulations(case, rng):
            data = {"y_data": counts[shown]}
            if case.suppressed:
                data["y_in_range_data"] = 1 * ((counts >= HIDDEN[0]) & (counts <= HIDDEN[1]))[hidden]
            with without_notices():
                trace = nutpie.sample(
                    compiled.with_data(**data),
                    draws=3 * DRAWS,
                    tune=250,
                    chains=1,
                    cores=n_threads(),
                    seed=int(rng.integers(2**31)),
                    target_accept=0.9,
                    save_warmup=False,
                    progress_bar=False,
                )
            store = Draws(model, 1)
            names = [*store.scalar_names, *store.spans]
            store.append(
                np.dstack([trace.posterior[name].values.reshape(1, 3 * DRAWS, -1) for name in names])
            )
            seen = case.model_of_cells(frame, np.where(shown, counts, ""))
            yield quantities(seen, truth, Posterior(model, store))

    return replicates


def draw_partition(model, rng):
    """The number of centres of a random partition, and each row's log risk."""
    n_cells = int(rng.integers(1, model.max_cells + 1))
    centres = rng.choice(len(model.area_order), n_cells, replace=False)
    borders = shortest_path(model.adjacency, "D", unweighted=True, indices=centres)
    cell = np.where(np.isfinite(borders.min(axis=0)), borders.argmin(axis=0), n_cells + model.components)
    return n_cells, np.log(draw_values(model.prior, rng, cell.max() + 1))[cell[model.row_sites]]


def by_partition(case: Case):
    def build(frame, counts):
        data = case.model(frame, counts).data
        options = {"expected": "size", "max_cells": 8, "priors": {"cell_risk": bm.priors.Gamma(4, 4)}}
        return bm.models.graph_partition.GraphPartition(data, "y", "id", case.graph, **options)

    def replicates(rng):
        frame = case.frame()
        template = build(frame, np.ones(len(frame), int))
        while True:
            n_cells, truth = draw_partition(template, rng)
            model = build(frame, rng.poisson(frame["size"] * np.exp(truth)))
            posterior = model.fit(draws=50, seed=int(rng.integers(2**31)), progress=False, thin=300).posterior
            risks = np.column_stack([truth, posterior.predictor(np.arange(len(frame)))])
            yield with_risks(model, {"n_cells": np.r_[n_cells, posterior.values["n_cells"]]}, risks)

    return replicates


def by_voronoi(rng):
    """Eighty people in a triangle. Choosing data with both cases and controls keeps the ranks uniform."""
    corners = pd.DataFrame({"x": [0.0, 900, 0], "y": [0.0, 0, 600]})
    people = pd.DataFrame(rng.dirichlet(np.ones(3), 80) @ corners.to_numpy(), columns=["x", "y"])
    while True:
        n_cells = rng.integers(1, 7)
        centres = rng.dirichlet(np.ones(3), n_cells) @ corners.to_numpy()
        truth = rng.logistic(size=n_cells)[cdist(people, centres).argmin(axis=1)]
        if 2 <= (case := rng.binomial(1, special.expit(truth))).sum() <= len(people) - 2:
            model = bm.models.partition(
                people.assign(case=case), "case", ("x", "y"), window=corners, max_cells=6
            )
            fit = model.fit(draws=50, seed=int(rng.integers(2**31)), progress=False, thin=100)
            risks = np.column_stack([truth, model.logits(fit.samples, model.points.xy)])
            named = {f"risk {row}": risks[row] for row in range(3)}
            named["n_cells"] = np.r_[n_cells, fit.samples["n_cells"].ravel()]
            yield named | {"log likelihood": case @ risks - np.logaddexp(0, risks).sum(axis=0)}, risks


def without_jacobian():
    """A sampler that forgets that it works on the log of each sigma."""
    right = prior_density.from_free

    def wrong(name, *arguments):
        value, log_prior = right(name, *arguments)
        return value, log_prior - log(value) if name.endswith("sigma") else log_prior

    return mock.patch.object(prior_density, "from_free", wrong)


def without_ranges():
    """A sampler that takes a suppressed count for the lowest in its range."""

    def wrong(model, rows):
        right = likelihood_of(model, rows)
        return right._replace(high=right.low, censored=right.censored[:0])

    return mock.patch.object(system, "likelihood_of", wrong)


STUDIES = {
    "block": [(case.name, fitted(case, "block")) for case in CASES],
    "nuts": [(case.name, by_nuts(case)) for case in NUTS_CASES],
    "partition": [
        (case.name.replace("1", "partition of areas", 1), by_partition(case))
        for case in (Case("1"), Case("1", size=3, suppressed=True), Case("1", size=0.15))
    ],
    "voronoi": [("partition of points", by_voronoi)],
    "laplace": [
        (case.name, fitted(case, "laplace"))
        for case in CASES
        if not case.quantile and "across" not in case.terms
    ],
    "broken": [
        (f"{BYM2.name}, no Jacobian", fitted(BYM2, "block", without_jacobian)),
        (f"{SUPPRESSED.name}, ranges ignored", fitted(SUPPRESSED, "block", without_ranges)),
    ],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--only", default="", help="run the models whose name contains this")
    options = parser.parse_args()
    # The runs have a fixed length, and none is left out for having missed the rule of convergence.
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    warnings.simplefilter("ignore", bm.DataWarning)
    for title in options.studies:
        chosen = [(name, replicates) for name, replicates in STUDIES[title] if options.only in name]
        if not chosen:
            continue
        print(f"\n{title}\n", HEADING, sep="\n")
        print("|---|---|---|---|---|---|")
        results, started = [], time.process_time()
        for name, replicates in chosen:
            results.append(study(name, replicates, options.replicates))
            print(results[-1].line(), flush=True)
        tests = sum(2 * len(each.quantities) for each in results)
        failed = [each.name for each in results if each.least_p < LEVEL / tests]
        print(f"\n{tests} tests, so a model fails below p = {LEVEL / tests:.2g}.")
        print(f"Failed: {failed or 'none'}.")
        print(f"{time.process_time() - started:.0f} CPU seconds.", flush=True)


if __name__ == "__main__":
    main()
