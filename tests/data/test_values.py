"""Columns, ids, counts and numbers, as a model receives them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmap as bm
from bayesmap.data.columns import Rows, find_column
from bayesmap.data.counts import parse_counts
from bayesmap.data.ids import match_ids
from bayesmap.data.numbers import looks_numeric, to_numbers


def counts_of(values, notes=None, **options):
    column = pd.Series(values, name="cases")
    return parse_counts(column, Rows(column), [] if notes is None else notes, **options)


def numbers_of(values):
    column = pd.Series(values, name="x")
    return to_numbers(column, Rows(column), [])


def test_a_header_may_be_in_another_case_or_padded():
    frame = pd.DataFrame(columns=[" Cases\u00a0", "x", "X", "pop", "pop"])
    assert [find_column(frame, name, "it") for name in ("cases", "X")] == [" Cases\u00a0", "X"]
    for name, message in [("case", "Did you mean"), ("x ", "could mean"), ("pop", "2 columns")]:
        with pytest.raises(bm.InputError, match=message):
            find_column(frame, name, "it")


@pytest.mark.parametrize(
    ("values", "known", "positions", "repaired"),
    [
        (["c", "a", "b", "c"], ["a", "b", "c"], [2, 0, 1, 2], False),
        (["10", "2", "1"], ["1", "2", "10"], [2, 1, 0], False),
        ([3, 1, 2], ["1", "2", "3"], [2, 0, 1], False),
        (["NA"], ["ZA", "NA"], [1], False),
        (["1", "01"], ["01", "1"], [1, 0], False),
        ([6037], ["06001", "06037"], [1], True),
        ([6037.0], ["06001", "06037"], [1], True),
        (["6037.0"], ["06001", "06037"], [1], True),
        (["Kano ", "KANO", "Lagos"], ["Lagos", "Kano"], [1, 1, 0], True),
        (["Gene\u0300ve"], ["Genève"], [0], True),
        (["01 "], ["1", "01"], [1], True),
    ],
)
def test_ids_join_by_label_and_a_repair_is_noted_once(values, known, positions, repaired):
    notes = []
    assert match_ids(pd.Series(values, name="id"), known, notes).tolist() == positions
    assert len(notes) == repaired


@pytest.mark.parametrize(
    ("values", "known", "message"),
    [
        (["Lagos", "Kanno"], ["Lagos", "Kano", "Oyo"], r"'Kanno' \(nearest: 'Kano'\).*map: 'Kano' and 'Oyo'"),
        (["a", "b", "z"], ["a", "b"], "not in the map: 'z'"),
        ([1], ["01", "001"], "'01' and '001'.*equally well"),
        (["a"], ["x"], "No id matches"),
        (["a", None], ["a"], "row 2.*empty"),
        (["a"], ["a", "a"], "more than once"),
    ],
)
def test_ids_that_cannot_be_matched_are_named(values, known, message):
    with pytest.raises(bm.InputError, match=message):
        match_ids(pd.Series(values, name="id"), known, [])


def test_suppressed_missing_and_zero_are_three_things():
    counts = counts_of([12, 0, "", "NA", "<5", "1-9", "*", "Suppressed", None], suppressed=(1, 4))
    assert counts.text.tolist() == ["12", "0", "", "", "1 to 4", "1 to 9", "1 to 4", "1 to 4", ""]
    assert (counts.exact.sum(), counts.missing.sum(), counts.censored.sum()) == (2, 3, 4)
    np.testing.assert_array_equal(counts.observed, [12, 0] + [np.nan] * 7)


@pytest.mark.parametrize(
    ("cell", "low", "high"),
    [
        ("<5", 0, 4),
        ("≤ 5", 0, 5),
        ("5 or fewer", 0, 5),
        ("1–9", 1, 9),
        ("1 to 9", 1, 9),
        (3.0, 3, 3),
        ("3.0", 3, 3),
        ("3,0", 3, 3),
        ("1,234", 1234, 1234),
        ("1 234", 1234, 1234),
        (True, 1, 1),
    ],
)
def test_spellings_of_a_count(cell, low, high):
    counts = counts_of([cell])
    assert (counts.low[0], counts.high[0]) == (low, high)


def test_shown_zeros_suggest_that_a_hidden_count_is_not_zero():
    counts_of(["0", "<5"], notes := [])
    assert "suppressed=(1, 4)" in notes[0]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (-1, "negative"),
        ("-1", "negative"),
        (2.5, "whole number"),
        (np.inf, "too large"),
        ("*", r"suppressed=\(low, high\)"),
        ("Suppressed", r"suppressed=\(low, high\)"),
        ("twelve", "not a count"),
        ("12¹", "not a count"),
        ("09-Jan", "turned into a date"),
        (">10", "no upper end"),
        ("9-1", "contains no count"),
        ("1-5000", "SUPPRESSED_RANGE"),
        ("1.000", "could be 1.000 or 1000"),
    ],
)
def test_impossible_counts_are_refused_by_row(cell, message):
    with pytest.raises(bm.InputError, match=f"row 2.*{message}"):
        counts_of([7, cell])


@pytest.mark.parametrize("suppressed", [5, (4, 1), (-1, 4), (1.5, 4), "1:4", (1, np.inf), (1, 2, 3)])
def test_the_suppressed_range_is_checked(suppressed):
    with pytest.raises(bm.InputError, match="two whole numbers"):
        counts_of([1], suppressed=suppressed)


@pytest.mark.parametrize(
    ("values", "numbers"),
    [
        (["1,5", "−2,25", "NA"], [1.5, -2.25, np.nan]),
        (["1.234", "0,5"], [1234, 0.5]),
        (["1,234", "0.5"], [1234, 0.5]),
        (["1'234.5", "12,34,567", "1e-3"], [1234.5, 1234567, 0.001]),
        ([1.234, "0.5", None], [1.234, 0.5, np.nan]),
        (pd.array([1, None], dtype="Int64"), [1, np.nan]),
    ],
)
def test_numbers_with_either_decimal_mark(values, numbers):
    np.testing.assert_array_equal(numbers_of(values), numbers)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,5", "2.5"], "both a decimal point"),
        (["1,234"], "could be 1234 or 1.234"),
        (["1", "2", "3o"], "row 3, column 'x' holds '3o'"),
        ([1, np.inf], "row 2.*infinite"),
    ],
)
def test_text_never_becomes_a_number_or_nan_by_guesswork(values, message):
    assert looks_numeric(pd.Series(values))
    with pytest.raises(bm.InputError, match=message):
        numbers_of(values)


def test_categories_do_not_look_numeric():
    assert not looks_numeric(pd.Series(["urban", "rural", "1"]))


CELLS = st.lists(
    st.none() | st.integers() | st.floats() | st.text("0123456789<-*., e", max_size=6) | st.text(max_size=4),
    min_size=1,
    max_size=3,
).map(lambda cells: pd.Series(cells, dtype=object))


@given(CELLS)
def test_any_cells_give_counts_that_read_back_or_an_input_error(cells):
    try:
        counts = counts_of(cells, suppressed=(1, 4))
    except bm.InputError as error:
        assert "\n" not in str(error)
    else:
        again = counts_of(counts.text)
        np.testing.assert_array_equal([again.low, again.high], [counts.low, counts.high])


@given(CELLS)
def test_any_cells_give_numbers_or_an_input_error(cells):
    try:
        assert not np.isinf(numbers_of(cells)).any()
    except bm.InputError as error:
        assert "\n" not in str(error)


@given(CELLS)
def test_any_ids_find_themselves_or_give_an_input_error(cells):
    try:
        assert match_ids(cells, list(cells[::-1]), []).tolist() == list(range(len(cells)))[::-1]
    except bm.InputError as error:
        assert "\n" not in str(error)
