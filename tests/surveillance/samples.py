"""Twenty squares, a to t in rows of five, with 10 expected cases in each of eight weeks."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmap.data.counts import Counts
from bayesmap.intake.options import Options, Roles
from bayesmap.surveillance.judging import Judgement
from bayesmap.surveillance.observed import Source
from bayesmap.surveillance.settings import Settings
from tests.report.samples import HOSTILE, grid

AREAS = grid(5, 4).assign(name=[*(f"Town {n}" for n in range(16)), *HOSTILE], people=1000)
COLUMNS = {"cases": "n", "population": "people"}
WEEKS = [f"2021-W{week:02}" for week in range(1, 9)]
#: Neighbours a and b go on to the end, t is new in the last week, and e and j are over.
PLANTED = {("a", 6), ("b", 7), ("a", 7), ("b", 8), ("t", 8), ("e", 5), ("j", 6)}


def flat(periods=WEEKS, count=10):
    ids = AREAS["id"].tolist()
    return pd.DataFrame(
        {"id": ids * len(periods), "week": np.repeat(periods, len(ids)), "n": count, "people": 1000}
    )


def outbreak():
    table = flat()
    table.loc[
        [(area, int(week[-2:])) in PLANTED for area, week in zip(table["id"], table["week"], strict=True)],
        "n",
    ] = 60
    return table


def cells(table):
    return {(area, int(week[-2:])) for area, week in zip(table["id"], table["week"], strict=True)}


def sparse(small):
    """The outbreak, with the counts of areas c, h and m replaced by the `small` ones."""
    table = outbreak()
    chosen = table["id"].isin(list("chm"))
    table.loc[chosen, "n"] = np.resize(small, chosen.sum())
    return table


def line_list(table):
    """A row for each case, on the Sunday that ends its week."""
    rows = table.loc[table.index.repeat(table["n"])]
    days = pd.to_datetime(rows["week"] + "-7", format="%G-W%V-%u").dt.strftime("%Y-%m-%d")
    return pd.DataFrame({"id": rows["id"], "week": days}).reset_index(drop=True)


def years(n_weeks=160, seed=0, mean=6.0, season=0.6):
    """Overdispersed counts as (week, area) with their true means. Area c is always four times as high."""
    rng, weeks = np.random.default_rng(seed), np.arange(n_weeks)[:, None]
    means = (
        mean
        * np.exp(season * np.cos(2 * np.pi * (weeks - n_weeks) / 52.18))
        * np.where(AREAS["id"] == "c", 4, 1)
    )
    return rng.poisson(means * rng.gamma(25, 1 / 25, means.shape)), means


def weekly(counts):
    weeks = pd.date_range("2018-01-01", periods=len(counts), freq="7D").strftime("%G-W%V")
    return flat(list(weeks), counts.ravel())


def judged(table, time="week", **settings):
    """All but the model of risk."""
    source = Source(
        table, Roles(None, (time,), "n", {}, grid=True), "id", Options(map=AREAS), settings.get("hide_below")
    )
    return Judgement(source.observe(), Settings(progress=False, **settings))


def with_counts(watch, counts, hide_below=None):
    """The same baseline and simulation, for other counts in the periods that it did not learn from."""
    counts = np.asarray(counts, dtype=float)
    panel = replace(watch.panel, counts=Counts(counts, counts)).hiding(hide_below or 1, summed=False)
    return replace(watch, detector=replace(watch.detector, panel=panel))


LATE = {"time": "onset", "reported": "report"}
#: The chance of each delay, in weeks.
DELAYS = np.array([0.2, 0.4, 0.3, 0.1])


def triangle(counts, chances=DELAYS, seed=0):
    """Counts as (week, area) with a row for each delay, whether reported yet or not. Week 0 is 2021-W01."""
    by_delay = np.random.default_rng(seed).multinomial(counts, chances)
    weeks, areas, delays = (each.ravel() for each in np.indices(by_delay.shape))
    mondays = pd.date_range("2021-01-04", periods=len(counts) + by_delay.shape[2], freq="7D")
    labels = mondays.strftime("%G-W%V")
    table = {"id": AREAS["id"].to_numpy()[areas], "onset": labels[weeks], "report": labels[weeks + delays]}
    return pd.DataFrame(table | {"n": by_delay.ravel()})


def known(table):
    """What had been reported in the last week with an onset."""
    return table[table["report"] <= table["onset"].max()].reset_index(drop=True)


def listed(table):
    return table.loc[table.index.repeat(table["n"])].drop(columns="n").reset_index(drop=True)


def late_cases(n_weeks=30, rise=8):
    """A list as it stood in its last week. Area a is raised in the last two, and the others have 5 cases a week."""
    means = np.full((n_weeks, len(AREAS)), 5.0)
    means[-2:, 0] *= rise
    return listed(known(triangle(np.random.default_rng(0).poisson(means))))
