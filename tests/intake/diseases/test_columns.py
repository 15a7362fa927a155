"""Tables with a column of counts for each disease."""

import numpy as np
import pandas as pd
import pytest

import bayesmap as bm
from tests.diseases import FORMULA, GRAPH, RATES, by_key, long, model, said, wide

SITES = list(RATES)
PLAIN = wide().drop(columns="x")


def renamed(pattern):
    return wide().rename(columns={site: pattern.format(site) for site in SITES})


def with_expected(pattern, table=None):
    table = wide() if table is None else table
    return table.assign(**{pattern.format(site): rate * table["population"] for site, rate in RATES.items()})


def assert_counts_are(found, table):
    wanted = long(table)
    assert found.data[["id", "site"]].to_numpy().tolist() == wanted[["id", "site"]].to_numpy().tolist()
    np.testing.assert_array_equal(found.outcome.counts.low, wanted["cases"])


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (wide(), {"diseases": SITES}),
        (wide(), {"diseases": "lung,oral,skin"}),
        (PLAIN, {"wide": True}),
        (PLAIN.assign(name=[f"Town {each}" for each in range(25)]), {"wide": True}),
        (renamed("cases_{}"), {"wide": True}),
        (renamed("{} (cases)"), {"diseases": SITES}),
        (renamed("n_{}"), {"diseases": {site: f"n_{site}" for site in SITES}}),
        (renamed("n_{}"), {"diseases": [f"{site}=n_{site}" for site in SITES]}),
    ],
)
def test_each_way_to_name_the_columns_gives_the_long_table(table, options):
    found = model(table, **options)
    assert_counts_are(found, wide())
    assert said(found.notes, "Read the columns", "as 'cases' by 'site'")
    assert found.reading.by_disease == wide()[SITES].sum().to_dict()
    assert found.reading.population == wide()["population"].sum()


@pytest.mark.filterwarnings("ignore::bayesmap.ConvergenceWarning")
def test_wide_and_long_give_the_same_draws():
    formula = "cases ~ x:site + bym2(id, across=site)"
    models = model(wide(), formula, diseases=SITES), model(long(), formula)
    one, other = (each.fit(seed=1, draws=20, chains=2, progress=False) for each in models)
    pd.testing.assert_frame_equal(one.risk(), other.risk(), check_dtype=False)


@pytest.mark.parametrize(
    ("pattern", "options"),
    [
        ("{}_expected", {"diseases": SITES, "expected": "expected"}),
        ("Exp ({})", {"diseases": SITES, "expected": "expected"}),
        ("E_{}", {"wide": True, "expected": "E"}),
        ("{}2", {"diseases": SITES, "expected": {site: f"{site}2" for site in reversed(SITES)}}),
    ],
)
def test_each_disease_gets_its_own_column_of_expected_counts(pattern, options):
    found = model(with_expected(pattern, PLAIN).drop(columns="population"), **options)
    np.testing.assert_allclose(found.outcome.expected, long()["population"] * long()["site"].map(RATES))


def test_a_covariate_may_have_a_column_for_each_disease():
    table = wide().assign(**{f"{site}_screened": wide()["x"] ** power for power, site in enumerate(SITES, 1)})
    found = model(table, "cases ~ screened + bym2(id, across=site)", diseases=SITES)
    powers = long()["site"].map({"lung": 1, "oral": 2, "skin": 3})
    np.testing.assert_allclose(found.coefficients.design[:, 0], long()["x"] ** powers)


def test_one_column_of_expected_counts_for_all_is_pointed_out():
    found = model(wide().assign(expected=30.0), diseases=SITES, expected="expected")
    assert said(found.cautions, "'expected' gives every disease the same expected counts")


