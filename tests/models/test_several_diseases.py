"""The builders write the formulas of the published models."""

import pandas as pd
import pytest

import bayesmap as bm
from tests.diseases import GRAPH, RATES, long, wide

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")
PANEL = pd.concat([long().assign(year=year) for year in (2020, 2021, 2022)], ignore_index=True)
SPECIFIC = "(id, by=site, separate=True)"


def built(builder, data, **options):
    return builder(data, "cases", disease="site", graph=GRAPH, population="population", **options)


@pytest.mark.parametrize(
    ("builder", "options", "right"),
    [
        (bm.models.multivariate, {}, "bym2(id, across=site)"),
        (bm.models.multivariate, {"covariates": "x", "effect": "leroux"}, "x:site + leroux(id, across=site)"),
        (
            bm.models.multivariate,
            {"time": "year", "trend": "ar1"},
            "bym2(id, across=site) + ar1(year, by=site, separate=True)",
        ),
        (bm.models.shared_component, {}, f"shared(id, across=site) + bym2{SPECIFIC}"),
        (
            bm.models.shared_component,
            {"spatial": "icar"},
            f"shared(id, across=site, spatial='icar') + icar{SPECIFIC}",
        ),
    ],
)
def test_formulas(builder, options, right):
    model = built(builder, PANEL if "time" in options else long(), **options)
    assert model.formula == f"cases ~ {right}" and model.diseases.levels == tuple(RATES)


@pytest.mark.parametrize("builder", [bm.models.multivariate, bm.models.shared_component])
def test_a_wide_table_and_names_with_spaces(builder):
    table = wide().rename(columns={"id": "area code", "x": "% smoking"})
    names = "new cases", "area code", "cancer site", ["% smoking"]
    model = builder(table, *names, GRAPH, diseases=list(RATES), population="population")
    assert model.data["new cases"].tolist() == long()["cases"].tolist()
    assert model.across == "cancer site" and len(model.coefficients.names) == 3


@pytest.mark.parametrize(
    ("builder", "options"),
    [(bm.models.shared_component, {"spatial": "bym"}), (bm.models.multivariate, {"trend": "linear"})],
)
def test_an_unknown_choice_is_refused_with_the_choices(builder, options):
    with pytest.raises(bm.InputError, match=r"'bym2'|'rw1'"):
        built(builder, long(), **options)
