"""BYM2 on lip cancer in Scotland, beside a long run of an independent implementation."""

import json
from pathlib import Path

import numpy as np

import bayesmap as bm

REFERENCE = json.loads((Path(__file__).parents[2] / "tests/reference/bym2_posterior.json").read_text())
GRAPHS = {
    "scotland_queen": None,
    "scotland_breslow_clayton": bm.Graph.read(bm.datasets.path("scotland_breslow_clayton.gal")),
}

for name, graph in GRAPHS.items():
    known = REFERENCE[name]
    fit = bm.models.bym(bm.datasets.scotland(), covariates="aff", graph=graph, expected="expected").fit(
        seed=1
    )
    table = fit.summary()[["mean", "sd"]]
    table[["reference mean", "reference sd"]] = [
        [each["mean"], each["sd"]] for each in known["parameters"].values()
    ]
    log_risk, sd = fit.idata.posterior["log_risk"].to_numpy(), np.array(known["log_risk_sd"])
    errors = (log_risk.mean(axis=(0, 1)) - known["log_risk_mean"]) / sd
    print(f"\n{name}. {fit.diagnose()}\n{table.round(4)}")
    print(f"Log-risk means: root mean square error of {np.sqrt(np.mean(errors**2)):.3f} posterior sd")
    print(f"Log-risk sds: largest error of {abs(log_risk.std(axis=(0, 1)) / sd - 1).max():.1%}")
    print(f"P(risk > 1): largest error of {abs(fit.exceedance() - known['p_risk_above_1']).max():.3f}")
