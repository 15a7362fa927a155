"""From tables to alarms."""

import numpy as np
import pandas as pd
import pytest

import bayesmap as bm
from bayesmap.surveillance.groups import neighbourhoods
from tests.surveillance.samples import AREAS, PLANTED, WEEKS, cells, flat, line_list, outbreak, sparse


@pytest.mark.parametrize("against", ["baseline", "map"])
def test_planted_outbreaks_are_found_and_followed(found, against):
    assert found.cautions == [] and cells(found.alarms(against)) == PLANTED
    clusters = found.clusters(against)
    assert clusters[["state", "start", "end", "observed"]].to_numpy().tolist() == [
        ["over", WEEKS[4], WEEKS[5], 120],
        ["continuing", WEEKS[5], WEEKS[7], 240],
        ["new", WEEKS[7], WEEKS[7], 60],
    ]
    surplus = clusters["observed"] - clusters["expected"]
    assert ((clusters["excess_lower"] < surplus) & (surplus < clusters["excess_upper"])).all()
    assert {each["area"] for each in found.summary()[f"above_{against}"]["alarms"]} == {"b", "t"}


def test_a_wave_is_above_the_baseline_everywhere_and_above_the_map_in_one_place(quick):
    data = flat().assign(n=[10] * 140 + [200] + [50] * 19)
    result = quick(data)
    assert len(result.latest()) == 20 and cells(result.alarms("map")) == {("a", 8)}


def test_a_quiet_table_raises_nothing_and_still_writes(quick, tmp_path):
    result = quick(
        flat(), bm.Graph.from_edges(zip("abcdefghijklmnopqrs", "bcdefghijklmnopqrst", strict=True)), ahead=0
    )
    assert result.headline().startswith("No area") and result.forecast().empty
    result.write(tmp_path)
    assert pd.read_csv(tmp_path / "alarms.csv").empty and pd.read_csv(tmp_path / "clusters.csv").empty


def test_the_window_pools_known_counts_over_people(quick):
    data = outbreak().assign(people=np.tile(np.arange(1, 21) * 100, 8)).astype({"n": float})
    data.loc[25, "n"] = np.nan
    known = data[data["week"].isin(WEEKS[1:5])].dropna()
    result = quick(data, baseline="2021-W02:2021-W05", window=3)
    wanted = data["people"].tail(60) * known["n"].sum() / known["people"].sum()
    assert np.allclose(result.risk()["expected"], wanted) and "only the latest 3 of 8" in result.scope


def test_the_season_of_earlier_years_is_followed_into_the_forecast(quick):
    months = [f"{year}-M{month:02}" for year in (2019, 2020, 2021) for month in range(1, 13)][:30]
    level = np.arange(1, 31) ** 2
    result = quick(flat(months, np.repeat(level, 20)), years=2, window=4, ahead=2)
    wanted = [
        level[[t + side - back for side in (-1, 0, 1) for back in (12, 24)]].mean() for t in range(26, 32)
    ]
    both = pd.concat([result.risk(), result.forecast()])
    assert np.allclose(both[both["id"] == "c"]["expected"], wanted)


def test_a_season_without_cases_is_widened(quick):
    months = [f"{year}-M{month:02}" for year in (2019, 2020) for month in range(1, 13)][:19]
    result = quick(flat(months, np.repeat([5] + [0] * 18, 20)), years=1)
    assert (result.risk()["expected"] > 0).all() and "widened" in result.baseline.description
    assert "no earlier year" in result.scope and result.periods[0] == "2020-01"


def test_few_cases_in_the_baseline_are_a_caution(quick):
    result = quick(flat(count=([1] + [0] * 19) * 8))
    assert any("only 4 cases" in each for each in result.cautions)


def test_later_rows_change_nothing(quick):
    spoilt = outbreak().astype({"n": object})
    spoilt.loc[spoilt["week"] > WEEKS[5], ["n", "id", "people"]] = "late", "nowhere", -1
    cut, asked = quick(outbreak().head(120)), quick(spoilt, as_of=WEEKS[5])
    pd.testing.assert_frame_equal(cut.risk(), asked.risk())
    assert cut.summary() == asked.summary()


def test_a_line_list_gives_the_result_of_its_counts(quick):
    data = outbreak()
    data.loc[data["week"].isin(WEEKS[1::2]) | (data["id"] == "k"), "n"] = 0
    listed = quick(line_list(data).sample(frac=1, random_state=0), cases=None, as_of=WEEKS[-1])
    pd.testing.assert_frame_equal(listed.risk(), quick(data).risk())
    assert any("up to date" in note for note in listed.fit.notes)


def test_a_line_list_is_cut_at_the_day(quick):
    cases = pd.concat([line_list(flat()), pd.DataFrame({"id": ["a"], "week": ["2021-02-23"]})])
    result = quick(cases, cases=None, as_of="2021-02-24")
    assert result.risk().groupby("week")["observed"].sum().tolist() == [200] * 7 + [1]
    assert any("incomplete" in note for note in result.fit.notes)


