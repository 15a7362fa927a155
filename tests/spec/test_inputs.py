"""What users bring to a model, each with its small input."""

import os
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import bayesmap as bm
from tests import examples

pytestmark = pytest.mark.filterwarnings("error")


def line(ids):
    return bm.Graph.from_edges(list(pairwise(ids)))


def small(
    ids="abc", cases=(5, 50, 500), expected=50.0, graph=None, right="bym2(id)", columns=None, **options
):
    data = pd.DataFrame({"id": list(ids), "cases": list(cases), "expected": expected, **(columns or {})})
    return bm.Model(
        f"cases ~ {right}", data, graph or line(list("abc")), **{"expected": "expected", **options}
    )


def assert_same_risks(one, other):
    """Within Monte Carlo error."""
    np.testing.assert_allclose((one["mean"].to_numpy() - other["mean"].to_numpy()) / one["sd"], 0, atol=0.12)


@pytest.mark.parametrize("ids", [["c", "a", "b"], ["10", "2", "1"], [3, 1, 2]])
def test_rows_join_by_label_and_keep_their_order(ids):
    model = small(ids, graph=line(sorted(ids)))
    risk = model.fit(seed=1).risk()
    assert list(risk["id"]) == ids
    assert risk["mean"].is_monotonic_increasing
    middle = ids.index(sorted(ids)[1])
    assert model.blocks[0][1].precision.structures[0].diagonal().argmax() == middle


@pytest.mark.parametrize("id_type", [str, int, float, "category"])
def test_shuffling_rows_or_graph_or_changing_the_id_type_changes_no_result(id_type):
    data = bm.datasets.scotland()
    first = bm.Model("observed ~ aff + bym2(id)", data, expected="expected").fit(seed=1).risk()
    graph = bm.Graph.from_polygons(data.sample(frac=1, random_state=1), id="id")
    shuffled = (
        pd.DataFrame(data.drop(columns="geometry")).sample(frac=1, random_state=2).astype({"id": id_type})
    )
    again = bm.Model("observed ~ aff + bym2(id)", shuffled, graph, expected="expected").fit(seed=1).risk()
    assert list(again["id"]) == list(shuffled["id"])
    assert_same_risks(first.loc[shuffled.index], again)


@pytest.mark.parametrize(
    "given", [[6037, 6038, 6039], [6037.0, 6038.0, 6039.0], ["06037 ", "06038", "06039"]]
)
def test_ids_that_nearly_match_are_repaired_once(given):
    with pytest.warns(bm.DataWarning) as caught:
        model = small(given, graph=line(["06039", "06037", "06038"]))
    assert len(caught) == len(model.notes) == 1
    assert list(model.row_areas) == [1, 2, 0]


def test_an_area_without_data_is_predicted():
    with pytest.warns(bm.DataWarning, match="'c'"):
        risk = small("ba", (40, 60)).fit(seed=1).risk()
    assert list(risk["id"]) == ["b", "a", "c"]
    assert np.isnan(risk.loc[2, "observed"]) and risk.loc[2, "sd"] > risk.loc[:1, "sd"].max()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ids": "abz"}, "'z'"),
        ({"ids": "aba"}, "rows 1 .* and 3"),
        ({"ids": "aba", "right": "x + bym2(id)", "columns": {"x": [1, 2, 3]}}, "duplicates"),
        ({"cases": (1, -1, 2)}, "row 2"),
        ({"cases": (1, 2.5, 2)}, "row 2"),
        ({"cases": (1, "many", 2)}, "row 2"),
        ({"cases": (1, "*", 2)}, "suppressed="),
        ({"expected": [1, 0, 1]}, "row 2"),
        ({"expected": [1, np.nan, 1]}, "row 2"),
        ({"expected": [1, -1, 1]}, "row 2"),
        ({"right": "offset(log(expected)) + bym2(id)"}, "twice"),
        ({"right": "x", "columns": {"x": [1, np.nan, 2]}}, "'x' is missing in row 2"),
        ({"right": "x", "columns": {"x": [4, 4, 4]}}, "'x' is the same"),
        ({"right": "x + z", "columns": {"x": [1, 2, 4], "z": [3, 5, 9]}}, "'z' is collinear with 'x'"),
        ({"right": "log(x)", "columns": {"x": [1, 0, 4]}}, "row 2"),
        ({"right": "afff", "columns": {"aff": [1, 2, 4]}}, "Did you mean 'aff'"),
        ({"family": "poison"}, "Did you mean 'poisson'"),
        ({"quantile": 90}, "such as 0.9"),
    ],
)
def test_faults_are_refused_by_name(arguments, message):
    with pytest.raises(bm.InputError, match=message) as caught:
        small(**arguments)
    assert "\n" not in str(caught.value)


