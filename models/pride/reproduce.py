"""PRIDE on Scottish lip cancer: the paper's two PQL fits, and the Bayesian model on the same basis."""

import numpy as np

import bayesmap as bm

PUBLISHED = {"PRIDE": (False, 0.12, 89.64, 31.73), "PRIDE*": (True, 0.12, 89.82, 32.31)}

data = bm.datasets.scotland()
# The classic table has the places of Annandale and Tweeddale exchanged.
data.loc[[54, 55], ["longitude", "latitude"]] = data.loc[[55, 54], ["longitude", "latitude"]].to_numpy()

for name, (shared, variance, aic, edf) in PUBLISHED.items():
    trend = f"te(longitude, latitude, k=18, margin=1, standardise=False, project=False, shared={shared})"
    model = bm.Model(f"observed ~ {trend} + iid(id)", data, expected="expected")
    pql, bayes = bm.frequentist.smooth_car(model, start=10), model.fit(seed=1, progress=False)
    low, middle, high = np.quantile(bayes.parameter_draws("iid_id_sigma") ** 2, [0.025, 0.5, 0.975])
    print(
        f"{name}\n  published  1/κ {variance:.3f}  AIC {aic:.2f}  df {edf:.2f}\n"
        f"  PQL        1/κ {pql.parameters['iid_id_sigma'].value ** 2:.3f}  AIC {pql.statistics['aic']:.2f}  "
        f"df {pql.statistics['edf']:.2f}  ({pql.diagnose().status})\n"
        f"  Bayes      1/κ {middle:.3f} ({low:.3f} to {high:.3f})  ({bayes.diagnose().status})"
    )
