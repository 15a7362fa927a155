"""Reading the dates of reports."""

import datetime

import numpy as np
import pandas as pd
import pytest

from bayesmap import InputError
from bayesmap.intake.options import Options, Roles
from bayesmap.surveillance.observed import Source
from tests.surveillance.samples import known, listed, triangle

COUNTS = np.random.default_rng(0).poisson(12, (12, 3))


def read(table, cases=None, area="id", **options):
    roles = Roles(None, ("onset",), cases, {}, grid=True, reported="report")
    return Source(table, roles, area, Options(**options), None).observe()


def entries(observed):
    reports = observed.panel.reports
    return np.array([reports.periods, reports.areas, reports.delays, reports.low]).T.tolist()


def dated(number=400, seed=0):
    rng = np.random.default_rng(seed)
    onsets = pd.Timestamp("2021-01-04") + pd.to_timedelta(np.r_[0, rng.integers(300, size=number - 1)], "D")
    return pd.DataFrame(
        {"id": "a", "onset": onsets, "report": onsets + pd.to_timedelta(rng.poisson(9, number), "D")}
    )


def test_every_form_of_one_triangle_reads_alike():
    whole = triangle(COUNTS)
    table, is_later = known(whole), whole["report"] > "2021-W12"
    mondays = {name: pd.to_datetime(table[name] + "-1", format="%G-W%V-%u") for name in ("onset", "report")}
    numbers = {name: table[name].str[-2:].astype(int) for name in ("onset", "report")}
    halves = pd.concat(
        [table.assign(sex="f", n=table["n"] // 2), table.assign(sex="m", n=(table["n"] + 1) // 2)]
    )
    forms = [
        read(listed(table)),
        read(listed(table.assign(**mondays))),
        read(table[table["n"] > 0].sample(frac=1, random_state=0).sort_values("id", kind="stable"), "n"),
        read(table.assign(**mondays), "n"),
        read(table.assign(**numbers), "n"),
        read(listed(table.assign(**numbers))),
        read(halves, "n"),
        read(
            pd.concat([table, table.groupby(["id", "onset", "report"], as_index=False).sum()[:5]]),
            "n",
            duplicates="drop",
        ),
        read(whole, "n", as_of="2021-W12"),
        read(whole.assign(n=whole["n"].mask(is_later)), "n"),
        read(whole.assign(n=whole["n"].mask(is_later, 0)), "n"),
        read(table.assign(n=table.groupby(["id", "onset"])["n"].cumsum()), "n", cumulative=True),
    ]
    first = read(table, "n")
    assert np.array_equal(first.panel.counts.low[:9], COUNTS[:9]) and first.reading.cases == table["n"].sum()
    for place, each in enumerate(forms):
        assert entries(each) == entries(first), place
        assert np.array_equal(each.panel.counts.low, first.panel.counts.low), place
    assert any("Added up the rows over 'sex'" in note for note in forms[6].notes)


@pytest.mark.parametrize(
    ("period", "step"), [("day", {"days": 1}), ("week", {"days": 7}), ("month", {"months": 1})]
)
@pytest.mark.parametrize("as_of", ["2021-10-13", "2021-10-17"])
def test_a_delay_counts_the_same_days_of_earlier_periods(period, step, as_of):
    cases, today = dated(), pd.Timestamp(as_of)
    observed = read(cases, period=period, as_of=as_of)
    reports, n_periods = observed.panel.reports, observed.panel.shape[0]
    for back in range(4):
        expected = (cases["report"] <= today - back * pd.DateOffset(**step)).sum()
        assert reports.low[reports.periods + reports.delays < n_periods - back].sum() == expected


def test_a_sparse_tally_is_not_taken_for_running_totals():
    cases = dated(2000)
    tally = cases.groupby(["id", "onset", "report"]).size().rename("n").reset_index()
    assert entries(read(tally, "n", period="week")) == entries(read(cases))


def test_later_reports_change_nothing():
    cases = dated()
    cut = read(cases[cases["report"] <= "2021-09-15"], as_of="2021-09-15")
    whole = read(cases, as_of="2021-09-15")
    assert entries(cut) == entries(whole) and cut.notes == whole.notes
    assert whole.later == (f"{(cases['report'] > '2021-09-15').sum()} rows after '2021-09-15'",)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("report", "2021-01-01", "the report comes before the case"),
        ("report", None, "column 'report' has no period"),
        ("onset", None, "column 'onset' has no period"),
        ("report", "soon", "not a period"),
        ("report", "2199-05-05", "in the future"),
        ("report", str(datetime.date.today() + datetime.timedelta(3)), "in the future"),
        ("onset", "2199-05-05", "the report comes before the case"),
        ("report", "2023-05-05", "Correct a mistyped date"),
    ],
)
def test_an_impossible_date_is_named_by_its_row(column, value, message):
    cases = dated().astype(str).astype(object)
    cases.loc[6, column] = value
    with pytest.raises(InputError, match=message) as error:
        read(cases)
    assert "row 7" in str(error.value)


def test_a_report_on_an_earlier_day_of_the_same_week_is_refused():
    cases = dated()
    cases.loc[6, ["onset", "report"]] = pd.Timestamp("2021-03-04"), pd.Timestamp("2021-03-02")
    with pytest.raises(InputError, match=r"row 7 .* comes before"):
        read(cases)


def test_what_would_be_counted_wrongly_is_refused():
    table = known(triangle(COUNTS))
    for changed, options, message in [
        (table.assign(n=table.groupby(["id", "onset"])["n"].cumsum()), {}, "cumulative=True"),
        (pd.concat([table, table[:1]]), {}, "duplicates"),
        (table.assign(n=table["n"].mask(table.index == 4)), {}, r"row 5 .* was due"),
        (table.assign(report=1), {}, "not its delay"),
        (table.rename(columns={"onset": "report", "report": "onset"}), {}, "swapped"),
        (table, {"as_of": "2020-W01"}, "No row had been reported"),
        (table, {"as_of": "2199-W01"}, "in the future"),
        (table, {"absent": "missing"}, "no row means no report"),
    ]:
        with pytest.raises(InputError, match=message):
            read(changed, "n", **options)


def test_rows_of_totals_are_not_added_to_their_parts():
    table = known(triangle(COUNTS))
    totals = table.groupby(["onset", "report"], as_index=False)["n"].sum().assign(id="Total")
    for area in "id", None:
        observed = read(pd.concat([table, totals]), "n", area)
        assert observed.reading.cases == table["n"].sum() and "Total" not in observed.panel.graph.ids


def test_a_withdrawn_case_is_told_of():
    table = known(triangle(COUNTS))
    table["n"] = table.groupby(["id", "onset"])["n"].cumsum()
    table.loc[3, "n"] = table.loc[2, "n"] - 2
    observed = read(table, "n", cumulative=True)
    assert observed.panel.counts.low[0, 0] == table.loc[3, "n"]
    assert any("withdraw 2 cases" in note for note in observed.notes)
