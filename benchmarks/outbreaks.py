"""How well the alarms find planted outbreaks, against Farrington's algorithm and Kulldorff's scan.

    python benchmarks/outbreaks.py power     # every method at 5% of quiet weeks; needs Debian's r-cran-surveillance
    python benchmarks/outbreaks.py quiet     # the share of quiet weeks with an alarm, at the default

With --choose they use the map and the seeds on which the defaults were chosen, and not those that are reported.
"""

import argparse
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import rivals
from planted import KINDS, MEANS, NOISES, World

from bayesmap.data.counts import Counts
from bayesmap.intake.options import Options, Roles
from bayesmap.surveillance.detection.signals import signals_in
from bayesmap.surveillance.judging import Judgement
from bayesmap.surveillance.observed import Source
from bayesmap.surveillance.settings import Settings

#: The endings of one world that are quiet, and that have an outbreak of each kind.
QUIET, PLANTED = 250, 40
MATCHED, BOOTSTRAPS = 0.05, 400
MEASURES = {"spikes": ["spike"], "clusters": ["round", "long"], **{kind: [kind] for kind in KINDS[1:]}}
#: The score from which each method alarms at its usual settings.
USUAL = {
    "bayesmap": 0.0,
    "Farrington as usual": 0.0,
    **{f"Scan, {n} weeks": -np.log(0.05) for n in rivals.STUDY_WEEKS},
}


def own_scores(world: World, endings: np.ndarray) -> np.ndarray:
    """Scores that are 0 at the default. The history excludes the endings, so one fit serves for all."""
    roles = Roles(None, ("week",), "cases", {}, grid=True)
    observed = Source(world.table(endings[0]), roles, "id", Options(map=world.graph), None).observe()
    watch = Judgement(observed, Settings(progress=False)).watch
    scores = np.full(endings[:, 0].shape, -np.inf)
    for own, ending in zip(scores, endings, strict=True):
        counts = np.vstack([world.history, ending]).astype(float)[-watch.latest - 1 :]
        detector = replace(watch.detector, panel=replace(watch.panel, counts=Counts(counts, counts)))
        for signal in signals_in(detector, watch.quiet(watch.latest), watch.latest, 2 * MATCHED):
            own[signal.listed] = np.maximum(own[signal.listed], np.log(watch.share / signal.chance))
    return scores


def run_world(settings: tuple, with_outbreaks: bool) -> pd.DataFrame:
    """Each ending's highest score: in any area if it is quiet, and otherwise in the outbreak's areas."""
    warnings.simplefilter("ignore")
    world, kinds = World(*settings), ["quiet"] * QUIET + [*KINDS] * PLANTED * with_outbreaks
    drawn, zones = zip(*map(world.ending, kinds), strict=True)
    endings = np.array(drawn)
    scores = {"bayesmap": own_scores(world, endings)}
    if with_outbreaks:
        scores |= rivals.farrington(world, endings) | rivals.scan(world, endings)
    highest = {
        method: [row[zone or slice(None)].max() for row, zone in zip(each, zones, strict=True)]
        for method, each in scores.items()
    }
    return pd.DataFrame(highest, index=kinds).clip(-1e9, 1e9)


def found(worlds: list[pd.DataFrame]) -> pd.DataFrame:
    """The per cent of outbreaks found, with each method's cut-off set on these worlds' quiet weeks.

    Each rival is given its best variant, for each measure apart.
    """
    scores = pd.concat(worlds).drop(columns="Farrington as usual")
    hits = scores > scores.loc["quiet"].quantile(1 - MATCHED, interpolation="higher")
    shares = pd.DataFrame({name: 100 * hits.loc[kinds].mean() for name, kinds in MEASURES.items()})
    best = shares.groupby(shares.index.str.partition(",").get_level_values(0), sort=False).max()
    best.loc["lead over the better rival"] = best.iloc[0] - best.iloc[1:].max()
    return best


def with_errors(groups: list[list[pd.DataFrame]], measure, digits: int = 1) -> pd.DataFrame:
    """A table with its standard errors, by resampling the worlds within each group."""
    rng = np.random.default_rng(0)
    again = [
        measure([group[place] for group in groups for place in rng.integers(len(group), size=len(group))])
        for _ in range(BOOTSTRAPS)
    ]
    value = measure([world for group in groups for world in group])
    errors = pd.DataFrame(np.std(again, axis=0), value.index, value.columns)
    return value.map(f"{{:.{digits}f}}".format) + " ± " + errors.map(f"{{:.{digits}f}}".format)


def as_usual(worlds: list[pd.DataFrame]) -> pd.DataFrame:
    scores = pd.concat(worlds)
    hits = pd.DataFrame(
        {method: scores[method] >= least for method, least in USUAL.items() if method in scores}
    )
    measures = {"quiet weeks": ["quiet"]} | (MEASURES if "spike" in hits.index else {})
    return pd.DataFrame({name: 100 * hits.loc[kinds].mean() for name, kinds in measures.items()})


def power(run, n: int) -> None:
    groups = {mean: run(mean, n, with_outbreaks=True) for mean in MEANS}
    print(f"At the usual settings\n{with_errors([*groups.values()], as_usual).to_string()}")
    print(f"\nAt 5% of quiet weeks, with one cut-off\n{with_errors([*groups.values()], found).to_string()}")
    for mean, worlds in groups.items():
        print(f"\nWith a cut-off for {mean} counts alone\n{with_errors([worlds], found).to_string()}")


def quiet(run, n: int) -> None:
    cases = [(265, "gamma", n), (52, "gamma", 2 * n), (12, "gamma", 3 * n)]
    for weeks, noise, number in [*cases, *((265, noise, n // 2) for noise in NOISES[1:])]:
        shares = {mean: with_errors([run(mean, number, weeks, noise)], as_usual).iloc[0, 0] for mean in MEANS}
        print(f"{weeks} weeks, {noise} noise, {number} worlds each: {shares}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["power", "quiet"])
    parser.add_argument(
        "--worlds", type=int, help="for each mean count; by default 80 for power and 30 for quiet"
    )
    parser.add_argument("--choose", action="store_true")
    arguments = parser.parse_args()
    os.environ["BAYESMAP_THREADS"] = "1"
    map_name, first = ("scotland", 0) if arguments.choose else ("baden-wuerttemberg", 10_000)
    with ProcessPoolExecutor() as pool:

        def run(
            mean: str, n: int, weeks: int = 265, noise: str = "gamma", with_outbreaks: bool = False
        ) -> list:
            seeds = first + 1000 * list(MEANS).index(mean) + np.arange(n)
            worlds = [(map_name, mean, int(seed), weeks, noise) for seed in seeds]
            return list(pool.map(run_world, worlds, [with_outbreaks] * n))

        study, size = {"power": (power, 80), "quiet": (quiet, 30)}[arguments.study]
        study(run, arguments.worlds or size)
