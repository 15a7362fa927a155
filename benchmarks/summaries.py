"""Totals, standardised rates, excess counts and contrasts: their coverage, their error and their cost.

    python benchmarks/summaries.py coverage [--replicates 250]
    python benchmarks/summaries.py pennsylvania --data DIR [--replicates 100]
    python benchmarks/summaries.py spain --data DIR [--saved FILE]

DIR holds penn_strata.csv and penn.gal, or spain_lung_cancer.csv.gz and spain.gal. See docs/evidence/summaries.md.
"""

import argparse
import tempfile
import time
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from country import spain
from one_run import peak_memory
from scipy import special, stats

import bayesmap as bm
from bayesmap.checks.prior_draws import prior_batches
from bayesmap.data.standard_populations import STANDARDS

AGES = {"0-44": 0.004, "45-64": 0.01, "65+": 0.04}
WEIGHTS = {"0-44": 0.6, "45-64": 0.25, "65+": 0.15}
FORMULA = "y ~ x + iid(age) + bym2(id) + ar1(t) + iid(id):iid(t)"
COUNTS = {"expected": "e", "population": "people"}
CASES = {
    "Poisson": COUNTS,
    "Negative binomial": COUNTS | {"family": "negative_binomial"},
    "Binomial": {"family": "binomial", "trials": "people"},
    "Gaussian, known errors": {"family": "gaussian", "se": "se"},
    "Poisson, counts of 1 to 4 suppressed": COUNTS | {"suppressed": (1, 4)},
}
FITTED = 4
_RULE = "|---"


def with_error(shares) -> str:
    return f"{100 * np.mean(shares):.1f} ± {100 * stats.sem(shares):.1f}"


def study_rows() -> tuple[pd.DataFrame, bm.Graph]:
    """24 areas of very unequal size in 4 regions, by age, over 6 periods."""
    rng, side = np.random.default_rng(0), 6
    edges = [
        (at, at + step)
        for at in range(24)
        for step in (1, side)
        if at + step < 24 and (step > 1 or (at + 1) % side)
    ]
    rows = pd.MultiIndex.from_product([range(24), range(6), AGES], names=["id", "t", "age"]).to_frame(
        index=False
    )
    rows["people"] = np.rint(
        rng.lognormal(6.5, 0.9, 24)[rows["id"]] * rng.uniform(0.5, 1.5, len(rows))
    ).astype(int)
    rows["x"], rows["region"] = rng.normal(size=24)[rows["id"]], rows["id"] // side
    return rows.assign(
        e=rows["people"] * rows["age"].map(AGES), se=5 / np.sqrt(rows["people"])
    ), bm.Graph.from_edges(edges)


