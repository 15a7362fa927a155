"""A level that holds the cases of others is never fitted in silence."""

import numpy as np
import pytest

import bayesmap as bm
from bayesmap.intake.diseases.overlaps import _chance_of_closeness, _names_a_total
from tests.diseases import RATES, lattice, long, model, said, wide

SITES = list(RATES)
SUM = wide()[SITES].sum(axis=1)


@pytest.mark.parametrize("is_wide", [False, True])
@pytest.mark.parametrize("counts", [SUM, wide()["lung"] + wide()["oral"]])
def test_an_exact_sum_is_refused_until_the_user_decides(counts, is_wide):
    table, options = wide().assign(cancer=counts), {"diseases": [*SITES, "cancer"]} if is_wide else {}
    data = table if is_wide else long(table)
    with pytest.raises(bm.InputError, match=r"'cancer', and the figures look like the sum.*totals=True"):
        model(data, **options)
    assert model(data, totals=True, **options).diseases.levels == tuple(SITES)
    assert model(data, where="site!=cancer", **options).diseases.levels == tuple(SITES)
    kept = model(data, totals=False, **options)
    assert "cancer" in kept.diseases.levels and not kept.cautions


def test_a_total_that_holds_more_is_known_by_its_name():
    found = model(long(wide().assign(**{"All cancers": 2 * SUM + 50 * np.arange(25)})))
    assert said(found.cautions, "'All cancers' seems to hold other levels", "where=")


def test_a_word_in_every_name_marks_no_total():
    assert not model(long(wide().rename(columns={site: f"{site}_total" for site in SITES}))).cautions


def test_the_names_of_totals():
    totals = ["All cancers", "ALL CANCERS", "AllSites", "all_causes", "Total", "Krebs insgesamt", "C00-C97"]
    totals += ["Todos los tumores", "All cancers excl. other skin", "Cancer, all sites", "Tous cancers"]
    others = ["ALL", "All other cancers", "Gallbladder", "Allergy", "Leukaemia, all types", "C00-C14", "Lung"]
    assert list(filter(_names_a_total, totals + others)) == totals


def test_without_a_name_a_total_of_small_counts_is_known_by_following_its_parts():
    table = wide(graph := lattice(10), scale=0.1)
    more = np.random.default_rng(1).poisson(2e-4 * table["population"])
    found = model(long(table.assign(tumours=table[SITES].sum(axis=1) + more)), graph=graph)
    assert said(found.cautions, "'tumours' seems to hold", "'lung'", "'oral'", "'skin'")
    assert not model(long(table), graph=graph).cautions


def test_a_column_that_was_pasted_twice_is_pointed_out():
    assert said(model(long(wide().assign(skin=wide()["lung"]))).cautions, "'lung' seems to hold 'skin'")


def test_a_level_above_all_the_others_gets_a_note():
    assert said(
        model(long(wide().assign(tumours=3 * SUM + 50 * np.arange(25)))).notes, "'tumours' has at least"
    )
    assert not said(model().notes, "has at least")


@pytest.mark.parametrize("mean", [0.3, 3.0, 300.0])
def test_separate_diseases_with_the_very_same_risks_are_seldom_too_close(mean):
    rng = np.random.default_rng(0)
    counts = rng.poisson(mean * np.array([[3], [1]]) * rng.lognormal(0, 1, (2_000, 1, 40)))
    share = np.mean([_chance_of_closeness(*each) < 0.02 for each in counts])
    assert share < 0.03 and (mean < 300 or share > 0.01)
