"""Simulation-based calibration (Talts and others 2018): are the samplers' intervals honest?

    python benchmarks/calibration.py block laplace nuts partition voronoi broken [--replicates 200]

Each replicate draws a truth from the prior, simulates counts, fits them, and ranks the truth among 199 draws.
Under an exact sampler every rank is equally likely. See docs/evidence/calibration.md.
"""

import argparse
import time
import warnings
from contextlib import nullcontext
from unittest import mock

import numpy as np
from calibration_cases import BYM2, CASES, HIDDEN, NUTS_CASES, SUPPRESSED, Case
from calibration_partitions import OF_AREAS, OF_POINTS
from calibration_ranks import DRAWS, HEADING, LEVEL, Replicate, compiled_once, study, with_risks
from scipy import special

import bayesmap as bm
from bayesmap.checks.prior_draws import prior_batches
from bayesmap.inference.block import eigenmodes, prior_density, sampler, system
from bayesmap.inference.draws import Draws
from bayesmap.inference.likelihood import likelihood_of
from bayesmap.results.posterior import Posterior
from bayesmap.terms.expression import evaluate, log


def quantities(model, truth: Posterior, posterior: Posterior) -> Replicate:
    rows = np.arange(model.n_rows)
    risks = np.hstack([truth.predictor(rows), posterior.predictor(rows)])
    named = {name: np.r_[truth.values[name], posterior.values[name]] for name in truth.draws.scalar_names}
    return with_risks(model, named, risks)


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


def forcing(way: str):
    if way == "modes":
        return mock.patch.multiple(eigenmodes, _CHEAP=0, _MOST_LINKED=2, _LONG=0)
    if way == "bend":
        return mock.patch.object(sampler, "is_worth_bending", lambda *_: True)
    return mock.patch.object(sampler, "_MANY_ROWS", 0) if way == "brief" else nullcontext()


def fitted(case: Case, method: str, context=nullcontext):
    def replicates(rng):
        for frame, truth, counts in simulations(case, rng):
            model = case.model(frame, counts)
            with context(), forcing(case.forced):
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
        frame = case.frame()
        hidden = (np.arange(len(frame)) % 3 == 2) & case.suppressed
        shown = ~hidden & (np.arange(len(frame)) > 0)
        cells = np.where(hidden, "{}-{}".format(*HIDDEN), np.where(shown, np.arange(len(frame)) % 2, ""))
        model = case.model_of_cells(frame, cells)
        sample = compiled_once(model)
        for _, truth, counts in simulations(case, rng):
            data = {"y": counts[shown]}
            if case.suppressed:
                data["y_in_range"] = 1 * ((counts >= HIDDEN[0]) & (counts <= HIDDEN[1]))[hidden]
            trace = sample(rng, **data)
            store = Draws(model, 1)
            names = [*store.scalar_names, *store.spans]
            store.append(
                np.dstack([trace.posterior[name].values.reshape(1, 3 * DRAWS, -1) for name in names])
            )
            seen = case.model_of_cells(frame, np.where(shown, counts, ""))
            yield quantities(seen, truth, Posterior(model, store))

    return replicates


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
    "partition": OF_AREAS,
    "voronoi": OF_POINTS,
    "laplace": [
        (case.name, fitted(case, "laplace"))
        for case in CASES
        if not case.quantile and "across" not in case.terms and not case.forced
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
