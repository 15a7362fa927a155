"""Nowcasts against a published one, on replayed outbreaks, in simulation by area, and against the clock.

    python benchmarks/nowcasts.py sari|newport|hus --data FOLDER     # hus needs Debian's r-cran-surveillance
    python benchmarks/nowcasts.py areas|speed

The folder has sari_triangle_by_age.csv, newport_triangle.csv and hus_line_list.csv.
"""

import argparse
import os
import subprocess
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from late_cases import PACES, Reporting, table_of
from planted import World, named_map

import bayesmap as bm
from bayesmap.surveillance.delays.filling import chain_ladder
from bayesmap.surveillance.outlook.backtests import interval_score


def sari_table(folder: Path) -> pd.DataFrame:
    table = pd.read_csv(folder / "sari_triangle_by_age.csv", parse_dates=["week"])
    return table.assign(reported=table["week"] + pd.to_timedelta(7 * table["delay"], "D"))


def newport_table(folder: Path) -> pd.DataFrame:
    wide = pd.read_csv(folder / "newport_triangle.csv", parse_dates=["onset_week"]).drop(columns="cases")
    table = wide.melt("onset_week", var_name="delay", value_name="cases").rename(
        columns={"onset_week": "week"}
    )
    return table.assign(
        reported=table["week"] + pd.to_timedelta(7 * table.pop("delay").str[6:].astype(int), "D")
    )


def with_ladder(scored: pd.DataFrame, onsets: pd.Series, reports: pd.Series, cases, days: int, window: int):
    """The chain ladder of the latest periods. Where it takes next to nothing to be in, it carries the last total on."""
    found = []
    for row in scored.itertuples():
        back = (pd.Timestamp(row.as_of) - onsets).dt.days // days
        known = (reports <= row.as_of) & (back < window)
        triangle = np.zeros((window, window))
        np.add.at(
            triangle, (window - 1 - back[known], (reports - onsets).dt.days[known] // days), cases[known]
        )
        shares = chain_ladder(triangle)[::-1]
        totals = pd.Series(triangle.sum(axis=1) / shares.clip(1e-9)).where(shares > 0.05).ffill()
        found.append(abs(totals.iloc[row.horizon - 1] - row.observed))
    return scored.assign(ladder=found)


def show(name: str, scored: pd.DataFrame) -> None:
    means = scored[
        [each for each in scored if each.startswith(("wis", "naive_", "ladder", "in_", "R"))]
    ].mean()
    print(
        f"{name}: {len(scored)} totals, gain {1 - means['wis'] / means['naive_wis']:.1%}",
        means.round(3).to_dict(),
    )


def sari(folder: Path) -> None:
    made = bm.nowcast(sari_table(folder), "week", "reported", "cases", max_delay=15, drift=False, seed=1)
    print(made.table().iloc[16:22].to_string())


def newport(folder: Path) -> None:
    table = newport_table(folder)
    run = bm.backtest(
        table,
        "week",
        "cases",
        reported="reported",
        span="2011-01-03:2012-12-24",
        ahead=0,
        max_delay=10,
        seed=1,
    )
    known = table.dropna()
    scored = with_ladder(run.table(), known["week"], known["reported"], known["cases"], 7, 104)
    show("2011 and 2012", scored)
    show(
        "The outbreak, 2011-W42 to W52",
        scored[scored["as_of"].between("2011-10-17", "2011-12-26")],
    )


def hus(folder: Path) -> None:
    path, span = folder / "hus_line_list.csv", ("2011-05-25", "2011-06-20")
    cases = pd.read_csv(path, parse_dates=[0, 1])
    run = bm.backtest(cases, "dHosp", reported="dReport", span=span, ahead=0, max_delay=15, seed=1)
    scored = with_ladder(run.table(), cases["dHosp"], cases["dReport"], np.ones(len(cases)), 1, 30)
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out.csv")
        subprocess.run(
            ["Rscript", Path(__file__).with_name("nowcast.R"), path, *span, out],
            check=True,
            capture_output=True,
        )
        rival = pd.read_csv(out)
    truth = scored["observed"].to_numpy(dtype=float)
    for window, own in rival.groupby("window"):
        points = scored[["as_of", "horizon"]].merge(own, how="left").filter(like="X").to_numpy().T
        scored[f"R {window:g}"] = interval_score(points, truth)
        scored[f"R {window:g} in 95"] = (points[0] <= truth) & (truth <= points[-1])
    show("25 May to 20 June", scored)
    assert scored.filter(like="R ").notna().all(axis=None)
    show("Up to 7 June", scored[scored["as_of"] <= "2011-06-07"])


def one_map(settings: tuple) -> dict:
    warnings.simplefilter("ignore")
    pace, seed, hide_below = settings
    world = World("baden-wuerttemberg", "common", seed, 60, "lasting")
    ending, zone = world.ending("slow")
    truth = np.vstack([world.history, ending])
    table = table_of(Reporting(pace, 60, truth.shape[1], world.rng).of(truth), world.graph.ids, 60)
    made = bm.nowcast(
        table, "week", "reported", "cases", "id", world.graph, seed=1, hide_below=hide_below, cumulative=False
    )
    table, ids = made.table(), [world.graph.ids[area] for area in zone]
    found = {"pace": pace, "hide_below": hide_below or 0}
    for scale, own, came in (
        ("areas", table, truth[-3:].ravel()),
        ("outbreak", table[table["id"].isin(ids)], truth[-3:, sorted(zone)].ravel()),
        ("total", made.total(), truth[-3:].sum(axis=1)),
    ):
        own = own.tail(len(came))
        found[f"{scale} covered"] = (
            100 * ((own["predicted_lower"] <= came) & (came <= own["predicted_upper"])).mean()
        )
        found[f"{scale} error"] = abs(own["predicted"] - came).mean()
    return found | {"total bias": 100 * (own["predicted"].sum() / came.sum() - 1)}


def areas(n: int = 40) -> None:
    os.environ["BAYESMAP_THREADS"] = "1"
    settings = [(pace, 10_000 + seed, below) for pace in PACES for seed in range(n) for below in (None, 5)]
    with ProcessPoolExecutor() as pool:
        found = pd.DataFrame(pool.map(one_map, settings))
    print(found.groupby(["pace", "hide_below"]).agg(["mean", "sem"]).round(1).to_string())


def speed() -> None:
    graph, rng = named_map("400 areas")[0], np.random.default_rng(0)
    means = 5 * rng.lognormal(0, 0.7, 400) * np.exp(np.sin(np.arange(30) / 5))[:, None]
    due = Reporting("slow", 30, 400, rng).of(rng.poisson(means * rng.gamma(10, 0.1, means.shape)))
    table = table_of(due, graph.ids, 30)
    for name, area, areas_map in [
        ("compiling", None, None),
        ("national", None, None),
        ("400 areas", "id", graph),
    ]:
        started = time.perf_counter()
        made = bm.nowcast(
            table, "week", "reported", "cases", area, areas_map, max_delay=10, seed=1, cumulative=False
        )
        made.table()
        print(f"{name}: {time.perf_counter() - started:.1f} s, {made.status}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["sari", "newport", "hus", "areas", "speed"])
    parser.add_argument("--data", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bm.DataWarning)
    globals()[arguments.study](*filter(None, [arguments.data]))
