"""The papers' analyses, on lip cancer in Scotland: their own English data are not distributed.

python models/mquantile/scotland.py [--out FOLDER]
"""

import argparse
from pathlib import Path

import pandas as pd

import bayesmap as bm
from bayesmap import frequentist

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, help="a folder for the figures")
folder = parser.parse_args().out

scotland = bm.datasets.scotland().assign(x=lambda rows: rows["aff"] / 10)
listed = bm.Graph.read(bm.datasets.path("scotland_breslow_clayton.gal"), ids=scotland["id"])
graph = bm.Graph(listed.ids, listed.adjacency, scotland.geometry)
model = bm.Model("observed ~ x", scotland, graph, expected="expected")

fits = {q: frequentist.mquantile(model, q=q) for q in (0.1, 0.25, 0.5, 0.75, 0.9)}
rows = {q: {**fit.params, "theta": fit.theta, "se of x": fit.errors["x"]} for q, fit in fits.items()}
print("Coefficients by quantile", pd.DataFrame(rows).T.round(3), sep="\n")

maps = {
    "SMR": frequentist.smr("observed ~ 1", scotland, "expected", graph),
    "EB": frequentist.empirical_bayes(model),
    "NBMQ": frequentist.mquantile_map(model),
    "NBMQsp": frequentist.mquantile_map(model, spatial="neighbours"),
}
risks = pd.DataFrame({name: result.risk()["mean"] for name, result in maps.items()})
print("\nCorrelations between the maps", risks.corr().round(3), sep="\n")

smooth = bm.Model("observed ~ x + tps(easting_km, northing_km)", scotland, graph, expected="expected")
fits = {q: frequentist.mquantile(smooth, q=q, c=2) for q in (0.25, 0.5, 0.75)}
rows = {q: {"x": fit.params["x"], "theta": fit.theta, **fit.statistics} for q, fit in fits.items()}
print("\nWith a thin-plate spline over the map, and c = 2", pd.DataFrame(rows).T.round(3), sep="\n")

if folder is not None:
    folder.mkdir(parents=True, exist_ok=True)
    frequentist.plot_maps(maps).savefig(folder / "maps.png", dpi=150)
    maps["NBMQ"].plot_fan().figure.savefig(folder / "fan.png", dpi=150)
