"""The Laplace fit's error against a long exact run.

python benchmarks/laplace_error.py --data DIR
"""

import argparse
from pathlib import Path

import maps
import numpy as np

import bayesmap as bm


def figures(fit: bm.Fit) -> np.ndarray:
    """Each log risk's mean, sd and probability of being above 0."""

    def summarise(rows: np.ndarray) -> np.ndarray:
        samples = fit.posterior.log_risk(rows)
        return np.column_stack([samples.mean(axis=1), samples.std(axis=1), (samples > 0).mean(axis=1)])

    return fit.posterior.by_chunk(summarise).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    validation = parser.parse_args().data
    print(
        "| Map | Fit | Means: RMS error, in sd | Largest | Sds: median ratio | "
        "Exceedance: largest error | Sigma: error, in sd |"
    )
    print("|---|---|---|---|---|---|---|")
    for name in maps.REAL:
        model = bm.Model("cases ~ bym2(id)", *maps.real_map(name, validation), expected="expected")
        exact = model.fit(draws=2500, seed=1)
        (mean, sd, above), sigma = figures(exact), exact.parameter_draws("bym2_id_sigma")
        for title, method in (("Laplace", "laplace"), ("exact, another seed", "block")):
            fit = model.fit(method, draws=2500, seed=2)
            own_mean, own_sd, own_above = figures(fit)
            errors, shift = (
                (own_mean - mean) / sd,
                (fit.parameter_draws("bym2_id_sigma").mean() - sigma.mean()) / sigma.std(),
            )
            cells = [
                np.sqrt(np.mean(errors**2)),
                abs(errors).max(),
                np.median(own_sd / sd),
                abs(own_above - above).max(),
                shift,
            ]
            print(f"| {name} | {title} | {' | '.join(f'{cell:.3f}' for cell in cells)} |", flush=True)


if __name__ == "__main__":
    main()
