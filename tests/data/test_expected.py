import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import bayesmap as bm
from bayesmap.notes import notes_of
from tests.reference import reference

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")

COLUMNS = ["id", "age", "cases", "people"]
# The rates are 4 / 400 among the young and 30 / 300 among the old.
ROWS = [("b", "old", 10, 200), ("a", "young", 1, 100), ("a", "old", 20, 100), ("b", "young", 3, 300)]


def expected(rows=ROWS, columns=COLUMNS, **options):
    arguments = {"cases": "cases", "population": "people", "strata": "age", "by": "id"}
    return bm.expected_counts(pd.DataFrame(rows, columns=columns), **arguments | options)


@pytest.mark.parametrize("seed", [None, 1, 2])
def test_pennsylvania_equals_spatialepi(validation, seed):
    data, known = bm.read(validation / "penn_strata.csv"), reference("standardisation")["penn"]
    if seed:
        data = data.sample(frac=1, random_state=seed)
    result = bm.expected_counts(data, "cases", "population", strata=["race", "gender", "age"], by="id")
    assert result["id"].tolist() == data["id"].unique().tolist()
    np.testing.assert_allclose(result.set_index("id")["expected"][known["id"]], known["expected"], rtol=1e-11)
    assert result["observed"].sum() == known["total"]


@pytest.mark.filterwarnings("error")
def test_unsorted_strata_join_by_key():
    assert expected().round(12).to_dict("list") == {
        "id": ["b", "a"],
        "observed": [13, 21],
        "expected": [23, 11],
    }


def test_an_absent_stratum_has_no_people():
    result = expected(ROWS[:3])
    assert result["expected"].tolist() == pytest.approx([20, 11])
    assert "1 combination" in notes_of(result)[0]


def test_a_stratum_without_population_adds_nothing():
    result = expected([*ROWS, ("a", "infant", 0, 0), ("b", "infant", 0, 0)])
    assert result["expected"].tolist() == pytest.approx([23, 11])


@pytest.mark.parametrize(
    "rates",
    [
        {"young": 0.02, "old": 0.05},
        pd.Series({"Old ": 0.05, "young": 0.02, "infant": 0.5}),
        pd.DataFrame({"Age": ["young", "old"], "Rate": ["0,02", "0,05"]}),
        pd.DataFrame({"age": ["young", "old"], "cases": [2, 50], "population": [100, 1000]}).set_index("age"),
    ],
)
def test_supplied_rates(rates):
    assert expected(rates=rates)["expected"].tolist() == pytest.approx([16, 7])


def test_a_panel_shares_its_rates_unless_the_year_is_a_stratum():
    rows = [(*row[:2], row[2] * year, row[3], year) for year in (1, 3) for row in ROWS]
    for strata, values in [("age", [46, 22, 46, 22]), (["age", "year"], [23, 11, 69, 33])]:
        result = expected(rows, [*COLUMNS, "year"], by=["id", "year"], strata=strata)
        assert result["expected"].tolist() == pytest.approx(values)
        assert notes_of(result) == ()


def test_rows_split_by_another_column_are_added_up_and_covariates_are_kept():
    rows = [(*row, sex, row[0].upper()) for row in ROWS for sex in "fm"]
    result = expected(rows, [*COLUMNS, "sex", "name"], keep="name")
    assert result["expected"].tolist() == pytest.approx([46, 22])
    assert result["name"].tolist() == ["B", "A"] and "over 'sex'" in notes_of(result)[0]


def test_suppressed_counts_give_a_range_and_the_maximum_likelihood_rate():
    result = expected([("a", "old", "1-9", 100), ("b", "old", 12, 300), ("c", "old", None, 50)])

    def loss(rate):
        return -np.log(stats.poisson.pmf(range(1, 10), 100 * rate).sum() * stats.poisson.pmf(12, 300 * rate))

    rate = optimize.minimize_scalar(loss, bounds=(0.01, 0.1), options={"xatol": 1e-12}).x
    assert result["observed"].tolist() == ["1 to 9", "12", ""]
    np.testing.assert_allclose(result["expected"], rate * np.array([100, 300, 50]), rtol=1e-6)


@pytest.mark.parametrize(
    ("extra", "options", "message"),
    [
        ([ROWS[0]], {}, r"rows 1 \(id 'b'\) and 5"),
        ([("c", "old", 1, 0)], {}, "row 5.*there are cases"),
        ([("c", "old", 1, None)], {}, "row 5.*missing"),
        ([("c", "old", 1, -5)], {}, "row 5.*negative"),
        ([("c", None, 1, 5)], {}, "row 5.*empty"),
        ([("a", "All ages", 21, 200)], {}, "twice"),
        ([("a", "infant", "<5", 200)], {}, "'infant' cannot be estimated"),
        ([], {"rates": {"old": 0.1}}, "not in the rates: 'young'"),
        ([], {"rates": {"old": 250, "young": 12}}, "per person"),
        ([], {"rates": [0.1, 0.2]}, "labelled by stratum"),
        ([], {"strata": "ages"}, "Did you mean 'age'"),
        ([], {"strata": []}, "at least one"),
        ([], {"keep": "people"}, "varies within id 'b'"),
    ],
)
def test_faulty_strata_are_refused(extra, options, message):
    with pytest.raises(bm.InputError, match=message):
        expected([*ROWS, *extra], **options)


CELL = st.tuples(st.sampled_from("abc"), st.sampled_from("xyz"))


@given(st.dictionaries(CELL, st.tuples(st.integers(0, 99), st.integers(1, 999)), min_size=1))
def test_internal_expected_counts_sum_to_the_observed_in_any_order(cells):
    rows = [(*key, *values) for key, values in cells.items()]
    forward, backward = (expected(each).set_index("id").sort_index() for each in (rows, rows[::-1]))
    assert forward["expected"].sum() == pytest.approx(sum(row[2] for row in rows))
    np.testing.assert_allclose(forward, backward)


@given(
    st.lists(st.tuples(CELL, st.sampled_from([0, 3, 7, "<5", "1-9", None]), st.sampled_from([0, 9, 50, "x"])))
)
def test_any_table_gives_finite_expected_counts_or_an_input_error(rows):
    try:
        assert np.isfinite(expected([(*cell, *rest) for cell, *rest in rows])["expected"]).all()
    except bm.InputError as error:
        assert "\n" not in str(error)
