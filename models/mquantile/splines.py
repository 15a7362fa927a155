"""A simulation for the spline M-quantile of Dreassi, Ranalli and Salvati (2014), whose paper has none.

python models/mquantile/splines.py [--replicates 200]

There are 300 areas, with about 15 expected cases each and gamma area effects of shape 10. The target is the
log of the mean risk given the covariates. In a scenario with outliers, 5% of the counts are multiplied by 10.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bayesmap as bm
from bayesmap import frequentist

AREAS, SHAPE = 300, 10
#: The size of the wave in x, the height of a hill on the map, and the share of outliers.
SCENARIOS = {
    "straight": (0.0, 0.0, 0.0),
    "curve": (0.4, 0.0, 0.0),
    "curve, outliers": (0.4, 0.0, 0.05),
    "curve and hill": (0.4, 0.7, 0.0),
    "curve and hill, outliers": (0.4, 0.7, 0.05),
}


def simulate(wave, hill, outliers, rng):
    data = pd.DataFrame(rng.random((AREAS, 3)), columns=["x", "east", "north"])
    data["t"] = rng.lognormal(np.log(15), 0.5, AREAS)
    bump = np.exp(-((data["east"] - 0.4) ** 2 + (data["north"] - 0.6) ** 2) / (2 * 0.2**2))
    truth = 0.6 * (data["x"] - 0.5) + wave * np.sin(2 * np.pi * data["x"]) + hill * bump
    data["y"] = rng.poisson(data["t"] * np.exp(truth) * rng.gamma(SHAPE, 1 / SHAPE, AREAS))
    data.loc[np.arange(AREAS) < outliers * AREAS, "y"] *= 10
    return data, truth


def scores(data, truth, has_hill):
    straight = "y ~ x" + " + east + north" * has_hill
    smooth = bm.Model("y ~ s(x)" + " + tps(east, north, k=30)" * has_hill, data, expected="t")
    fits = {
        "NBGLM": frequentist.negative_binomial(straight, data, expected="t"),
        "NBGAM": frequentist.negative_binomial(smooth),
        "spline M-quantile": frequentist.mquantile(smooth),
    }
    for name, fit in fits.items():
        errors = np.log(fit.risks.mean) - truth
        covered = (abs(errors) < 1.96 * fit.risks.log_sd).mean()
        yield name, np.sqrt((errors**2).mean()), covered, not fit.converged


def main(replicates):
    rows = []
    for number, (scenario, sizes) in enumerate(SCENARIOS.items()):
        for seed in range(replicates):
            data, truth = simulate(*sizes, np.random.default_rng([number, seed]))
            rows += [(scenario, *row) for row in scores(data, truth, sizes[1] > 0)]
    table = pd.DataFrame(
        rows, columns=["scenario", "estimator", "RMSE of the log risk", "coverage", "failed"]
    )
    for column in table.columns[2:4]:
        cells = table.groupby(["scenario", "estimator"], sort=False)[column]
        print(f"\n{column}\n{cells.agg(lambda x: f'{x.mean():.3f} ± {x.sem():.3f}').unstack().to_string()}")
    print(f"\n{table['failed'].sum()} of {len(table):,} fits did not converge.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    warnings.simplefilter("ignore", bm.DataWarning)
    main(parser.parse_args().replicates)