def test_more_cases_than_trials_are_refused():
    with pytest.raises(bm.InputError, match="row 2"):
        bm.Model("y ~ 1", pd.DataFrame({"y": [3.0, 9], "n": [5, 8]}), trials="n", family="binomial")


def test_islands_and_a_graph_without_edges():
    model = small(graph=bm.Graph.from_edges([("b", "c")], ids=list("abc")))
    assert "1 island" in repr(model) and model.graph.n_links == 2
    apart = small(graph=bm.Graph(list("abc"), np.zeros((3, 3))))
    assert_same_risks(apart.fit(seed=1).risk(), small(right="iid(id)").fit(seed=1).risk())


def test_suppressed_missing_and_zero_are_three_things():
    cases = ["12", "0", "", "NA", "<5", "1-9", "*", "Suppressed"]
    with pytest.warns(bm.DataWarning):
        fit = small("abcdefgh", cases, 6.0, line(list("abcdefgh")), suppressed=(1, 4)).fit(seed=1)
    risk = fit.risk()
    np.testing.assert_array_equal(risk["observed"], [12, 0, *[np.nan] * 6])
    assert list(risk["suppressed"].fillna("")) == ["", "", "", "", "1 to 4", "1 to 9", "1 to 4", "1 to 4"]
    assert list(np.flatnonzero(risk["predicted"].notna())) == [2, 3]
    assert risk["smr"][2:].isna().all()
    assert list(fit.idata.observed_data["cases"].to_numpy()) == [12, 0]


def test_a_missing_count_is_predicted_from_its_expected_count():
    with pytest.warns(bm.DataWarning):
        risk = (
            small(cases=(5000, None, 5000), expected=[5000, 400, 5000], right="1", area="id")
            .fit(seed=1)
            .risk()
        )
    assert risk.loc[1, "predicted"] == pytest.approx(400, abs=3)
    assert risk.loc[1, "predicted_upper"] - risk.loc[1, "predicted_lower"] == pytest.approx(
        2 * 1.96 * 20.4, rel=0.08
    )


def test_no_expected_case_and_no_case_carries_no_information():
    risk = small(cases=(40, 0, 60), expected=[50, 0, 50]).fit(seed=1).risk()
    with pytest.warns(bm.DataWarning):
        absent = small("ac", (40, 60)).fit(seed=1).risk()
    assert_same_risks(risk, absent.iloc[[0, 2, 1]])


def test_doubling_the_expected_counts_lowers_the_intercept_by_log_2():
    one, two = (
        small(cases=(50, 55, 60), expected=each).fit(seed=1).summary()["mean"] for each in (50.0, 100.0)
    )
    assert one["Intercept"] - two["Intercept"] == pytest.approx(np.log(2), abs=0.015)


