"""How well the alarms find planted outbreaks, against an exact Poisson test and EARS C2.

    python benchmarks/outbreaks.py choose     # the candidate models and thresholds, on seeds from 0
    python benchmarks/outbreaks.py confirm    # bayesmap.surveil as it ships, on seeds from 10,000

Each replicate is fitted once and judged in its last week. With --cache DIR a stopped run can go on.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from planted import AGES, BASELINE_WEEKS, WEEKS, WINDOW, Replicate, flu_map, replicate
from scipy import stats

import bayesmap as bm
from bayesmap.priors import Fixed, Uniform
from bayesmap.results.alarms import false_shares
from bayesmap.surveillance.groups import neighbourhoods
from bayesmap.surveillance.model import THRESHOLD

FDR, THRESHOLDS, OUTBREAKS = 0.05, (1, 1.25, 1.5, 2), ("spike", "cluster", "slow")
SAMPLING = {"draws": 250, "chains": 2, "progress": False}
MAIN, ICAR, GROUPS = "bym2(id) + rw1(week)", " + icar(id):iid(week)", " + iid(group):ar1(week)"
FLOOR = {"quantile_error_sigma": Uniform(0.1, 3)}
ICAR_FLOOR = FLOOR | {"icar_id_iid_week_sigma": Uniform(0.3, 5)}
PERSISTING = FLOOR | {"iid_group_ar1_week_rho": Fixed(0.7)}
#: The terms, the quantile and the priors.
CANDIDATES = {
    "gaussian": (MAIN + " + iid(id):iid(week)", None, {}),
    "laplace": (MAIN, 0.5, {}),
    "laplace_floor": (MAIN, 0.5, FLOOR),
    "groups_0.25": (MAIN + GROUPS, 0.5, PERSISTING | {"iid_group_ar1_week_sigma": Uniform(0.25, 5)}),
    "groups_0.4": (MAIN + GROUPS, 0.5, PERSISTING | {"iid_group_ar1_week_sigma": Uniform(0.4, 5)}),
    "icar": (MAIN + ICAR, 0.5, ICAR_FLOOR),
    "icar_without_area_effect": ("rw1(week)" + ICAR, 0.5, ICAR_FLOOR),
}


def fit_candidate(name: str, seed: int) -> np.ndarray:
    """The last week's exceedance probabilities, as (threshold, area)."""
    (terms, quantile, priors), graph, data = CANDIDATES[name], flu_map()[0], replicate(seed)
    added = {"expected": np.tile(data.expected, WEEKS), "group": np.tile(neighbourhoods(graph), WEEKS)}
    table = data.table().assign(**added).iloc[-WINDOW * len(graph) :]
    model = bm.Model(f"cases ~ {terms}", table, graph, "expected", quantile=quantile, priors=priors)
    risks = model.fit(seed=seed, **SAMPLING).posterior.log_risk(np.arange(len(table))[-len(graph) :])
    return np.array([(risks > np.log(each)).mean(axis=1) for each in THRESHOLDS])


def fit_default(seed: int) -> np.ndarray:
    """The last week's probabilities for the two questions, as (question, area)."""
    graph, columns = flu_map()[0], {"cases": "cases", "population": "population"}
    result = bm.surveil(
        replicate(seed).table(),
        graph,
        **columns,
        baseline=(1, BASELINE_WEEKS),
        window=WINDOW,
        seed=seed,
        **SAMPLING,
    )
    return result.risk()[["p_exceed", "p_above_map"]].to_numpy()[-len(graph) :].T


def cached(folder: Path | None, name: str, work: Callable[[int], np.ndarray], seeds: range) -> np.ndarray:
    found = []
    for seed in seeds:
        file = folder and folder / f"{name}-{seed}.npy"
        found.append(np.load(file) if file and file.exists() else work(seed))
        if file and not file.exists():
            np.save(file, found[-1])
    return np.array(found)


# A score is (replicate, area). An area has an alarm where its score is at or under a cut-off.
def bayes_scores(probabilities: np.ndarray) -> np.ndarray:
    return np.array([false_shares(each) for each in probabilities])


def poisson_scores(data: list[Replicate], null: float) -> np.ndarray:
    """Benjamini-Hochberg's adjusted p-values, not capped at 1, so that any rate can be matched."""
    p = np.array([stats.poisson.sf(each.counts[-1] - 1, null * each.expected) for each in data])
    order = np.argsort(p, axis=1)
    scaled = np.take_along_axis(p, order, axis=1) * p.shape[1] / np.arange(1, p.shape[1] + 1)
    adjusted = np.minimum.accumulate(scaled[:, ::-1], axis=1)[:, ::-1]
    return np.take_along_axis(adjusted, np.argsort(order, axis=1), axis=1)


def ears_scores(data: list[Replicate]) -> np.ndarray:
    """Minus C2: seven weeks, ending three before the last. The sd is at least 1."""
    counts = np.array([each.counts for each in data])
    earlier = counts[:, -10:-3]
    return (earlier.mean(axis=1) - counts[:, -1]) / np.maximum(earlier.std(axis=1, ddof=1), 1)


def share(hits: np.ndarray, totals: np.ndarray) -> str:
    """A ratio of sums in per cent, and its Monte Carlo standard error with the replicate as the unit."""
    if not totals.sum():
        return "none"
    ratio = hits.sum() / totals.sum()
    return f"{100 * ratio:.1f} ± {100 * np.sqrt(((hits - ratio * totals) ** 2).sum()) / totals.sum():.1f}"


