"""Several diseases at once: published correlations, time, coverage, what a rare disease gains, and NUTS.

    python benchmarks/diseases.py STUDY... --data FOLDER [--reference published.json] [--replicates N]

The data are not shipped. See docs/evidence/diseases.md for their sources.
"""

import argparse
import json
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from published import against_nuts
from scipy import stats

import bayesmap as bm
from bayesmap.results.rhat_ess import mixing

CORRELATED = "observed ~ bym2(id, across=disease)"


def germany(folder):
    """Its graph, and each district's expected deaths from oral cancer, scaled to a mean of 1."""
    data = bm.read(folder / "germany_oral_larynx.csv").query("disease == 'oral'")
    graph = bm.Model("observed ~ icar(id)", data, folder / "germany.gal", expected="expected").graph
    sizes = data["expected"].set_axis(data["id"].astype(str))[list(map(str, graph.ids))].to_numpy()
    return graph, sizes / sizes.mean()


def unit_fields(graph, number, rng, foreign):
    """Independent fields, as (field, area), from BYM2 with a mixing of 0.7 or from a law that is `foreign` to it.

    A foreign field is noise smoothed over a few neighbours, heavy-tailed noise, and two clusters with sharp edges.
    """
    links, shape = graph.adjacency.toarray().astype(float), (number, graph.n_areas)
    if not foreign:
        values, vectors = np.linalg.eigh(np.diag(links.sum(axis=1)) - links)
        root = vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
        root /= stats.gmean((root**2).sum(axis=1)) ** 0.5
        return 0.7**0.5 * rng.standard_normal((number, root.shape[1])) @ root.T + 0.3**0.5 * rng.normal(
            size=shape
        )
    step = (links + np.eye(len(links))) / (links.sum(axis=1, keepdims=True) + 1)
    smooth = rng.standard_normal(shape) @ np.linalg.matrix_power(step, 3).T
    clusters = (np.linalg.matrix_power(step, 2)[rng.integers(len(links), size=(number, 2))] > 0).any(axis=1)
    fields = smooth / smooth.std() + rng.standard_t(4, shape) / 2 + 1.5 * clusters
    return (fields - fields.mean(axis=1, keepdims=True)) / fields.std()


def simulate(graph, expected, sigmas, matrix, rng, foreign):
    """`expected` is (disease, area). The column `truth` has the log risks."""
    logs = sigmas[:, None] * (np.linalg.cholesky(matrix) @ unit_fields(graph, len(matrix), rng, foreign))
    names = [f"d{number:02}" for number in range(len(matrix))]
    table = pd.MultiIndex.from_product([names, graph.ids], names=["disease", "id"]).to_frame(index=False)
    table["expected"], table["truth"] = expected.ravel(), logs.ravel()
    return table.assign(observed=rng.poisson(table["expected"] * np.exp(table["truth"])))


def registry(graph, sizes, number, rng, foreign):
    """Diseases of 5 to 100 expected cases an area, which load on two causes, and their true correlations."""
    loadings = np.column_stack([rng.uniform(0, 0.8, number), rng.uniform(-0.5, 0.5, number)])
    matrix = loadings @ loadings.T
    np.fill_diagonal(matrix, 1)
    expected, sigmas = np.outer(np.geomspace(5, 100, number), sizes), rng.uniform(0.15, 0.35, number)
    return simulate(graph, expected, sigmas, matrix, rng, foreign), matrix[np.triu_indices(number, 1)]


def timed(formula, table, graph, seed=1, **options):
    started = time.perf_counter()
    fit = bm.Model(formula, table, graph, expected="expected").fit(seed=seed, progress=False, **options)
    return fit, time.perf_counter() - started


def how_it_ran(fit, seconds):
    run = f"{fit.run.chains} x {fit.run.draws} draws, least ESS {fit.mixing.least_ess:.0f}"
    return f"{seconds:.0f} s, {fit.diagnose().status}, {run}"


def with_error(values):
    return f"{100 * np.mean(values):.1f} ± {100 * stats.sem(values):.1f}%"


def spain(options):
    data, graph = bm.read(options.data / "spain_three_cancers.csv.gz"), options.data / "spain.gal"
    theirs = json.loads(options.reference.read_text())["spain_three_cancers"]["values"]
    for effect in "icar", "bym2":
        fit, seconds = timed(f"observed ~ {effect}(id, across=disease)", data, graph)
        print(f"{effect}: {how_it_ran(fit, seconds)}")
        for row in fit.correlations().itertuples():
            published = "{value:.3f} ({lower:.3f} to {upper:.3f})".format(
                **theirs[f"rho{row.first}{row.second}"]
            )
            print(
                f"  {row.first}, {row.second}: {row.mean:.3f} ({row.lower:.3f} to {row.upper:.3f}); {published}"
            )


