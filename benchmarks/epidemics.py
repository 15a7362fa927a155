"""Forecasts of dengue in Sri Lanka and of influenza in southern Germany, against R's hhh4.

    python benchmarks/epidemics.py --data FOLDER     # needs Debian's r-cran-surveillance

The folder has dengue_sri_lanka.csv, sri_lanka.gal, dengue_sri_lanka_hhh4.csv and flu_full.csv.gz. The model was
chosen on other years than those with a rival. It also tries short histories, and the caution about incomplete weeks.
"""

import argparse
import subprocess
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayesmap as bm
from bayesmap.data.counts import Counts
from bayesmap.surveillance.delays.incomplete import caution_if_incomplete
from bayesmap.surveillance.outlook.backtests import LEVELS, interval_score


def score_of(rival: pd.DataFrame) -> float:
    size, mean = rival["size"].to_numpy(), rival["mean"].to_numpy()
    return interval_score(
        stats.nbinom.ppf(LEVELS[:, None], size, size / (size + mean)), rival["cases"].to_numpy()
    ).mean()


def show(name: str, run, rivals: dict) -> None:
    scores = run.scores()
    print(f"\n{name}\n{scores.drop(columns=['kind', 'status']).round(3).to_string(index=False)}")
    for variant, rival in rivals.items():
        own = scores.query("scale == 'area' and horizon == 1").iloc[0]
        assert own["n"] == len(rival)
        print(f"hhh4 {variant}: {score_of(rival):.3f}, so the gain is {1 - own['wis'] / score_of(rival):.1%}")


def short_histories(flu: pd.DataFrame) -> None:
    """Seven epidemics, each with the weeks since the autumn before it as its only history."""
    tables = [
        bm.backtest(
            flu,
            "week",
            "cases",
            "id",
            since=f"{year - 1}-W45",
            span=f"{year}-W02:{year}-W12",
            every=2,
            seed=1,
        ).table()
        for year in range(2002, 2009)
    ]
    covered = pd.concat(tables).groupby(["scale", "horizon"])["in_95"].agg(["size", "mean"])
    print(f"\nInfluenza with short histories\n{covered.round(3).to_string()}")


def incomplete_weeks(name: str, data: pd.DataFrame) -> None:
    """How often the weeks after the first two years get the caution, as they are and with a fifth of their cases."""
    panel, rng, found = bm.forecast(data, "week", "cases", "id", seed=1).panel, np.random.default_rng(0), []
    for stop in range(105, panel.shape[0] + 1):
        whole = panel.spanning(0, stop)
        cut = whole.counts.low.copy()
        cut[-1] = np.where(np.isnan(cut[-1]), np.nan, rng.binomial(np.nan_to_num(cut[-1]).astype(int), 0.2))
        cautions = (caution_if_incomplete(each) for each in (whole, replace(whole, counts=Counts(cut, cut))))
        found.append((np.nansum(whole.counts.low[-1]) >= 20, *map(bool, cautions)))
    is_large, as_it_is, as_cut = np.array(found).T
    print(f"{name}: the caution appears in {as_it_is.mean():.1%} of {len(found)} weeks")
    print(f"and when cut, in {as_cut[is_large].mean():.0%} of the {is_large.sum()} that had 20 cases or more")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    folder = parser.parse_args().data
    warnings.simplefilter("ignore", bm.DataWarning)

    data, graph = bm.read(folder / "dengue_sri_lanka.csv"), bm.Graph.read(folder / "sri_lanka.gal")
    run = bm.backtest(data, "week", "cases", "id", graph, span="2016-W01:2016-W49", every=2, seed=1)
    show("Dengue", run, {"fitted once": pd.read_csv(folder / "dengue_sri_lanka_hhh4.csv")})
    incomplete_weeks("Dengue", data)

    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run(
            ["Rscript", Path(__file__).with_name("hhh4.R"), out := Path(scratch, "out.csv")], check=True
        )
        rivals = dict(iter(pd.read_csv(out).groupby(["seasonal", "normalize"])))
    data, areas = bm.read(folder / "flu_full.csv.gz"), bm.read(bm.datasets.path("flu.geojson"))
    run = bm.backtest(data, "week", "cases", "id", areas, span="2008-W01:2008-W14", seed=1)
    assert run.table().query("scale == 'area' and horizon == 1")["observed"].sum() == np.sum(
        rivals[False, False]["cases"]
    )
    show(
        "Influenza; hhh4 by whether its epidemic parts are seasonal and its weights are normalised",
        run,
        rivals,
    )
    incomplete_weeks("Influenza", data)
    short_histories(data)
