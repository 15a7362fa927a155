"""`nowcast`, `forecast` and `backtest`: read the table, and hand it on."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

import pandas as pd

from bayesmap.arguments import check_options, chosen_seed, whole_number
from bayesmap.data.columns import has_column, listed_columns
from bayesmap.data.frames import as_pandas
from bayesmap.errors import InputError, quoted, suggestion
from bayesmap.graph import Graph
from bayesmap.intake import steps, timing
from bayesmap.intake.options import Names, Options, Roles, flag
from bayesmap.intake.reading import OnRead
from bayesmap.notes import announce_new
from bayesmap.surveillance.observed import Source
from bayesmap.surveillance.outlook.backtests import Backtest, backtest_of
from bayesmap.surveillance.outlook.forecasts import Forecast
from bayesmap.surveillance.outlook.lookout import Lookout
from bayesmap.surveillance.outlook.nowcasts import Nowcast
from bayesmap.surveillance.settings import check_delays, check_hiding

#: A list of cases goes by day if it spans fewer weeks, which could not show its delays.
_WEEKS_BY_DAY = 10
_READING = {each.name for each in fields(Options)} - {"population", "strata", "rates", "span_checked"}


def nowcast(
    data: "pd.DataFrame | Any",
    time: Names,
    reported: str,
    cases: str | None = None,
    area: str | None = None,
    map: "pd.DataFrame | Graph | None" = None,
    as_of: object = None,
    max_delay: int | None = None,
    seed: int | None = None,
    *,
    period: str | None = None,
    drift: bool = True,
    method: str = "auto",
    hide_below: int | None = None,
    progress: bool = True,
    on_read: OnRead | None = None,
    **reading: Any,
) -> Nowcast:
    """Estimate what the latest periods' counts will be once every report is in.

    Parameters
    ----------
    data
        A row for each case; or, with `cases`, the cases of each period that came with each report.
    time, reported
        The columns with the date or period of the case, such as its onset, and with that of its report.
    cases, area
        Names of columns. Without `area` or a map there is one series.
    map
        The areas' polygons or a `Graph`, so that an area borrows most from its neighbours. It is optional.
    as_of
        Use only what had been reported by this day or period. By default it is that of the last report.
    max_delay
        The longest delay to foresee, in periods. By default it covers 99% of the cases.
    period
        What dates are grouped by. A list goes by ``"week"``, or by ``"day"`` if it spans under ten weeks.
    drift
        Whether the delays may change over time.
    method
        As in `Model.fit`. ``"auto"`` is a Laplace fit, which takes seconds and is marked as approximate.
    seed, hide_below, progress, on_read, **reading
        As in `surveil`, whose other arguments for reading a table and a map are taken too.
    """
    if reported is None:
        raise InputError(
            f"A nowcast needs the dates of the reports. Name their column with {flag('reported')}."
        )
    result = _lookout(locals(), 0, "a nowcast").nowcast
    assert result is not None
    return result


def forecast(
    data: "pd.DataFrame | Any",
    time: Names = "week",
    cases: str | None = None,
    area: str | None = None,
    map: "pd.DataFrame | Graph | None" = None,
    *,
    ahead: int = 4,
    reported: str | None = None,
    as_of: object = None,
    max_delay: int | None = None,
    period: str | None = None,
    drift: bool = True,
    method: str = "auto",
    hide_below: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    on_read: OnRead | None = None,
    **reading: Any,
) -> Forecast:
    """Forecast the periods to come from each area's and its neighbours' recent counts, the season and the level.

    Parameters
    ----------
    data, time, cases
        A row for each area and period, or without `cases` a row for each case, and the names of its columns.
    ahead
        The number of periods, up to 52.
    reported
        The column of the reports' dates, if there is one. The paths then start from a nowcast.
    area, map, as_of, max_delay, period, drift, method, hide_below, seed, progress, on_read, **reading
        As in `nowcast`.
    """
    result = _lookout(locals(), whole_number(ahead, flag("ahead"), 1, 52), "a forecast").forecast
    assert result is not None
    return result


def backtest(
    data: "pd.DataFrame | Any",
    time: Names = "week",
    cases: str | None = None,
    area: str | None = None,
    map: "pd.DataFrame | Graph | None" = None,
    *,
    span: str | Sequence[object] | None = None,
    every: int = 1,
    ahead: int = 4,
    reported: str | None = None,
    as_of: object = None,
    max_delay: int | None = None,
    period: str | None = None,
    drift: bool = True,
    method: str = "auto",
    hide_below: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    on_read: OnRead | None = None,
    **reading: Any,
) -> Backtest:
    """Make the nowcasts and forecasts of past dates from what was known then, and score them beside a naive rival.

    Parameters
    ----------
    span
        The first and the last period in which to predict. By default these are the latest 12 that can be scored.
    every
        The periods from one such date to the next.
    ahead
        The periods to forecast. With 0, only nowcasts are made.
    reported
        The column of the reports' dates. Without it, only forecasts are made.
    data, time, cases, area, map, as_of, max_delay, period, drift, method
        As in `forecast`.
    hide_below, seed, progress, on_read, **reading
        As in `surveil`.
    """
    given = dict(locals())
    whole_number(every, flag("every"))
    return backtest_of(
        _lookout(given, whole_number(ahead, flag("ahead"), int(reported is None), 52), "a backtest"),
        span,
        every,
    )


def _lookout(given: Mapping[str, Any], ahead: int, task: str) -> Lookout:
    """From the arguments of one of the three functions."""
    reading, data, area = given["reading"], as_pandas(given["data"]), given["area"]
    if unknown := [name for name in reading if name not in _READING]:
        known = sorted({*_READING, *given} - {"reading"})
        raise InputError(f"There is no argument {quoted(unknown[0])}. {suggestion(unknown[0], known)}")
    check_options(given["method"], None, 1, given["seed"])
    check_hiding(given["hide_below"])
    check_delays(given["reported"], given["max_delay"])
    options = Options.among({**given, **reading})
    if area is None and (options.map is not None or options.graph is not None):
        if not has_column(data, "id"):
            raise InputError(f"A map needs the column of the areas' ids. Name it with {flag('area')}.")
        area = "id"
    roles = Roles(
        None,
        tuple(listed_columns(data, given["time"])),
        given["cases"],
        {},
        grid=True,
        reported=given["reported"],
    )
    source = Source(data, roles, area, options, given["hide_below"])
    is_brief = (
        roles.cases is None and options.period is None and roles.reported is not None and _is_brief(source)
    )
    try:
        observed = (source.with_options(period="day") if is_brief else source).observe()
    except InputError as error:
        if area is None and "sum_over=" in str(error):
            raise InputError(
                f"{error} If that column holds the areas, name it with {flag('area')}."
            ) from None
        raise
    if is_brief:
        note = (
            f"The cases span under {_WEEKS_BY_DAY} weeks, so they go by day; {flag('period')} changes that."
        )
        observed = replace(observed, notes=(*observed.notes, note))
    observed.check(task)
    own = {name: given[name] for name in ("max_delay", "drift", "method", "progress")}
    lookout = Lookout(observed, ahead, chosen_seed(given["seed"]), **own)
    (read, notes), triangle = observed.told, lookout.triangle
    notes += tuple(triangle.notes if triangle else ())
    if given["on_read"] is not None:
        given["on_read"](read, notes)
    announce_new(
        [*notes, *read.cautions, *(triangle.cautions if triangle else ())], data, options.map, options.graph
    )
    return lookout


def _is_brief(source: Source) -> bool:
    """Whether a list has dates on several days of the week, within a few weeks."""
    with suppress(InputError):  # Reading it in earnest will say what is wrong.
        draft = steps.start(source.data, source.roles, replace(source.options, period="day"))
        timing.place_in_time(draft)
        return draft.is_dated and draft.n_periods < 7 * _WEEKS_BY_DAY and bool((draft.periods % 7).any())
    return False