def found(data: list[Replicate], alarms: np.ndarray, kind: str, ages=AGES, reduce=np.any) -> np.ndarray:
    """For each replicate, its outbreaks with an alarm (or their share of areas with one), and all of them."""
    own = [
        [reduce(flags[areas]) for age, areas in each.outbreaks if each.kind == kind and age in ages]
        for each, flags in zip(data, alarms, strict=True)
    ]
    return np.array([[sum(each), len(each)] for each in own], dtype=float).T


def judge(data: list[Replicate], alarms: np.ndarray, threshold: float, truth=lambda each: each.risk) -> dict:
    false = (alarms & (np.array([truth(each) for each in data]) <= threshold)).sum(axis=1)
    quiet = np.array([each.kind == "none" for each in data])
    return {
        "false share": share(false, alarms.sum(axis=1)),
        "quiet weeks": share(alarms.any(axis=1) & quiet, quiet),
        "with a false one": share((false > 0) & quiet, quiet),
        **{kind: share(*found(data, alarms, kind)) for kind in OUTBREAKS},
        "cluster's areas": share(*found(data, alarms, "cluster", reduce=np.mean)),
    }


def cut_off(data: list[Replicate], scores: np.ndarray, rate: float = 0.05) -> float:
    """The most liberal one under which at most `rate` of the quiet weeks have a score."""
    least = np.sort(scores[[each.kind == "none" for each in data]].min(axis=1))
    return least[int(rate * len(least))]


def matched(data: list[Replicate], scores: np.ndarray) -> np.ndarray:
    return scores < cut_off(data, scores)


def map_ratio(each: Replicate) -> np.ndarray:
    cases = each.risk * each.expected
    return each.risk / ((cases.sum() - cases) / (each.expected.sum() - each.expected))


def show(title: str, rows: dict) -> None:
    print(f"\n{title}\n{pd.DataFrame(rows).T.to_string()}")


def choose(n: int, cache: Path | None) -> None:
    data, rows = [replicate(seed) for seed in range(n)], {}
    for name in CANDIDATES:
        probabilities = cached(cache, name, partial(fit_candidate, name), range(n))
        for place, threshold in enumerate(THRESHOLDS):
            rows[name, threshold] = judge(data, bayes_scores(probabilities[:, place]) <= FDR, threshold)
    show(f"Per cent, at fdr={FDR}, in {n} replicates", rows)


def confirm(n: int, cache: Path | None) -> None:
    seeds = range(10_000, 10_000 + n)
    data, probabilities = [replicate(seed) for seed in seeds], cached(cache, "default", fit_default, seeds)
    scores = {
        "bayesmap": bayes_scores(probabilities[:, 0]),
        "Poisson, null 1": poisson_scores(data, 1),
        f"Poisson, null {THRESHOLD}": poisson_scores(data, THRESHOLD),
        "EARS C2": ears_scores(data),
    }
    usual = {name: score <= (-3 if name == "EARS C2" else FDR) for name, score in scores.items()}
    rows = {name: judge(data, alarms, THRESHOLD) for name, alarms in usual.items()}
    rows["bayesmap, against the map"] = judge(
        data, bayes_scores(probabilities[:, 1]) <= FDR, THRESHOLD, map_ratio
    )
    noisy = np.array([each.overdispersed for each in data])
    halves = {"Poisson background": ~noisy, "overdispersed": noisy}
    parts = {name: [data[place] for place in np.flatnonzero(half)] for name, half in halves.items()}
    rows |= {
        f"bayesmap, {name}": judge(parts[name], usual["bayesmap"][half], THRESHOLD)
        for name, half in halves.items()
    }
    show(f"Per cent, at the usual settings, in {n} replicates", rows)

    print("\nMatched cut-offs:", {name: f"{cut_off(data, score):.2g}" for name, score in scores.items()})
    level = {name: matched(data, score) for name, score in scores.items()}
    show(
        "With alarms in 5% of quiet weeks",
        {name: judge(data, each, THRESHOLD) for name, each in level.items()},
    )
    show(
        "The same, with a cut-off for each background",
        {
            (background, name): judge(parts[background], matched(parts[background], score[half]), THRESHOLD)
            for background, half in halves.items()
            for name, score in scores.items()
        },
    )
    for title, alarms in (("the usual settings", usual), ("5% of quiet weeks", level)):
        by_age = {
            (kind, name): {age: share(*found(data, each, kind, [age])) for age in AGES}
            for kind in OUTBREAKS[1:]
            for name, each in alarms.items()
        }
        show(f"Found by age in weeks, at {title}", by_age)
        show(f"Points by which bayesmap finds more, paired, at {title}", gains(data, alarms))


def gains(data: list[Replicate], alarms: dict[str, np.ndarray]) -> dict:
    measures = {kind: (kind,) for kind in OUTBREAKS}
    measures |= {"cluster's areas": ("cluster", AGES, np.mean), "cluster, week 1": ("cluster", [1])}
    rows: dict = {name: {} for name in alarms if name != "bayesmap"}
    for measure, how in measures.items():
        ours, totals = found(data, alarms["bayesmap"], *how)
        for name, row in rows.items():
            row[measure] = share(ours - found(data, alarms[name], *how)[0], totals)
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("stage", choices=["choose", "confirm"])
    parser.add_argument("--replicates", type=int, help="by default 40 to choose and 300 to confirm")
    parser.add_argument("--cache", type=Path)
    arguments = parser.parse_args()
    if arguments.cache:
        arguments.cache.mkdir(parents=True, exist_ok=True)
    # The chains are short on purpose. Their Monte Carlo error counts against the method.
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    stage, size = {"choose": (choose, 40), "confirm": (confirm, 300)}[arguments.stage]
    stage(arguments.replicates or size, arguments.cache)
