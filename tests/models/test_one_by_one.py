import pandas as pd
import pytest

import bayesmap as bm
from tests import several


def test_each_disease_is_standardised_within_itself_and_keeps_its_hidden_counts():
    table = several.counts(["b", "a"], side=3).merge(pd.Series(["old", "young"], name="age"), "cross")
    table["y"] = (
        table["y"] * (1 + 2 * (table["age"] == "old")) * (1 + 4 * (table["disease"] == "a"))
    ).astype(str)
    table.loc[0, "y"] = "*"
    options = {"map": several.squares(3), "population": "people", "strata": "age", "suppressed": (1, 4)}
    with pytest.warns(bm.DataWarning) as raised:
        models = bm.models.separate(table, "y", **options)
    assert len(raised) == 1 and list(models) == ["a", "b"]
    with pytest.warns(bm.DataWarning):
        for name, rows in table.groupby("disease"):
            own, alone = models[name].outcome, bm.Model("y ~ bym2(id)", rows, **options).outcome
            assert own.expected == pytest.approx(alone.expected)
            assert list(own.counts.low) == list(alone.counts.low) and list(own.counts.high) == list(
                alone.counts.high
            )


def test_the_order_of_a_categorical_column_and_the_options_of_a_model_are_kept():
    table, prior = several.counts(side=3), bm.priors.Fixed(0.3)
    table["disease"] = pd.Categorical(table["disease"], ["skin", "bone", "liver", "lung"])
    models = bm.models.separate(table, "y", spatial="iid", expected="e", priors={"iid_id_sigma": prior})
    assert list(models) == ["skin", "liver", "lung"]
    assert all(model.priors["iid_id_sigma"] == prior for model in models.values())
    with pytest.raises(TypeError, match="expectd"):
        bm.models.separate(table, "y", spatial="iid", expected="e", expectd="e")
