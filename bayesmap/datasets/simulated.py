"""Invented cases on real maps, each with a planted outbreak, excess or common cause."""

import numpy as np
import pandas as pd

#: Districts that follow one another along the Neckar.
OUTBREAK = ("08116", "08111", "08118", "08125")
#: For each age band, its share of the people and its deaths per 100,000 in a year.
_AGES = {"0-24": (0.33, 6), "25-44": (0.26, 25), "45-54": (0.13, 110), "55-64": (0.12, 270)}
_AGES |= {"65-74": (0.09, 600), "75-84": (0.05, 1600), "85+": (0.02, 5200)}
#: The factor by which the last year's deaths are raised.
EXCESS = {"West": 1.0, "Centre": 1.08, "East": 1.2}
#: For each site, its cases per 100,000, and the change in its log risk with two causes and a pattern of its own.
SITES = {
    "lung": (60, 0.25, 0.0, 0.08),
    "bladder": (25, 0.12, 0.0, 0.1),
    "larynx": (3, 0.28, 0.0, 0.08),
    "oral": (9, 0.22, -0.05, 0.12),
    "melanoma": (20, -0.08, 0.22, 0.08),
    "thyroid": (5, 0.0, 0.18, 0.1),
}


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


def case_list(areas: pd.DataFrame) -> pd.DataFrame:
    """Three years of cases of one disease, with their onsets and reports, up to a Sunday in an outbreak."""
    rng, days = np.random.default_rng(0), pd.date_range("2021-02-15", "2024-02-18")
    summer = -np.cos(2 * np.pi * (days.day_of_year.to_numpy()[:, None] - 45) / 365.25)
    levels = 0.1 / 1e5 * areas["population"].to_numpy() * np.exp(rng.normal(0, 0.3, len(areas)))
    means = (
        levels * np.exp(0.4 * summer) * rng.gamma(20, 1 / 20, (len(days) // 7, len(areas))).repeat(7, axis=0)
    )
    means[-21:, areas["id"].isin(OUTBREAK)] *= np.geomspace(1.5, 9, 21)[:, None]
    counts = rng.poisson(means)
    day, area = (each.ravel().repeat(counts.ravel()) for each in np.indices(counts.shape))
    # Each district has its own pace, all become faster over the years, and nobody reports at a weekend.
    typical = 7 * np.exp(rng.normal(0, 0.2, len(areas))[area] + 0.3 * (1 - day / len(days)))
    reports = days[day] + pd.to_timedelta(np.rint(typical * rng.lognormal(0, 0.55, len(day))), "D")
    reports += pd.to_timedelta(np.where(reports.day_of_week > 4, 7 - reports.day_of_week, 0), "D")
    cases = pd.DataFrame({"id": areas["id"].to_numpy()[area], "onset": days[day], "reported": reports})
    return cases[cases["reported"] <= days[-1]].sort_values(
        ["reported", "onset"], kind="stable", ignore_index=True
    )


def deaths_by_age(areas: pd.DataFrame) -> pd.DataFrame:
    """Eight years of deaths. `areas` are North Carolina's counties, whose births give their sizes."""
    rng, years = np.random.default_rng(0), np.arange(2013, 2021)
    east, north = (
        ((areas[name] - areas[name].mean()) / 200).to_numpy() for name in ("easting_km", "northing_km")
    )
    counties = areas[["fips"]].assign(
        region=np.array(list(EXCESS))[np.digitize(east, [-0.6, 0.55])],
        poverty=(16 + 2.5 * east - 5 * north + rng.normal(0, 3, len(areas))).clip(5).round(1),
    )
    # Small counties and those in the west are older, which is what standardisation undoes.
    sizes = 14.0 * areas["births_1979"].to_numpy()
    ageing = 0.3 - 0.12 * np.log(sizes / sizes.mean()) - 0.2 * east + rng.normal(0, 0.08, len(areas))
    shares, rates = np.array(list(_AGES.values())).T
    by_age = shares * np.exp(ageing[:, None] * np.linspace(-1, 1, len(_AGES)))
    people = (sizes[:, None] * by_age / by_age.sum(axis=1, keepdims=True))[:, None, :]
    people = np.rint(people * np.exp(np.outer(years - years[0], np.linspace(0, 0.02, len(_AGES)))))
    levels = (
        0.02 * (counties["poverty"].to_numpy() - 16)
        + 0.1 * np.sin(3 * east)
        + rng.normal(0, 0.05, len(areas))
    )
    trend = -0.015 * (years - years[0]) + rng.normal(0, 0.008, len(years))
    risks = np.exp(levels[:, None] + trend)
    risks[:, -1] *= counties["region"].map(EXCESS).to_numpy()
    cells = pd.MultiIndex.from_product([areas["fips"], years, _AGES], names=["fips", "year", "age"]).to_frame(
        index=False
    )
    cells["deaths"] = rng.poisson(people * rates / 1e5 * risks[:, :, None]).ravel()
    return cells.assign(population=people.ravel().astype(int)).merge(counties, on="fips")


def cancers_by_site(areas: pd.DataFrame, east: np.ndarray, north: np.ndarray) -> pd.DataFrame:
    """One year's cases at each of the `SITES`, with their true relative risks. The coordinates are in km."""
    rng = np.random.default_rng(0)
    nearness = np.exp(-((east[:, None] - east) ** 2 + (north[:, None] - north) ** 2) / 50**2)
    smooth = nearness @ rng.normal(size=(len(areas), 2 + len(SITES)))
    patterns = smooth / smooth.std(axis=0) + rng.normal(0, 0.4, smooth.shape)
    patterns = (patterns - patterns.mean(axis=0)) / patterns.std(axis=0)
    tables, people = [], areas["population"].to_numpy()
    for number, (site, (rate, *weights)) in enumerate(SITES.items()):
        risk = np.exp(patterns[:, [0, 1, 2 + number]] @ weights)
        risk /= np.average(risk, weights=people)
        table = {"site": site, "id": areas["id"], "cases": rng.poisson(rate / 1e5 * people * risk)}
        tables.append(pd.DataFrame(table).assign(true_risk=risk.round(3)))
    return pd.concat(tables, ignore_index=True)
