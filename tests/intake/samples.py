"""Six squares in a row, Alder to Fir, with 100,000 people each, and tables for them. All figures are invented."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayesmap as bm

FILES = Path(__file__).parents[1] / "inputs" / "files"
MAP = bm.read(FILES / "map.geojson")
ALDER, BIRCH, CEDAR, DAMSON, ELM, FIR = IDS = list(MAP["id"])
NAMES = dict(zip(IDS, MAP["name"], strict=True))
WEEKS = [f"2024-W{week:02}" for week in range(1, 13)]


def crossed(**levels):
    """A row for each combination, with the last column changing fastest."""
    return pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)


def counts(periods=WEEKS, time="week", rate=20, people=100_000, outbreak=False, seed=1):
    """Poisson counts at `rate` per 100,000, sorted by period. An outbreak quadruples Elm's last period."""
    table = crossed(**{time: periods, "id": IDS})
    table = table.assign(name=table["id"].map(NAMES), population=np.resize(people, len(table)))
    risk = np.where(outbreak & (table["id"] == ELM) & (table[time] == periods[-1]), 4, 1)
    means = rate * risk * table["population"] / 100_000
    return table.assign(cases=np.random.default_rng(seed).poisson(means))


def running(table):
    return table.assign(cases=table.groupby("id")["cases"].cumsum())


def areas(rate=100, seed=1):
    return counts([0], rate=rate, seed=seed).drop(columns="week")


def strata(column="sex", levels=("F", "M"), seed=1, **more):
    """Each area's strata, with uneven populations and a rate of about 1 in 1,000."""
    table, random = crossed(id=IDS, **more, **{column: list(levels)}), np.random.default_rng(seed)
    people = random.integers(20_000, 60_000, len(table))
    return table.assign(cases=random.poisson(people / 1_000), population=people)


def days(start, number, step=1):
    return list(pd.date_range(start, periods=number, freq=f"{step}D").strftime("%Y-%m-%d"))


def line_list(start="2024-01-01", **options):
    """A row for each case of `counts`, on a random day of its week, sorted by date."""
    table = counts(days(start, 12, 7), "date", **options)
    rows = table.loc[table.index.repeat(table["cases"]), ["id", "name", "date"]]
    delay = pd.to_timedelta(np.random.default_rng(2).integers(7, size=len(rows)), "D")
    rows["date"] = (pd.to_datetime(rows["date"]) + delay).dt.strftime("%Y-%m-%d")
    return rows.sort_values("date", kind="stable", ignore_index=True)


def model(data, right="bym2(id)", cases="cases", **options):
    return bm.Model(f"{cases} ~ {right}", data, **{"map": MAP, "population": "population", **options})


class Unfitted(Exception):
    """Carries the model that was about to be fitted."""


def refuse_to_fit(model, *arguments, **options):
    raise Unfitted(model)


def watched(data, areas=MAP, **options):
    """The model that `surveil` would fit."""
    fit, bm.Model.fit = bm.Model.fit, refuse_to_fit
    try:
        bm.surveil(data, areas, **{"cases": "cases", "population": "population", **options})
    except Unfitted as stop:
        return stop.args[0]
    finally:
        bm.Model.fit = fit


def grid(model):
    """The counts as (period, area), with the areas in the map's order."""
    values = np.full((len(model.setting.periods.axis), len(model.graph)), np.nan)
    values[model.setting.periods.codes, model.row_areas] = model.outcome.counts.observed
    return values


def said(model, *words):
    """Whether one of the model's notes has all the words."""
    return any(all(word in note for word in words) for note in model.notes)
