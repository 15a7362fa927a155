"""Invented weekly counts on a real map, in which an outbreak is planted."""

import numpy as np
import pandas as pd

#: Districts that follow one another along the Neckar.
OUTBREAK = ("08116", "08111", "08118", "08125")


def weekly_counts(areas: pd.DataFrame) -> pd.DataFrame:
    """Four years of three diseases. `areas` has the ``id`` and the ``population``."""
    rng, mondays = np.random.default_rng(0), pd.date_range("2020-02-03", "2024-02-12", freq="7D")
    winter = np.cos(2 * np.pi * (mondays.day_of_year.to_numpy()[:, None] - 45) / 365.25)
    # Cases per 100,000 in a week, the height of the season, and the sd of the whole map's departure from it.
    diseases = {"enteric": (1.5, -0.4, 0.05), "respiratory": (0.4, 2.5, 0.3), "rare": (0.01, 0.0, 0.05)}
    tables = []
    for disease, (rate, season, sd) in diseases.items():
        departure = np.convolve(rng.normal(0, sd / 3, len(mondays) + 8), np.ones(9), "valid")[:, None]
        levels = rate / 1e5 * areas["population"].to_numpy() * np.exp(rng.normal(0, 0.3, len(areas)))
        means = levels * np.exp(season * winter + departure)
        if disease == "enteric":
            means[-2:, areas["id"].isin(OUTBREAK)] *= np.array([[2.5], [4.0]])
        table = {
            "disease": disease,
            "id": np.tile(areas["id"], len(mondays)),
            "week": mondays.strftime("%G-W%V").repeat(len(areas)),
            "cases": rng.poisson(means * rng.gamma(20, 1 / 20, means.shape)).ravel(),
        }
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)