def test_an_offset_gives_the_same_fit_as_expected():
    data = examples.table()
    offset = bm.Model("cases ~ x + offset(log(expected)) + bym2(id)", data, examples.graph())
    pd.testing.assert_frame_equal(
        offset.fit(seed=1).risk(), examples.model("x + bym2(id)").fit(seed=1).risk()
    )


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_scale_of_a_covariate_does_not_matter(scale):
    data = examples.table()
    plain = examples.model("x + bym2(id)").fit(seed=1)
    moved = examples.model("`é x` + bym2(id)", data=data.assign(**{"é x": (data["x"] + 1e3) * scale})).fit(
        seed=1
    )
    assert_same_risks(plain.risk(), moved.risk())
    assert moved.summary().loc["é x", "mean"] * scale == pytest.approx(
        plain.summary().loc["x", "mean"], abs=0.006
    )


def test_a_covariate_with_decimal_commas_is_read_as_numbers():
    with pytest.warns(bm.DataWarning, match="'x'"):
        model = small(right="x + bym2(id)", columns={"x": ["1,5", "2,25", "4"]})
    assert list(model.coefficients.design[:, 0]) == [1.5, 2.25, 4]


def test_a_population_gives_expected_counts_and_rates():
    data = pd.DataFrame({"id": list("abc"), "cases": [100, 200, 700], "people": [1e5, 2e5, 2e5]})
    risk = bm.Model("cases ~ iid(id)", data, population="people").fit(seed=1).risk()
    np.testing.assert_allclose(risk["expected"], [200, 400, 400])
    np.testing.assert_allclose(risk["rate"], 200 * risk["mean"])
    np.testing.assert_allclose(risk["rate"], [100, 100, 350], rtol=0.03)


def test_hostile_names_stay_text_in_a_notebook():
    model = small(right="`<script>` + bym2(id)", columns={"<script>": [1, 2, 4]})
    fit = model.fit(seed=1)
    for page in (model._repr_html_(), fit._repr_html_(), fit.diagnose()._repr_html_()):
        assert "<script>" not in page and "&lt;script&gt;" in page


def test_the_users_data_are_neither_changed_nor_shared():
    data = examples.table()
    model = examples.model("x + bym2(id)", data=data)
    pd.testing.assert_frame_equal(data, examples.table())
    data.loc[0, "x"] = 99.0
    assert model.data.loc[0, "x"] != 99.0


def test_the_named_builder_writes_the_formula():
    data = bm.datasets.scotland().rename(columns={"aff": "outdoor work"})
    model = bm.models.bym(data, covariates="outdoor work", effect="bym", expected="expected")
    assert model.formula == "observed ~ `outdoor work` + bym(id)"
    assert model.graph.n_links == 238


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
@pytest.mark.slow
def test_input_past_a_models_limits_is_refused_under_a_memory_cap():
    script = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
import numpy as np, pandas as pd, bayesmap as bm
rows = np.arange(200_000)
data = pd.DataFrame({"y": 1, "e": 1.0, "x": rows, "g": rows % 900, "range": "1-2000"})
for formula, options in [
    ("y ~ " + "x + " * 10**6 + "x", {}),
    ("y ~ " + "(" * 2000 + "x" + ")" * 2000, {}),
    ("y ~ C(x)", {}),
    ("y ~ C(g)", {}),
    ("range ~ 1", {}),
    ("y ~ iid(x)", {"draws": 10**5}),
    ("y ~ 1", {"chains": 10**6}),
]:
    try:
        bm.Model(formula, data, expected="e").fit(**options)
    except bm.InputError as error:
        print(str(error).rpartition("limits.")[2].rstrip("."))
"""
    one_thread = os.environ | {"OMP_NUM_THREADS": "1"}  # Each thread's buffers count towards the cap.
    found = subprocess.check_output([sys.executable, "-c", script], text=True, env=one_thread).split()
    assert found == [
        "FORMULA_LENGTH",
        "FORMULA_NESTING",
        "COEFFICIENTS",
        "DESIGN_CELLS",
        "SUPPRESSED_RANGE",
        "DRAW_BYTES",
        "CHAINS",
    ]
