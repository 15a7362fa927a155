"""Farrington's algorithm and Kulldorff's space-time permutation scan, for ``outbreaks.py``.

Each gives a score for every area in every ending of a world. A higher score is more alarming.
"""

import subprocess
import tempfile
from pathlib import Path

import numba
import numpy as np
from planted import ENDING, World
from scipy import stats

#: The scan's study periods in weeks, its longest cluster in weeks, and its largest in areas.
STUDY_WEEKS, LONGEST, LARGEST = (13, 52), 4, 10
PERMUTATIONS = 999


def farrington(world: World, endings: np.ndarray) -> dict[str, np.ndarray]:
    """R fits each area once, since the last 26 weeks have no part in the threshold.

    The scores are the count's place between the mean and the threshold, which is 1 at the usual alarm, and minus
    the log of its tail probability. Each comes with and without the rule of five cases in four weeks.
    """
    with tempfile.TemporaryDirectory() as folder:
        counts, out = Path(folder, "counts"), Path(folder, "out")
        np.savetxt(counts, np.vstack([world.history, endings[0]]), fmt="%d")
        subprocess.run(["Rscript", Path(__file__).with_name("farrington.R"), counts, out], check=True)
        mean, dispersion, threshold = np.loadtxt(out).T
    last, dispersion = endings[:, -1], np.maximum(dispersion, 1 + 1e-9)
    scores = {
        "exceedance": (last - mean) / np.maximum(threshold - mean, 0.5),
        "tail": -stats.nbinom.logsf(last - 1, mean / (dispersion - 1), 1 / dispersion),
    }
    found = {}
    for name, score in scores.items():
        found[f"Farrington, {name}"] = score = np.where(np.isnan(score) | (last == 0), -np.inf, score)
        found[f"Farrington, {name}, 5 in 4"] = np.where(endings.sum(axis=1) >= 5, score, -np.inf)
    usual = (last > threshold) & (endings.sum(axis=1) >= 5)
    return found | {"Farrington as usual": np.where(usual, 1.0, -np.inf)}


def scan(world: World, endings: np.ndarray) -> dict[str, np.ndarray]:
    """Minus the log of the p-value of each area's circle, among the circles that do not overlap a likelier one.

    The margins barely differ between a world's endings, so they share one set of permutations. As in SaTScan,
    a Gumbel distribution is fitted to these.
    """
    offsets = world.centres[:, None] - world.centres
    circles, found = np.argsort(np.hypot(*offsets.T), axis=1)[:, :LARGEST], {}
    for weeks in STUDY_WEEKS:
        tables = [np.vstack([world.history[ENDING - weeks :], ending]) for ending in endings]
        margins = tables[0].sum(axis=1), tables[0].sum(axis=0)
        permuted = stats.random_table(*margins, seed=world.seed).rvs(PERMUTATIONS)
        null = stats.gumbel_r.fit([_likelihood_ratios(each, circles).max() for each in permuted])
        ratios = np.array([_likelihood_ratios(each, circles) for each in tables])
        with np.errstate(divide="ignore"):
            scores = -stats.gumbel_r.logsf(ratios, *null)
        found[f"Scan, {weeks} weeks"] = np.where(endings.sum(axis=1) > 0, scores, -np.inf)
    return found


@numba.njit
def _likelihood_ratios(counts: np.ndarray, circles: np.ndarray) -> np.ndarray:
    """Kulldorff and others (2005), equations 1 to 4."""
    total, areas, weeks = counts.sum(), counts.sum(axis=0), counts.sum(axis=1)
    best, sizes = np.zeros(len(circles)), np.zeros(len(circles), np.int64)
    for length in range(1, LONGEST + 1):
        recent, share = counts[-length:].sum(axis=0), weeks[-length:].sum() / total
        for centre in range(len(circles)):
            seen, expected = 0, 0.0
            for size, area in enumerate(circles[centre]):
                seen, expected = seen + recent[area], expected + share * areas[area]
                if seen >= 2 and expected < seen < total:
                    ratio = seen * np.log(seen / expected)
                    ratio += (total - seen) * np.log((total - seen) / (total - expected))
                    if ratio > best[centre]:
                        best[centre], sizes[centre] = ratio, size + 1
    ratios = np.zeros(len(circles))
    for centre in np.argsort(-best):
        if not ratios[circles[centre, : sizes[centre]]].any():
            ratios[circles[centre, : sizes[centre]]] = best[centre]
    return ratios
