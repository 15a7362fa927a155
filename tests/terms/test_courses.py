"""Each area's own wave and slope."""

import numpy as np
import pandas as pd
import pytest

import bayesmap as bm

GRAPH = bm.Graph.from_edges([(area, area + 1) for area in range(5)])
MONTHS = pd.period_range("2020-01", periods=37, freq="M").astype(str)


def test_each_areas_wave_and_slope_are_recovered_and_carried_forward():
    areas, steps = np.tile(np.arange(6), 37), np.arange(37).repeat(6)
    logs = 0.1 * areas * np.cos(2 * np.pi * (steps - areas) / 12) + 0.05 * (areas - 2) * (steps / 18 - 1)
    data = pd.DataFrame({"id": areas, "month": MONTHS[steps], "n": (1e4 * np.exp(logs)).round(), "e": 1e4})
    model = bm.Model("n ~ own_season(id) + own_trend(id)", data.iloc[:-6], GRAPH, "e", time="month")
    fit = model.fit("laplace", draws=100, seed=1)
    found = pd.concat([fit.risk(), fit.forecast(1)])["median"]
    np.testing.assert_allclose(np.log(found), logs, atol=0.01)


@pytest.mark.parametrize(
    ("term", "time", "words"),
    [
        ("own_trend(id)", None, "needs periods"),
        ("own_season(id)", "step", "period=12"),
        ("own_season(id, period='year')", "step", "period=12"),
    ],
)
def test_a_course_needs_periods_and_a_cycle(term, time, words):
    data = pd.DataFrame({"id": np.tile(range(6), 4), "step": np.arange(4).repeat(6), "n": 3, "e": 3.0})
    with pytest.raises(bm.InputError, match=words):
        bm.Model(f"n ~ {term}", data if time else data.head(6), GRAPH, "e", time=time)