def coverage_of(name: str, replicates: int) -> dict[str, list[float]]:
    """The true figures come from the true risks by pandas alone."""
    (rows, graph), options, rng = study_rows(), CASES[name], np.random.default_rng(zlib.crc32(name.encode()))
    priors = {"Intercept": bm.priors.Normal(-4 * ("trials" in options), 0.3), "x": bm.priors.Normal(0, 0.2)}
    priors |= {f"{term}_sigma": bm.priors.PC(0.5) for term in ("iid_age", "bym2_id", "ar1_t", "iid_id_iid_t")}
    priors |= {"nb_shape": bm.priors.Gamma(20, 1)} if options.get("family") == "negative_binomial" else {}
    template = bm.Model(FORMULA, rows.assign(y=np.arange(len(rows)) % 2), graph, priors=priors, **options)
    family, found = template.family, dict[str, list[float]]()
    past, later = rows["t"] < FITTED, rows["t"] >= FITTED
    sizes = rows["e"] if "expected" in options else rows["people"]

    def pooled(values: pd.Series, chosen: pd.Series, by: str, weights: pd.Series = sizes) -> pd.Series:
        return (values * weights)[chosen].groupby(rows[by]).sum() / weights[chosen].groupby(rows[by]).sum()

    def note(what: str, truth, table: pd.DataFrame, prefix: str) -> None:
        truth = np.asarray(truth)
        found.setdefault(what, []).append(
            ((table[f"{prefix}lower"] <= truth) & (truth <= table[f"{prefix}upper"])).mean()
        )

    for number, truth in enumerate(prior_batches(template, rng, [1] * replicates)):
        predictor = pd.Series(truth.predictor(np.arange(len(rows)))[:, 0])

        def simulate(predictor=predictor, truth=truth) -> pd.Series:
            return pd.Series(family.draw(rng, template.outcome.exposure, predictor.to_numpy(), truth.values))

        counts = simulate()
        data = rows.assign(
            y=counts.astype(str).mask(counts.between(1, 4), "*") if "suppressed" in options else counts
        )
        fit = bm.Model(FORMULA, data[past], graph, priors=priors, **options).fit(seed=number, progress=False)
        found.setdefault("Converged", []).append(fit.diagnose().converged)
        link = (lambda x: x) if family.continuous else special.expit if family.logit else np.exp
        scale, people = fit.model.outcome.overall or 1, {"population": "people"}
        risk, lowered = link(predictor) / scale, link(predictor - truth.values["x"]) / scale

        def total(values: pd.Series, chosen: pd.Series) -> pd.Series:
            return (
                pooled(values, chosen, "region")
                if family.continuous
                else values[chosen].groupby(rows["region"]).sum()
            )

        regions = fit.aggregate("region", **people)
        note("Regional risk", pooled(risk, past, "region"), regions, "")
        note("Regional count", total(simulate(), past), regions, "predicted_")
        averaged = pd.DataFrame(
            {
                end: pooled(fit.risk()[end].set_axis(rows.index[past]).reindex(rows.index), past, "region")
                for end in ("lower", "upper")
            }
        )
        note("Averaged limits", pooled(risk, past, "region"), averaged, "")
        rate = risk if family.continuous else 1e5 * (link(predictor) * sizes / rows["people"])
        standardised = (rate * rows["age"].map(WEIGHTS))[past].groupby([rows["id"], rows["t"]]).sum()
        note("Standardised rate", standardised, fit.standardised("age", WEIGHTS, **people), "rate_")
        # An excess is planted on top of the counts that would have come anyway.
        planted = (
            0.3 if family.continuous else rng.binomial(3, 0.5, len(rows)) * (counts + 3 <= rows["people"])
        )
        raised = counts + planted
        shown = raised.astype(str).mask(raised.between(1, 4), "*") if "suppressed" in options else raised
        excess = fit.excess(rows.assign(y=shown)[later], "region", **people)
        note("Excess", total(raised - counts, later), excess, "excess_")
        first, last = (pooled(risk, rows["t"] == period, "id") for period in (0, FITTED - 1))
        change = fit.contrast({"t": FITTED - 1}, {"t": 0}, "id", **people)
        note("Change in each area", last - first, change, "difference_")
        if not family.continuous:
            fewer = fit.contrast(None, data[past].assign(x=rows["x"] - 1), "region")
            note("Attributable cases", total((risk - lowered) * sizes * scale, past), fewer, "attributable_")
    return found


def coverage(options: argparse.Namespace) -> None:
    columns = ["Regional risk", "Regional count", "Standardised rate", "Excess", "Change in each area"]
    columns += ["Attributable cases", "Averaged limits"]
    print(f"| Family | {' | '.join(columns)} | Converged |\n|{'---|' * (len(columns) + 2)}")
    for name in CASES:
        found = coverage_of(name, options.replicates or 250)
        cells = [with_error(found[each]) if each in found else "" for each in columns]
        print(f"| {name} | {' | '.join(cells)} | {sum(found['Converged'])} |", flush=True)


def direct_rates(data: pd.DataFrame) -> pd.Series:
    """To the US 2000 standard, whose bands are added up here by their first ages."""
    standard = STANDARDS["us2000"].weights
    first_ages = [0, 1, *range(5, 90, 5)]
    bands = pd.cut(first_ages, [0, 40, 60, 70, 200], right=False, labels=["0-39", "40-59", "60-69", "70+"])
    shares = standard.groupby(bands.astype(str)).sum() / standard.sum()
    return (1e5 * data["cases"] / data["population"] * data["age"].map(shares)).groupby(data["id"]).sum()


