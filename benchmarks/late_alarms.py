"""How much sooner ``reported=`` finds planted outbreaks, at the same rate of false alarms.

    python benchmarks/late_alarms.py sooner|quiet [--worlds N] [--choose]

With --choose it uses the map and the seeds on which the defaults were chosen, and not those that are reported.
"""

import argparse
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
from late_cases import PACES, Reporting, table_of
from outbreaks import with_errors
from planted import World

from bayesmap.data.counts import Counts
from bayesmap.intake.options import Options, Roles
from bayesmap.surveillance.detection.signals import signals_in
from bayesmap.surveillance.judging import Judgement
from bayesmap.surveillance.observed import Source
from bayesmap.surveillance.settings import Settings

#: The weeks of history, and those for which an outbreak is followed. One that is missed counts as found after them.
PAST, FOLLOWED = 160, 10
#: The history ends in so many weeks without an outbreak, whose late reports would otherwise pass for a false alarm.
CALM = 8
QUIET, PLANTED, MATCHED = 20, 16, 2 / 52.18
RUNS = ("with reported=", "without it", "without it, two weeks back", "by week of report")


def seen(run: str, due: np.ndarray, latest: int) -> np.ndarray:
    """The counts that a run has in this week."""
    known = due[: latest + 1, :, : latest + 1]
    return (
        known.sum(axis=0).T
        if run == "by week of report"
        else known.sum(axis=2)[: latest + 1 - 2 * ("back" in run)]
    )


def watch_of(run: str, world: World, due: np.ndarray):
    """Surveillance in the last week of the history."""
    table, reported = table_of(due, world.graph.ids, PAST), "reported" if run == RUNS[0] else None
    if reported is None:
        counts = seen(run, due, PAST - 1)
        weeks = pd.date_range("2015-01-05", periods=len(counts), freq="7D").strftime("%G-W%V")
        table = pd.DataFrame(
            {"id": np.tile(world.graph.ids, len(counts)), "week": weeks.repeat(counts.shape[1])}
        )
        table["cases"] = counts.ravel()
    roles = Roles(None, ("week",), "cases", {}, grid=True, reported=reported)
    observed = Source(table, roles, "id", Options(map=world.graph, cumulative=False), None).observe()
    return Judgement(observed, Settings(progress=False, ahead=FOLLOWED, reported=reported)).watch


def scorer(run: str, world: World, due: np.ndarray):
    """Learns once, in the week before the endings. Its scores are 0 at the default number of false alarms."""
    watch = watch_of(run, world, due)
    base, quiet, skipped = (
        watch.detector,
        watch.quiet(watch.latest),
        len(seen(run, due, PAST - 1)) - watch.latest - 1,
    )

    def scores(due: np.ndarray, latest: int) -> np.ndarray:
        counts = seen(run, due, latest)[skipped:].astype(float)
        usual = base.eventual * base.arrival.by_period(len(base.eventual), len(counts) - 1)
        detector = replace(
            base,
            panel=replace(base.panel, counts=Counts(counts, counts)),
            usual=replace(base.usual, counts=usual),
            outbreaks=np.pad(base.outbreaks, ((0, len(counts) - len(base.outbreaks)), (0, 0))),
        )
        own = np.full(counts.shape[1], -1e9)
        for signal in signals_in(detector, quiet, len(counts) - 1, 0.5):
            own[signal.listed] = np.maximum(own[signal.listed], np.log(watch.share / signal.chance))
        return own

    return scores


def begin(map_name: str, pace: str, seed: int) -> tuple[World, Reporting]:
    warnings.simplefilter("ignore")
    world = World(map_name, "common", seed, PAST + FOLLOWED, open_weeks=FOLLOWED, calm_weeks=CALM)
    return world, Reporting(pace, PAST + FOLLOWED, len(world.graph), world.rng)


