import pandas as pd
import pytest

from bayesmap import InputError
from bayesmap.data.age_bands import age_bands
from bayesmap.data.rates import supplied_rates

INF = float("inf")


@pytest.mark.parametrize(
    "labels",
    [
        "0-4|5-14|15-84|85+",
        "<5|5 to 14|15 to 84|>84",
        "≤4|05–14|15–84|≥85",
        "Menores de 5|De 5 a 14 años|De 15 a 84 años|85 y más",
        "4 and under|5-14 years|15-84 years|over 84",
        "unter 5|5 bis unter 15|15 bis unter 85|85 und älter",
        "0 to <5|5 to <15|15 to <85|85+",
        "A00..04|A05..14|A15..84|A85+",
        "Y_LT5|Y5-14|Y15-84|Y_GE85",
        "[0,5)|[5,15)|[15,85)|[85,Inf)",
        "[0,4]|(4,14]|(14,84]|(84,Inf]",
        "０～４歳|５～１４歳|１５～８４歳|８５歳以上",
        "0|5|15|85",
    ],
)
def test_spellings(labels):
    names = labels.split("|")
    bands = age_bands(["unknown", *names[::-1]])
    assert bands == dict(zip(names, [(0, 5), (5, 15), (15, 85), (85, INF)], strict=True))


def rates_for(ages, table, notes=None, **others):
    keys = pd.DataFrame({"age": ages, **others})
    return list(supplied_rates(pd.DataFrame(table), keys, "deaths", "people", [] if notes is None else notes))


def test_narrow_bands_take_the_rate_of_the_band_that_holds_them():
    table, notes = {"age": ["0 to 44", "45 y más", "n/k"], "rate": [0.1, 0.2, 0.3]}, []
    assert rates_for(["<1", "1-44", "45-64", "65+", "n/k"], table, notes) == [0.1, 0.1, 0.2, 0.2, 0.3]
    assert "'<1' to '0 to 44'" in notes[0]
    assert rates_for(range(50), table) == [0.1] * 45 + [0.2] * 5


@pytest.mark.parametrize(
    "given", [{"deaths": [3, 5, 9, 6, 2, 4]}, {"rate": [0.01, 0.05, 0.9, 0.06, 0.02, 0.4]}]
)
def test_the_bands_of_the_rates_are_pooled_within_the_other_strata(given):
    table = {
        "age": ["0-44", "45-64", "65+"] * 2,
        "sex": list("fffmmm"),
        "people": [300, 100, 10, 100, 100, 10],
    }
    table, ages = pd.DataFrame(table | given), ["0-64", "0-64", "65-79", "80+"]
    assert rates_for(ages, table, sex=list("fmfm")) == pytest.approx([0.02, 0.04, 0.9, 0.4])
    with pytest.raises(InputError, match="no row for part of age '0-64' and sex 'm'"):
        rates_for(ages, table.drop(index=4), sex=list("fmfm"))


@pytest.mark.parametrize(
    ("ours", "theirs", "message"),
    [
        (
            "0-64|65+",
            "0-44|45-64|65+",
            "age bands differ.*'0-44' and '45-64'.*Add the standard's column 'people'",
        ),
        ("0 to 49|50+", "0 to 44|45+", "age bands differ.*'0 to 49'.*neither fits"),
        ("0 to 14|15 to 64|65+", "0 to 4|15 to 64|65+", "age bands differ.*neither fits"),
        ("0-64|65+", "0-14|25-64|65+", "age bands differ.*neither fits"),
        ("0-64|65+", "65-74|75+", "age bands differ.*have nothing"),
        ("0-64|65+", "0-11 months|1-64 years|65+", "age bands differ.*overlaps"),
        ("1|2|3", "0-44|45-64|65+", "not in the rates"),
    ],
)
def test_bands_that_cannot_be_matched_are_refused(ours, theirs, message):
    with pytest.raises(InputError, match=message):
        rates_for(ours.split("|"), {"age": theirs.split("|"), "rate": 0.1})
