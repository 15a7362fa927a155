"""Small panels for the tests of the space-time models."""

import warnings

import numpy as np
import pandas as pd

import bayesmap as bm
from tests.report.samples import grid

GRAPH = bm.Graph.from_polygons(grid(3, 2), id="id")
AREAS, YEARS = list("abcdef"), list(range(2001, 2007))

#: Periods as users write them, in calendar order; the calendar's names, gaps included; and the next period.
CALENDARS = {
    "week 53": (["2020-W52", "2020-W53", "2021-W01"], ["2020-W52", "2020-W53", "2021-W01"], "2021-W02"),
    "missing week": (
        ["2020-W49", "2020-W50", "2020-W52"],
        ["2020-W49", "2020-W50", "2020-W51", "2020-W52"],
        "2020-W53",
    ),
    "Mondays": (
        ["2024-12-23", "2024-12-30", "2025-01-06"],
        ["2024-12-23", "2024-12-30", "2025-01-06"],
        "2025-01-13",
    ),
    "unpadded months": (["2007-9", "2007-10", "2007-11"], ["2007-09", "2007-10", "2007-11"], "2007-12"),
    "day first": (
        ["30/03/2021", "31/03/2021", "01/04/2021"],
        ["2021-03-30", "2021-03-31", "2021-04-01"],
        "2021-04-02",
    ),
    "quarters": (["Q3 2020", "Q4 2020", "Q1 2021"], ["2020-Q3", "2020-Q4", "2021-Q1"], "2021-Q2"),
    "ranges": (["1975-79", "1980-84", "1985-89"], ["1975-79", "1980-84", "1985-89"], "1990-94"),
    "years": ([2001, 2002, 2004], [2001, 2002, 2003, 2004], 2005),
    "steps": ([-2, -1, 0], [-2, -1, 0], 1),
}


def panel(periods=YEARS, areas=AREAS, seed=0, spread=0.3):
    """A row for each area and period, with columns id, t, x, e and y."""
    rng = np.random.default_rng(seed)
    data = pd.MultiIndex.from_product([areas, periods], names=["id", "t"]).to_frame(index=False)
    data["x"], data["e"] = rng.normal(size=len(data)), rng.uniform(40, 80, len(data)).round()
    effects = np.add.outer(rng.normal(0, 0.3, len(areas)), rng.normal(0, 0.3, len(periods))).ravel()
    return data.assign(y=rng.poisson(data["e"] * np.exp(effects + rng.normal(0, spread, len(data)))))


def rising(periods):
    """The risk doubles from each period to the next, and the rows are shuffled."""
    data = panel(periods).assign(e=500.0, y=np.tile(250 * 2 ** np.arange(len(periods)), len(AREAS)))
    return data.sample(frac=1, random_state=1).reset_index(drop=True)


def fitted(formula, data, graph=GRAPH, draws=200, **options):
    """A quick fit, without its notes and whatever its convergence."""
    if not {"population", "trials"} & options.keys() and "offset" not in formula:
        options["expected"] = "e"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.DataWarning)
        warnings.simplefilter("ignore", bm.ConvergenceWarning)
        return bm.Model(formula, data, graph, **options).fit(draws=draws, seed=1, progress=False)


def samples(fit, name):
    """A posterior variable, with the chains end to end on the first axis."""
    values = fit.idata.posterior[name].to_numpy()
    return values.reshape(-1, *values.shape[2:])
