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
