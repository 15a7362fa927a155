"""Simulated reporting, with the faults of real reporting: uneven areas, drift, slow weeks and backlogs."""

import numpy as np
import pandas as pd
from scipy import stats

#: The median delay in days. The first is about that of Salmonella Newport in Germany.
PACES = {"slow": 14.0, "fast": 5.0}
LONGEST = 12


class Reporting:
    """One system of reporting, with its own areas' paces and its own drift."""

    def __init__(self, pace: str, n_weeks: int, n_areas: int, rng: np.random.Generator) -> None:
        drift = np.cumsum(rng.normal(0, 0.02, n_weeks))
        logs = np.log(PACES[pace]) + (drift - drift[-1])[:, None] + rng.normal(0, 0.25, n_areas)
        # A case falls ill on any day of its week.
        days = 7 * np.arange(1, LONGEST + 1)[:, None] - np.arange(7)
        arrived = stats.norm.cdf((np.log(days) - logs[..., None, None]) / 0.55).mean(axis=-1)
        self.chances, self.rng = np.diff(arrived, prepend=0, append=1), rng

    def of(self, counts: np.ndarray, first: int = 0) -> np.ndarray:
        """Counts by week of onset, area and week of report, the weeks counted from `first`."""
        rng, (n_weeks, n_areas) = self.rng, counts.shape
        due = np.zeros((n_weeks, n_areas, n_weeks + LONGEST + 1), dtype=int)
        for week, by_delay in enumerate(rng.multinomial(counts, self.chances[first : first + n_weeks])):
            due[week, :, week : week + LONGEST + 1] = by_delay
        held = np.zeros(n_areas, dtype=int)
        for week in range(due.shape[2] - 1):
            # An area stops reporting for two or three weeks about once a year, and one week in 20 is a holiday.
            held = np.where(rng.random(n_areas) < 0.02, rng.integers(2, 4, n_areas), held - 1)
            put_off = np.where(held > 0, 1, 0.5 if rng.random() < 0.05 else rng.beta(1, 12))
            waiting = rng.binomial(due[:, :, week], put_off)
            due[:, :, week] -= waiting
            due[:, :, week + 1] += waiting
        return due


def table_of(due: np.ndarray, ids: list, n_weeks: int) -> pd.DataFrame:
    """A row for each week, area and report within the first `n_weeks`."""
    weeks, areas, reports = np.nonzero(due[:n_weeks, :, :n_weeks])
    labels = pd.date_range("2015-01-05", periods=n_weeks, freq="7D").strftime("%G-W%V")
    columns = {"id": np.array(ids)[areas], "week": labels[weeks], "reported": labels[reports]}
    return pd.DataFrame(columns | {"cases": due[weeks, areas, reports]})