def pennsylvania(options: argparse.Namespace) -> None:
    strata, graph = bm.read(options.data / "penn_strata.csv"), bm.Graph.read(options.data / "penn.gal")
    real = strata.groupby(["id", "age"], as_index=False)[["cases", "population"]].sum()

    def smoothed(data: pd.DataFrame, seed: int) -> pd.DataFrame:
        model = bm.Model("cases ~ age + bym2(id) + iid(id):iid(age)", data, graph, population="population")
        return model.fit(seed=seed, progress=False).standardised("age", "us2000").set_index("id")

    print(
        "| Counts | Counties | Median gap, % | Largest gap, % | Direct rates within the interval |",
        _RULE * 5 + "|",
        sep="\n",
    )
    for title, times, least in [
        ("Real, 500 cases or more", 1, 500),
        ("Real, all", 1, 0),
        ("100 times", 100, 0),
        ("1,000 times", 1000, 0),
    ]:
        data = real.assign(cases=real["cases"] * times, population=real["population"] * times)
        table = smoothed(data, 1).query(f"observed >= {least}")
        direct = direct_rates(data)[table.index]
        gaps, inside = (
            100 * abs(table["rate"] / direct - 1),
            direct.between(table["rate_lower"], table["rate_upper"]),
        )
        print(
            f"| {title} | {len(table)} | {gaps.median():.2f} | {gaps.max():.2f} | {inside.sum()} |",
            flush=True,
        )

    print(
        "\n| Truth | People | Error, direct | Error, smoothed | Smoothed is better | Coverage, % |",
        _RULE * 6 + "|",
        sep="\n",
    )
    rng, codes = np.random.default_rng(1), pd.Index(graph.ids).get_indexer(real["id"])
    by_age = real.groupby("age")["cases"].transform("sum") / real.groupby("age")["population"].transform(
        "sum"
    )
    near = graph.adjacency / graph.adjacency.sum(axis=1)[:, None]

    def invented() -> pd.Series:
        """A smooth pattern, heavy-tailed departures, a cluster, and an age curve of each county's own."""
        cluster = graph.adjacency[[rng.integers(len(graph))]].toarray()[0]
        levels = (
            0.3 * (near @ (near @ rng.normal(size=len(graph))))
            + 0.05 * rng.standard_t(3, len(graph))
            + 0.3 * cluster
        )
        tilts = rng.normal(0, 0.08, len(graph))[codes] * (real.groupby("id").cumcount() - 2.5)
        return by_age * np.exp(levels[codes] + tilts)

    truths = {"Invented": invented, "The real rates": lambda: real["cases"] / real["population"]}
    for title, share in ("Invented", 1), ("Invented", 0.1), ("The real rates", 0.1):
        found = []
        for number in range(options.replicates or 100):
            means = truths[title]() * (people := real["population"] * share)
            data = real.assign(cases=rng.poisson(means), population=people)
            truth, table = direct_rates(data.assign(cases=means)), smoothed(data, number)
            errors = [np.sqrt(((each - truth) ** 2).mean()) for each in (direct_rates(data), table["rate"])]
            found.append(
                [*errors, truth[table.index].between(table["rate_lower"], table["rate_upper"]).mean()]
            )
        direct, smooth, covered = np.transpose(found)
        cells = [f"{each.mean():.1f} ± {stats.sem(each):.1f}" for each in (direct, smooth)]
        cells += [f"{(smooth < direct).sum()} of {len(found)}", with_error(covered)]
        print(f"| {title} | {share:.0%} | {' | '.join(cells)} |", flush=True)


def measured(work) -> tuple[float, float]:
    """Its seconds, and the most resident memory in MB that it adds. This needs Linux."""
    Path("/proc/self/clear_refs").write_text("5")  # The peak starts again from the present size.
    before, started = peak_memory(), time.perf_counter()
    work()
    return time.perf_counter() - started, 1000 * (peak_memory() - before)


def country(options: argparse.Namespace) -> None:
    options.provinces, options.type = None, "I"
    with tempfile.TemporaryDirectory() as folder:
        saved = options.saved or Path(folder) / "fit.nc"
        if not options.saved:  # A fresh fit has the figures of risk() from its check of convergence.
            spain(options).fit(seed=1).save(saved)
        fit = bm.load(saved)
    provinces = {area: area[:2] for area in fit.model.graph.ids}
    calls = {
        "Totals by province and year": lambda: fit.aggregate([provinces, "year"]),
        "The change in each area from 1991 to 2015": lambda: fit.contrast(
            {"year": 2015}, {"year": 1991}, "id"
        ),
        "Ranks in 2015": lambda: fit.ranks(rows={"year": 2015}),
        "Variance shares": fit.variance_shares,
        "`risk()`": fit.risk,
    }
    costs = {name: measured(call) for name, call in calls.items()}
    print("| Call | Seconds | Times `risk()` | More memory, MB |\n|---|---|---|---|")
    for name, (seconds, memory) in costs.items():
        print(f"| {name} | {seconds:.1f} | {seconds / costs['`risk()`'][0]:.2f} | {memory:.0f} |")


if __name__ == "__main__":
    studies = {"coverage": coverage, "pennsylvania": pennsylvania, "spain": country}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=list(studies))
    parser.add_argument("--data", type=Path)
    parser.add_argument("--saved", type=Path, help="a saved fit of Spain, to spare the fitting")
    parser.add_argument("--replicates", type=int)
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", bm.DataWarning)
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    studies[chosen.study](chosen)