def coverage(options):
    graph, sizes = germany(options.data)
    for foreign in False, True:
        rng, found = np.random.default_rng(int(foreign)), []
        for seed in range(options.replicates):
            table, truth = registry(graph, sizes, 8, rng, foreign)
            fit, seconds = timed(CORRELATED, table, graph, seed)
            pairs, risks = fit.correlations(), fit.risk()
            covered = pd.Series(truth).between(pairs["lower"], pairs["upper"]).mean()
            risks_covered = np.exp(table["truth"]).between(risks["lower"], risks["upper"]).mean()
            found.append((covered, risks_covered, seconds, fit.diagnose().status == "converged"))
        covered, risks_covered, seconds, converged = np.transpose(found)
        print(
            f"{'Foreign' if foreign else 'BYM2'} fields: correlations covered {with_error(covered)}, risks "
            f"{with_error(risks_covered)}; {converged.sum():.0f} of {len(found)} converged, in a median of "
            f"{np.median(seconds):.0f} s and at most {seconds.max():.0f} s",
            flush=True,
        )


def cost(options):
    graph, sizes = germany(options.data)
    for number in 3, 8, 20:
        table, _ = registry(graph, sizes, number, np.random.default_rng(number), foreign=True)
        alone = sum(timed("observed ~ bym2(id)", own, graph)[1] for _, own in table.groupby("disease"))
        fit, seconds = timed(CORRELATED, table, graph)
        print(
            f"{number} diseases: {how_it_ran(fit, seconds)}; {seconds / alone:.1f} times separate fits",
            flush=True,
        )


def borrowing(options):
    """A disease with 3 expected cases an area, beside one with 60."""
    graph, sizes = germany(options.data)
    formulas = [CORRELATED, "observed ~ shared(id, across=disease) + bym2(id, by=disease, separate=True)"]
    for correlation in 0.8, 0.0:
        rng, errors = np.random.default_rng(2), []
        matrix = np.array([[1, correlation], [correlation, 1]])
        for seed in range(options.replicates):
            table = simulate(graph, np.outer([3, 60], sizes), np.full(2, 0.25), matrix, rng, foreign=True)
            rare = table[: graph.n_areas]
            fits = [timed("observed ~ bym2(id)", rare, graph, seed, draws=250)[0]]
            fits += [timed(formula, table, graph, seed, draws=250)[0] for formula in formulas]
            means = np.array([fit.risk()["mean"][: len(rare)] for fit in fits])
            errors.append(((means - np.exp(rare["truth"].to_numpy())) ** 2).mean(axis=1))
        alone, *together = np.transpose(errors)
        for formula, own in zip(formulas, together, strict=True):
            change = with_error((own - alone) / alone.mean())
            print(f"Correlation {correlation}, {formula}: mean squared error changes by {change}", flush=True)


def order(options):
    """New names reverse the diseases' order, and the rows are shuffled."""
    graph, sizes = germany(options.data)
    for number, terms in (
        (3, "bym2(id, across=disease)"),
        (6, "bym2(id, across=disease)"),
        (3, "shared(id, across=disease) + bym2(id, by=disease, separate=True)"),
    ):
        table, _ = registry(graph, sizes, number, np.random.default_rng(number), foreign=True)
        names = {name: f"{99 - int(name[1:])}" for name in table["disease"].unique()}
        renamed = table.assign(disease=table["disease"].map(names)).sample(frac=1, random_state=0)
        moments = []
        for seed, (data, step) in enumerate([(table, 1), (renamed, -1)]):
            posterior = timed(f"observed ~ {terms}", data, graph, seed, draws=1000)[0].posterior
            samples = [posterior.log_risk(np.argsort(data.index))]
            for each in posterior.model.correlations:
                matrices = each.matrices(posterior.values)[:, ::step, ::step]
                samples.append(matrices[:, *np.triu_indices(number, 1)].T)
            samples = np.vstack(samples)
            moments.append((samples.mean(axis=1), samples.var(axis=1) / mixing(samples, 4)[:, 1]))
        (one, its_variance), (other, variance) = moments
        scores = (one - other) / np.sqrt(its_variance + variance)
        print(
            f"{number} diseases, {terms}: {len(scores)} means differ by {np.sqrt((scores**2).mean()):.2f} errors "
            f"(root mean square), at most {abs(scores).max():.1f}",
            flush=True,
        )


def nuts(options):
    data, graph = bm.read(options.data / "germany_oral_larynx.csv"), options.data / "germany.gal"
    scotland = bm.models.bym(counties := bm.datasets.scotland(), expected="expected").graph
    sizes = (counties["expected"] / counties["expected"].mean()).to_numpy()
    five, _ = registry(scotland, sizes, 5, np.random.default_rng(5), foreign=True)
    for title, model in {
        "Germany, correlated": bm.models.multivariate(data, graph=graph, expected="expected"),
        "Germany, shared": bm.models.shared_component(data, graph=graph, expected="expected"),
        "Five simulated diseases in Scotland": bm.models.multivariate(
            five, graph=scotland, expected="expected"
        ),
    }.items():
        print(title, against_nuts(model.fit(draws=2000, seed=1, progress=False), 1000), sep="\n", flush=True)


def main():
    studies = {each.__name__: each for each in (spain, coverage, cost, borrowing, order, nuts)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="+", choices=studies)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--reference", type=Path, help="the authors' figures, for the study of Spain")
    parser.add_argument("--replicates", type=int, default=20)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bm.DataWarning)
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    graph, sizes = germany(options.data)
    timed(
        CORRELATED, registry(graph, sizes, 4, np.random.default_rng(0), True)[0], graph, draws=10
    )  # Compiles.
    for name in options.studies:
        print(f"\n{name}", flush=True)
        studies[name](options)


if __name__ == "__main__":
    main()