def has_false_alarm(settings: tuple) -> bool:
    """In one quiet week, with everything learnt afresh as it is in use."""
    world, reporting = begin(*settings)
    watch = watch_of(RUNS[0], world, reporting.of(world.history))
    return bool(watch.signals(watch.latest))


def run_world(settings: tuple) -> pd.DataFrame:
    """For each run, ending and week, the highest score: in any area if it is quiet, and otherwise in the outbreak's."""
    world, reporting = begin(*settings)
    rng, n_areas, past = world.rng, len(world.graph), reporting.of(world.history)
    scorers, rows = {run: scorer(run, world, past) for run in RUNS}, []
    for kind in ["quiet"] * QUIET + ["spike", "round"] * (PLANTED // 2):
        counts, zone = world.ending("quiet")[0], [] if kind == "quiet" else world._zone(kind)
        # An outbreak climbs to its height within one to four weeks, and stays there for up to six.
        height = rng.uniform(3, 6) if kind == "spike" else rng.uniform(2, 3.5)
        course = height ** (np.arange(1, FOLLOWED + 1) / rng.integers(1, 5)).clip(max=1) - 1
        course[rng.integers(4, 11) :] = 0
        counts[:, zone] += rng.poisson(course[:, None] * world.steady[-FOLLOWED:, zone])
        due = np.zeros((PAST + FOLLOWED, n_areas, PAST + FOLLOWED), dtype=np.int32)
        due[:PAST], due[PAST:, :, PAST:] = (
            past[:, :, : PAST + FOLLOWED],
            reporting.of(counts, PAST)[:, :, :FOLLOWED],
        )
        for run, scores in scorers.items():
            highest = [scores(due, PAST + week)[zone or slice(None)].max() for week in range(FOLLOWED)]
            rows.append((run, kind == "quiet", *highest))
    return pd.DataFrame(rows).set_index([0, 1])


def measured(worlds: list[pd.DataFrame]) -> pd.DataFrame:
    scores, found = pd.concat(worlds).sort_index(), {}
    for run in RUNS:
        quiet, planted = (scores.loc[run, kind].to_numpy() for kind in (True, False))
        found[run] = {"quiet weeks with an alarm at the default, %": 100 * (quiet >= 0).mean()}
        # Scores have a ceiling. If too many quiet weeks reach it, no cut-off gives the matched rate.
        if (cut_off := np.quantile(quiet, 1 - MATCHED, method="higher")) < quiet.max():
            hits = planted > cut_off
            found[run]["found, %"] = 100 * hits.any(axis=1).mean()
            found[run]["weeks to the alarm"] = np.where(
                hits.any(axis=1), hits.argmax(axis=1), FOLLOWED
            ).mean()
    table = pd.DataFrame(found).T
    return table.assign(later=table["weeks to the alarm"] - table["weeks to the alarm"].iloc[0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["sooner", "quiet"])
    parser.add_argument(
        "--worlds", type=int, help="for each pace of reporting; by default 30, or 300 for quiet"
    )
    parser.add_argument("--choose", action="store_true")
    arguments = parser.parse_args()
    os.environ["BAYESMAP_THREADS"] = "1"
    map_name, first = ("scotland", 0) if arguments.choose else ("baden-wuerttemberg", 10_000)
    is_quiet = arguments.study == "quiet"
    n_worlds = arguments.worlds or (300 if is_quiet else 30)
    with ProcessPoolExecutor() as pool:
        for place, pace in enumerate(PACES):
            settings = [(map_name, pace, first + 1000 * place + seed) for seed in range(n_worlds)]
            if is_quiet:
                alarms = 100 * pd.Series(pool.map(has_false_alarm, settings))
                print(f"{pace} reports: {alarms.mean():.1f} ± {alarms.sem():.1f}% of quiet weeks", flush=True)
            else:
                worlds = list(pool.map(run_world, settings))
                print(f"{pace} reports\n{with_errors([worlds], measured, 2).to_string()}", flush=True)
