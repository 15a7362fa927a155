"""Rows of a disease that are absent or blank, strata, and diseases of one sex."""

import numpy as np
import pandas as pd
import pytest

import bayesmap as bm
from tests.diseases import FORMULA, GRAPH, by_key, long, model, rows, said

STRATA = ["sex", "age"]


def by_stratum():
    """Lung cancer in both sexes, and prostate cancer, which is blank for women."""
    rng, data = (
        np.random.default_rng(0),
        rows(GRAPH, ["prostate", "lung"], sex=["F", "M"], age=["0-64", "65+"]),
    )
    data["population"] = rng.integers(2_000, 20_000, 100)[data.groupby(["id", *STRATA]).ngroup()]
    rates = np.where(data["age"] == "65+", np.where(data["site"] == "lung", 2e-3, 6e-3), 5e-4)
    data["cases"] = rng.poisson(rates * data["population"])
    return data.assign(cases=data["cases"].mask((data["site"] == "prostate") & (data["sex"] == "F")))


BLANK = by_stratum()
GIVEN = BLANK.dropna()
PEOPLE = BLANK[["id", *STRATA, "population"]].drop_duplicates()
WIDE = BLANK.pivot(index=["id", *STRATA, "population"], columns="site", values="cases").reset_index()


def own_rates(data):
    sums = data.groupby(["site", *STRATA])[["cases", "population"]].sum()
    return (sums["cases"] / sums["population"]).rename("rate").reset_index()


def assert_standardised(found, data, rates):
    joined = data.merge(rates)
    wanted = (joined["rate"] * joined["population"]).groupby([joined["id"], joined["site"]]).sum()
    np.testing.assert_allclose(by_key(found, found.outcome.expected).sort_index(), wanted)
    cases = data.groupby(["id", "site"])["cases"].sum()
    np.testing.assert_array_equal(by_key(found, found.outcome.counts.low).sort_index(), cases)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (GIVEN, {}),
        (GIVEN, {"absent": "zero"}),
        (BLANK, {}),
        (BLANK.fillna(0), {}),
        (BLANK.astype({"cases": object}).fillna("-"), {}),
        (WIDE, {"wide": True}),
        (GIVEN.drop(columns="population"), {"population": PEOPLE}),
        (WIDE.drop(columns="population"), {"population": PEOPLE, "diseases": ["lung", "prostate"]}),
    ],
)
def test_each_disease_is_standardised_at_its_own_rates_however_the_other_sex_is_written(data, options):
    found = model(data, strata=STRATA, **options)
    assert_standardised(found, GIVEN, own_rates(GIVEN))
    assert not found.cautions


def test_blank_rows_of_the_other_sex_are_left_out_aloud():
    found = model(BLANK, sum_over=STRATA)
    assert said(found.notes, "Left out 50 rows for 'prostate' with sex 'F'")
    people = GIVEN.groupby(["id", "site"])["population"].sum()
    np.testing.assert_array_equal(by_key(found, found.data["population"].to_numpy()).sort_index(), people)


def test_blank_rows_of_the_other_sex_are_not_silently_suppressed_cases():
    found = model(BLANK, strata=STRATA, blank="suppressed", suppressed=(1, 4))
    assert said(found.cautions, "Every count is blank for 'prostate' with sex 'F'", "write 0")


def test_standard_rates_are_by_disease():
    rates = own_rates(GIVEN).assign(rate=lambda table: table["rate"] * np.linspace(0.8, 1.2, 6))
    assert_standardised(model(GIVEN, strata=STRATA, rates=rates), GIVEN, rates)
    with pytest.raises(bm.InputError, match="Each 'site' needs its own standard rates"):
        model(GIVEN, strata=STRATA, rates=rates[rates["site"] == "lung"].drop(columns="site"))


def test_a_disease_of_one_sex_has_no_slope_of_sex():
    found = model(GIVEN, "cases ~ sex:site + bym2(id, across=site)", strata=STRATA)
    assert found.coefficients.names == ("sex[T.M]:site[lung]",) and found.n_rows == 75
    assert said(found.notes, "no slope of 'sex[T.M]' for 'prostate'")


@pytest.mark.parametrize(
    ("options", "ends"),
    [({}, None), ({"absent": "zero"}, (0, 0)), ({"absent": "suppressed", "suppressed": (1, 9)}, (1, 9))],
)
def test_an_absent_disease_has_its_areas_own_people_and_covariates(options, ends):
    whole = long()
    found = model(whole.drop(index=10), "cases ~ x:site + bym2(id, across=site)", **options)
    assert found.row_keys.iloc[-1].tolist() == ["a003", "oral"] and found.n_rows == 75
    assert found.data[["population", "x"]].iloc[-1].tolist() == whole.loc[10, ["population", "x"]].tolist()
    counts = found.outcome.counts
    assert counts.missing[-1] if ends is None else (counts.low[-1], counts.high[-1]) == ends
    assert said(found.notes, "no row for site 'oral' in 'a003'")


def test_an_absent_disease_does_not_take_anothers_expected_count():
    data = long().assign(expected=lambda table: table["cases"] + 1.0).drop(index=10)
    found = model(data, expected="expected")
    assert np.isnan(by_key(found, found.outcome.expected)["a003", "oral"])


def test_a_table_that_lists_only_cases_is_pointed_out():
    data = long().assign(cases=np.tile([3, 1, 2], 25))
    assert said(model(data[(data["site"] != "oral") | (data.index < 15)]).cautions, "has no zero", "absent=")


def test_a_year_in_which_a_disease_was_not_recorded_is_not_silently_zero():
    data = pd.concat([long().assign(year=year) for year in (2020, 2021, 2022)], ignore_index=True)
    data = data[(data["site"] != "oral") | (data["year"] > 2020)]
    found = model(data, f"{FORMULA} + rw1(year)", absent="zero")
    assert said(found.cautions, "No area has a row for 'oral' with year '2020'")


def test_a_mistyped_disease_is_pointed_out():
    data = long()
    data.loc[3, "site"] = "lnug"
    assert said(model(data).cautions, "'lnug' only in row 4")


def test_a_disease_that_the_filter_leaves_blank_is_named():
    with pytest.raises(bm.InputError, match=r"empty in every row for site 'prostate'.*where="):
        model(BLANK, strata="age", where="sex=F")


def test_an_odd_rate_is_judged_within_its_disease():
    assert not model().cautions
    data = long()
    data.loc[10, "cases"] *= 100
    assert said(model(data).cautions, "For site 'oral':", "a003")
