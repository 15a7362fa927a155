"""Knorr-Held's four interactions, fitted to a season of influenza or to respiratory admissions in Glasgow.

python models/spacetime/analysis.py [--data DIR] [--out DIR]
"""

import argparse
from pathlib import Path

import pandas as pd

import bayesmap as bm


def inputs(folder):
    """The data and the other arguments of the builder."""
    if folder is None:
        flu = bm.datasets.flu()
        names = {"cases": "cases", "time": "week", "population": "population"}
        return flu, {"graph": bm.Graph.from_polygons(flu, id="id"), **names}
    graph = bm.Graph.from_polygons(bm.read(folder / "glasgow.gpkg"), id="id")
    return bm.read(folder / "glasgow_pollution.csv"), {"graph": graph, "expected": "expected"}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="a folder with glasgow.gpkg and glasgow_pollution.csv")
    parser.add_argument("--out", type=Path, help="a folder for a report and a figure of each type")
    arguments = parser.parse_args()
    data, options = inputs(arguments.data)
    rows = {}
    for kind in "I", "II", "III", "IV":
        fit = bm.models.spacetime(data, interaction=kind, **options).fit(seed=1)
        sigmas = fit.summary()["median"].filter(like="_sigma")
        rows[kind] = dict(zip(["area sigma", "trend sigma", "interaction sigma"], sigmas, strict=True))
        rows[kind] |= {"flagged": (fit.exceedance() >= 0.95).sum(), "status": fit.diagnose().status}
        if arguments.out is not None:
            arguments.out.mkdir(parents=True, exist_ok=True)
            fit.report(arguments.out / f"type_{kind}.html")
            fit.plot_components().savefig(arguments.out / f"type_{kind}.png")
    print(pd.DataFrame.from_dict(rows, orient="index").rename_axis("type").round(2).to_string())


if __name__ == "__main__":
    main()