def test_an_absent_row_is_missing_unless_said_to_be_zero(quick):
    data = outbreak().iloc[:-2]
    missing, zero = quick(data), quick(data, absent="zero")
    assert missing.risk()["observed"].isna().sum() == 2 and "no count for 2 areas" in missing.cautions[1]
    assert zero.risk()["observed"].tail(2).tolist() == [0, 0] and zero.unreported == []


def test_a_column_of_expected_counts_and_a_quantile_are_used(quick):
    result = quick(outbreak().assign(e=12.5), population=None, expected="e", quantile=0.9)
    assert (result.risk()["expected"] == 12.5).all() and result.fit.model.quantile == 0.9


@pytest.mark.parametrize("listed", [False, True])
def test_no_file_depends_on_a_hidden_count(quick, tmp_path, listed):
    """So none can be recovered, by any sum, ratio or refit."""

    def published(small, **options):
        data, folder = sparse(small).sort_values("n"), tmp_path / f"{small}{options}"
        result = quick(line_list(data), cases=None, **options) if listed else quick(data, **options)
        object.__setattr__(result.fit.run, "seconds", 0.0)
        files = {path.name: path.read_bytes() for path in result.write(folder)}
        saved = bm.load(folder / "fit.nc")
        # These two hold the time of writing, or may, and are compared by content.
        files["fit.nc"] = saved.model.data.to_csv(), saved.notes, saved.risk().to_csv()
        files["risk.gpkg"] = bm.read(folder / "risk.gpkg").to_csv()
        return files

    one = published([1, 4, 0, 2, 5], hide_below=5)
    assert one == published([4, 3, 0, 3, 5], hide_below=5)
    assert b"1 to 4" in one["risk.csv"]
    assert one["report.html"] != published([1, 4, 0, 2, 6], hide_below=5)["report.html"]


TALLY = sparse([1, 0]).query("n > 0")
REFUSED = {
    "has no known case": (flat(count=[np.nan] * 80 + [3] * 80), {}),
    "must run forwards": (flat(), {"baseline": "2021-W01:2021-W07", "as_of": "2021-W05"}),
    "first and a last": (flat(), {"baseline": "2021-W01"}),
    "no earlier season": (flat(), {"years": 2}),
    "only one source": (flat(), {"years": 2, "expected": "people"}),
    "measured against": (flat(), {"population": None, "years": 1}),
    "classic rule does not": (flat(), {"classic": True, "false_alarms": 1}),
    "must be a number above 0": (flat(), {"false_alarms": 0}),
    "must lie between": (flat(), {"false_alarms": 40}),
    "replay, .* must run forwards": (flat(), {"replay": "2021-W05:2021-W09"}),
    "cannot include 2021-W02": (flat(), {"replay": "2021-W02:2021-W05"}),
    "another role": (flat(), {"by": "id"}),
    "Every series failed": (flat(count=-1).assign(kind="x"), {"by": "kind"}),
    "data end in": (flat(), {"as_of": "2021-W09"}),
    "data start in": (flat(), {"as_of": "2020-W09"}),
    "at least 3": (flat(), {"as_of": "2021-W02"}),
    "rows 1 .* and 161": (pd.concat([flat(), flat().head(1)]), {}),
    "row 160 .*negative": (flat(count=[-1] + [1] * 158 + [-1])[::-1], {"as_of": "2021-W05"}),
    "absent row means": (TALLY, {}),
    "look like counts": (flat().rename(columns={"n": "x"}), {"cases": None}),
    "mistyped date": (
        pd.DataFrame({"id": list("aab"), "week": ["1921-01-05", "2021-01-05", "2021-02-05"]}),
        {"cases": None},
    ),
    "nothing to judge": (flat(count=[1] * 140 + [np.nan] * 20), {}),
    "is 0, but there are cases": (flat().assign(people=0), {}),
    "not in the map": (flat().replace("a", "zz"), {}),
    "hide-below": (flat(), {"hide_below": 2}),
    "from 0 to 52": (flat(), {"ahead": 99}),
    "share of false alarms": (flat(), {"fdr": 5}),
    "know the neighbours": (flat(), {"areas": None}),
}


@pytest.mark.parametrize("words", REFUSED)
def test_bad_input_is_explained(quick, words):
    data, options = REFUSED[words]
    with pytest.raises(bm.InputError, match=words):
        quick(data, **options)


def test_groups_are_stars_that_ignore_the_order_of_the_map():
    graph, other = (bm.Graph.from_polygons(each, id="id") for each in (AREAS, AREAS[::-1]))
    groups = neighbourhoods(graph)
    assert np.array_equal(groups, neighbourhoods(other)[::-1]) and 1 < groups.max() < 10
    for members in pd.Series(graph.ids).groupby(groups).agg(set):
        assert any(members <= {centre, *graph.neighbours(centre)} for centre in members)
