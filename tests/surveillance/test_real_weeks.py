"""Outbreaks and quiet weeks that really happened. The choice of those weeks is model-labelled."""

import numpy as np
import pytest

import bayesmap as bm
from tests.surveillance.samples import with_counts

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")]


def replayed(folder, name, graph):
    """Farrington's alarms in each labelled week, and the areas that would have been listed."""
    data, graph = bm.read(folder / f"{name}.csv"), bm.Graph.read(folder / graph)
    weeks = bm.read(folder / f"{name}_farrington.csv").assign(
        alarm=lambda each: each["alarm"].astype(str).str.lower() == "true"
    )
    weeks = weeks.groupby(["phase", "week"], as_index=False)["alarm"].sum()
    runs = weeks.groupby("week" if name != "newport" else "phase")["week"].agg(["min", "max"])
    listed = {}
    for span in runs.itertuples(index=False):
        periods = bm.surveil(data, graph, cases="cases", replay=tuple(span)).periods()
        listed |= dict(zip(periods["period"], periods["n_areas"], strict=True))
    return weeks.assign(listed=weeks["week"].map(listed)).set_index("phase")


def test_salmonella_newport_is_found_in_its_first_week(validation):
    weeks = replayed(validation, "newport", "german_states.gal")
    print(weeks.query("listed > 0"))
    assert weeks.loc["2011-W44", "listed"] > 0
    assert len(weeks.loc["quiet"]) == 52 and (weeks.loc["quiet", "listed"] > 0).sum() <= 4


def test_the_dengue_epidemic_is_found_in_most_districts(validation):
    weeks = replayed(validation, "dengue_sri_lanka", "sri_lanka.gal")
    print(weeks.query("listed > 0"))
    assert len(weeks.loc["quiet"]) == 20 and (weeks.loc["quiet", "listed"] > 0).sum() <= 3
    assert weeks.loc["epidemic", "listed"].sum() >= 0.8 * weeks.loc["epidemic", "alarm"].sum() > 70


def test_an_ordinary_flu_winter_is_a_wave_in_which_a_local_rise_is_found(validation):
    areas = bm.read(bm.datasets.path("flu.geojson"))
    result = bm.surveil(
        bm.read(validation / "flu_full.csv.gz"), areas, cases="cases", as_of="2008-W08", seed=1
    )
    assert len(result.latest()) < 20 and "ordinary seasonal wave" in result.watch.overview

    watch, found = result.watch, []
    for area in np.flatnonzero(watch.panel.counts.low[-1] >= 5):
        counts = watch.panel.counts.low.copy()
        counts[-1, area] *= 10
        signals = with_counts(watch, counts).signals(watch.latest)
        found.append(any(area in each.listed for each in signals))
    print(len(result.latest()), sum(found), len(found), watch.overview)
    assert np.mean(found) > 0.85
