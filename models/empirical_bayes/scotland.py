"""Empirical Bayes estimates for the lip cancer data of Clayton and Kaldor (1987).

python models/empirical_bayes/scotland.py
"""

import pandas as pd

import bayesmap as bm
from bayesmap.frequentist import empirical_bayes

scotland = bm.datasets.scotland()
graph = bm.Graph.read(bm.datasets.path("scotland_breslow_clayton.gal"))
fits = {
    "gamma": empirical_bayes("observed ~ 1", scotland, "expected", graph),
    "gamma with aff": empirical_bayes("observed ~ I(aff / 10)", scotland, "expected", graph),
    "Marshall global": empirical_bayes("observed ~ 1", scotland, "expected", graph, method="marshall_global"),
    "Marshall local": empirical_bayes("observed ~ 1", scotland, "expected", graph, method="marshall_local"),
}
risks = pd.DataFrame({name: fit.risk()["mean"] for name, fit in fits.items()})
risks.insert(0, "SMR", scotland["observed"] / scotland["expected"])
print(risks.set_axis(scotland["name"]).round(2).to_string())
for name in list(fits)[:3]:
    print(f"\n{name}\n{fits[name].summary()[['estimate', 'se']].round(3)}")
