"""Kernel risk surfaces: speed against statsmodels, memory on 100,000 points, and the error of binning.

    python benchmarks/kernel.py [speed] [scale]

Times are CPU seconds on one thread, once compiled. It exits with status 1 if a target is missed.
"""

import multiprocessing
import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import expit
from threadpoolctl import threadpool_limits

import bayesmap as bm

LEAST_RATIO, MOST_BYTES = 10, 2e9


def people(size, in_towns=False):
    """On the unit square: uniform, or nine in ten of them in 30 small towns."""
    rng = np.random.default_rng(size)
    xy = rng.random((size, 2))
    if in_towns:
        number = size * 9 // 10
        xy[:number] = rng.choice(rng.random((30, 2)), number) + 0.01 * rng.standard_normal((number, 2))
    chance = expit(1.2 * np.sin(9 * xy[:, 0]) * np.cos(7 * xy[:, 1]) - 1.5)
    return pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "case": (rng.random(size) < chance).astype(int)})


def timed(function, *arguments, **options):
    started = time.process_time()
    with threadpool_limits(1):
        return function(*arguments, **options), time.process_time() - started


def speed():
    """Both choose the Nadaraya-Watson bandwidth by least squares, and then estimate at every point."""
    from statsmodels.nonparametric.kernel_regression import KernelReg

    data = people(4000)
    xy = data[["x", "y"]].to_numpy()

    def ours(exact):
        fit = bm.frequentist.kernel_risk(data, bandwidth="least_squares", exact=exact)
        return fit.bandwidth, fit.predict(xy)

    def theirs():
        with warnings.catch_warnings(action="ignore"):
            model = KernelReg(data["case"], xy, "cc", reg_type="lc", bw="cv_ls")
        return model.bw, model.fit()[0]

    ours(None)
    (bandwidths, expected), peer = timed(theirs)
    print(f"4,000 points: statsmodels {peer:.1f} s, with a bandwidth for each axis: {bandwidths.round(4)}")
    ratios = []
    for name, exact in ("default", None), ("exact=True", True):
        (bandwidth, found), seconds = timed(ours, exact)
        ratios.append(peer / seconds)
        print(
            f"  {name}: {seconds:.2f} s, {ratios[-1]:.0f} times as fast; bandwidth {bandwidth:.4f}; "
            f"mean difference in p {abs(found - expected).mean():.4f}"
        )
    return ratios[0] >= LEAST_RATIO


def direct(data, place, bandwidth, linear):
    """The estimate at one place, from every point."""
    xy = data[["x", "y"]].to_numpy()
    squares = cdist([place], xy, "sqeuclidean")[0]
    root = np.exp((squares.min() - squares) / (4 * bandwidth**2))
    design = np.column_stack([np.ones(len(xy)), xy - place])[:, : 3 if linear else 1]
    return np.linalg.lstsq(design * root[:, None], data["case"] * root)[0][0]


def one_large(method, in_towns):
    """In a process of its own, whose peak memory is therefore this fit's."""
    data = people(100_000, in_towns)
    bm.frequentist.kernel_risk(data[:3000], method=method).predict(data[:3000])
    fit, choosing = timed(bm.frequentist.kernel_risk, data, method=method, seed=1)
    grid, gridding = timed(fit.risk, size=200)
    _, drawing = timed(lambda: fit.plot(size=200).figure.canvas.draw())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    sample = grid.sample(300, random_state=0)
    exact = [
        direct(data, place, fit.bandwidth, method == "local_linear") for place in sample[["x", "y"]].values
    ]
    errors = abs(sample["probability"] - exact)
    print(
        f"100,000 points {'in towns' if in_towns else 'spread evenly'}, {method}: "
        f"bandwidth {fit.bandwidth:.4f} in "
        f"{choosing:.1f} s; 200 × 200 grid, tolerance contours and plot in {gridding + drawing:.1f} s; "
        f"peak {peak / 1e6:.0f} MB; error in p: median {errors.median():.1e}, largest {errors.max():.1e}",
        flush=True,
    )
    return peak < MOST_BYTES


def scale():
    cases = [
        (method, in_towns) for method in ("nadaraya_watson", "local_linear") for in_towns in (False, True)
    ]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        return all(pool.starmap(one_large, cases, chunksize=1))


if __name__ == "__main__":
    parts = {"speed": speed, "scale": scale}
    met = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(0 if all(met) else 1)
