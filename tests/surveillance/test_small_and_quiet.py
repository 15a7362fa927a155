"""Maps too small for neighbourhoods, and baselines without a case."""

import numpy as np
import pandas as pd
import pytest

import bayesmap as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")


def watch(counts, **options):
    """`counts` is (month, area), on a map whose first area touches all the others."""
    months, size = counts.shape
    graph = bm.Graph.from_edges([(0, area) for area in range(1, size)] or [(0, None)])
    labels = pd.period_range("2020-01", periods=months, freq="M").astype(str)
    data = pd.DataFrame(
        {"id": np.tile(range(size), months), "month": labels.repeat(size), "n": counts.ravel()}
    )
    options |= {"time": "month", "cases": "n", "population": "people", "seed": 1, "progress": False}
    return bm.surveil(data.assign(people=100_000), graph, **options)


@pytest.mark.parametrize("size", [1, 2, 6])
def test_a_map_that_is_one_neighbourhood(size):
    counts = 9 + np.arange(8 * size).reshape(8, size) % 3
    counts[-1, 0] = 50
    assert watch(counts).alarms()[["id", "month"]].to_numpy().tolist() == [[0, "2020-08"]]


@pytest.mark.parametrize(
    "options", [{}, {"classic": True}, pytest.param({"years": 1}, marks=pytest.mark.slow)], ids=str
)
@pytest.mark.parametrize(("cases", "alarms"), [(0, []), (1, []), (8, [4])])
def test_cases_after_none(cases, alarms, options):
    counts = np.zeros((24 if "years" in options else 12, 6), dtype=int)
    counts[-1, 4] = cases
    result = watch(counts, **options)
    assert result.alarms()["id"].tolist() == alarms
    assert "assumed" in result.baseline.description and "one assumed case" in result.cautions[-1]
    assert "classic" not in options or result.baseline.rates[0] == pytest.approx(1 / (8 * 6 * 100_000))


@pytest.mark.parametrize("unknown", ["<5", None])
def test_a_baseline_that_may_hide_cases_is_not_taken_for_zero(unknown):
    counts = np.full((8, 2), 9, dtype=object)
    counts[:4] = unknown
    with pytest.raises(bm.InputError, match="has no known case"):
        watch(counts)