def test_a_column_for_each_disease_and_period():
    years = {2020: wide(), 2021: wide(scale=2)}
    table = PLAIN[["id", "population"]].assign(
        **{f"{site}_{year}": each[site] for site in SITES for year, each in years.items()}
    )
    found = model(table, f"{FORMULA} + rw1(year)", wide=True).data.astype({"year": int})
    for year, each in years.items():
        own = found[found["year"] == year].pivot(index="id", columns="site", values="cases")
        np.testing.assert_array_equal(own[SITES], each[SITES])
    with pytest.raises(bm.InputError, match="no column of 'oral' for 2021"):
        model(table.drop(columns="oral_2021").assign(oral_2022=1, lung_2022=1, skin_2022=1), wide=True)
    with pytest.raises(bm.InputError, match=r"column of 'lung' for each period. Add wide="):
        model(table, diseases=SITES)


def test_blank_and_suppressed_cells_stay_with_their_disease():
    table = wide().astype({"oral": object, "skin": float})
    table.loc[3, "oral"], table.loc[4, "oral"], table.loc[3, "skin"] = "<5", "*", np.nan
    found = model(table, diseases=SITES, suppressed=(1, 4))
    low, high = (by_key(found, end) for end in (found.outcome.counts.low, found.outcome.counts.high))
    assert (low["a004", "oral"], high["a004", "oral"], high["a003", "oral"]) == (1, 4, 4)
    assert low["a003", "lung"] == high["a003", "lung"] == table.loc[3, "lung"]
    assert by_key(found, found.outcome.counts.missing).loc[lambda each: each].index.tolist() == [
        ("a003", "skin")
    ]


@pytest.mark.parametrize("cells", [None, np.nan, "*"])
def test_a_column_that_shows_no_figure_is_not_passed_over_in_silence(cells):
    found = model(PLAIN.assign(rare=cells, name=GRAPH.ids), wide=True)
    assert said(found.notes, "No disease was read from 'rare'.")


def test_a_column_without_the_others_stem_is_not_passed_over_in_silence():
    found = model(PLAIN.rename(columns={"lung": "cases_lung", "oral": "cases_oral"}), wide=True)
    assert found.diseases.levels == ("lung", "oral") and said(found.notes, "No disease was read from 'skin'.")


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (wide(), {}, "no column 'cases' or 'site'.*diseases="),
        (wide(), {"wide": True}, "'x' may or may not be one.*diseases="),
        (PLAIN.assign(Total=9), {"wide": True}, "'Total' may or may not be one"),
        (wide(), {"diseases": ["lung", "orl"]}, "no column 'orl'.*Did you mean 'oral'"),
        (wide(), {"diseases": ["lung"]}, "two or more columns"),
        (wide(), {"diseases": ["lung", "Lung"]}, "has 'lung' twice"),
        (wide(), {"diseases": {"a": "lung", "b": "lung"}}, "'lung' is given for two diseases"),
        (wide(), {"diseases": {"lung", "oral"}}, "not as a set"),
        (wide(), {"diseases": SITES, "formula": "cases ~ bym2(id)"}, "Add across="),
        (wide(), {"diseases": SITES, "formula": f"{FORMULA} + lung"}, "'lung' belongs to one disease"),
        (wide().assign(site=1), {"diseases": SITES}, "called 'site', but the table has one already"),
        (long(), {"diseases": SITES}, "row for each 'site' already.*where="),
        (long(), {"expected": {"lung": "x"}}, "expected= gives a column for each disease"),
        (wide(), {"diseases": SITES, "expected": {"lung": "x"}}, "no column for 'oral' and 'skin'"),
        (wide(), {"diseases": SITES, "expected": {"lugn": "x"}}, "'lugn', which is none of the diseases"),
        (
            wide().assign(lung_e=1.0),
            {"diseases": SITES, "expected": "e"},
            "'e' for 'oral' is not in the table",
        ),
        (wide().assign(oral=[3] * 4 + [-3] * 21), {"diseases": SITES}, r"5 \(id 'a004', site 'oral'\)"),
    ],
)
def test_a_refusal_names_the_column_and_the_cure(table, options, message):
    with pytest.raises(bm.InputError, match=message):
        model(table, **options)
