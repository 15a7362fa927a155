"""`surveil`: read the counts, and judge the latest period, a span of periods, or many series."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayesmap.data.columns import listed_columns
from bayesmap.data.frames import as_pandas
from bayesmap.errors import InputError
from bayesmap.files import PathLike
from bayesmap.graph import Graph
from bayesmap.intake.maps import has_polygons
from bayesmap.intake.options import Names, Options, Roles, Table, Where
from bayesmap.intake.reading import OnRead
from bayesmap.notes import announce_new
from bayesmap.surveillance.judging import Judgement
from bayesmap.surveillance.lists.replay import replay_of
from bayesmap.surveillance.lists.series import read_each
from bayesmap.surveillance.lists.watchlist import OnSeries, watch_each
from bayesmap.surveillance.observed import Observed, Source
from bayesmap.surveillance.settings import Settings


def surveil(
    data: "pd.DataFrame | Any",
    map: "pd.DataFrame | Graph | None" = None,
    *,
    area: str = "id",
    time: Names = "week",
    cases: str | None = None,
    population: str | Table | None = None,
    expected: str | None = None,
    baseline: str | Sequence[object] | None = None,
    years: int | None = None,
    false_alarms: float | None = None,
    threshold: float | None = None,
    fdr: float | None = None,
    classic: bool = False,
    replay: str | Sequence[object] | None = None,
    by: str | None = None,
    quantile: float = 0.5,
    as_of: object = None,
    window: int | None = None,
    ahead: int = 3,
    hide_below: int | None = None,
    period: str | None = None,
    absent: str | None = None,
    suppressed: tuple[int, int] | None = None,
    map_id: str | None = None,
    graph: Graph | PathLike | None = None,
    draws: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    progress: bool = True,
    since: object = None,
    where: Where | None = None,
    join: Table | Sequence[Table] | None = None,
    wide: bool = False,
    weeks: str | None = None,
    week_year: str | None = None,
    timezone: str | None = None,
    cumulative: bool | None = None,
    blank: str | None = None,
    sum_over: Names | None = None,
    totals: bool | None = None,
    repeated_population: bool | None = None,
    duplicates: str | None = None,
    case_id: str | None = None,
    drop_unmatched: bool = False,
    dissolve: bool = False,
    connect_islands: bool = False,
    names: str | None = None,
    on_read: OnRead | None = None,
    on_series: OnSeries | None = None,
    reported: str | None = None,
    max_delay: int | None = None,
) -> Any:
    """Raise alarms for the areas, the zones and the total that are above what is usual for them.

    The result is a `Surveillance`, or with `replay` a `Replay`, or with `by` a `Watchlist`.

    Parameters
    ----------
    data
        A row for each area and period; or, without `cases`, a line list with a row for each case.
    map, map_id, graph
        The areas' polygons, unless `data` holds them, and their column of ids if it is not `area`. A
        `Graph` gives the neighbours, in place of the map or beside it.
    area, time, cases
        Names of columns. Periods may be in two, as in ``("year", "week")``.
    population
        A column of the data, of `join` or of the map; or a table or a file. A line list's own comes last.
        The default baseline does not need it.
    expected, baseline, years
        At most one source of expected counts: a column; the first and last period of a window; or the
        number of earlier years whose same season is used. By default, each area's own past.
    false_alarms
        How many quiet periods a year may raise any alarm; by default 2. It alone decides, unless `threshold` or
        `fdr` is given. They then decide in its place, or together with it if it is given too.
    threshold
        The ratio, to the baseline or to the rest of the map, that is worth an alarm; by default 1.5.
    fdr
        The most that the expected share of false alarms may be, in each period; by default 0.05.
    classic
        Use one rate for the whole map by default, let `threshold` and `fdr` decide, and fit every period.
    replay
        A first and a last period, each of which is judged on the data up to it.
    by
        A column, such as the disease, each of whose values is a series of its own.
    quantile
        The quantile of the risk that the terms describe, at which the Laplace error is 0.
    reported, max_delay
        The column of the reports' dates, and the longest delay to allow for, as in `nowcast`. The counts are then
        held against what is usually reported by now.
    since, as_of
        Use no data before, or after, this period. With `reported`, use only what had been reported by `as_of`.
    window
        Estimate the risks in this many of the latest periods. The default is 5 to 52, and fewer on a large map.
    ahead
        The periods to forecast.
    hide_below
        For publication: each count from 1 to ``hide_below - 1`` becomes that range before any is used.
    period
        What dates are grouped by, such as ``"week"``, which is the default for a line list.
    absent
        Whether an area and period without a row has a ``"zero"``, a ``"suppressed"`` or, by default, a
        ``"missing"`` count.
    suppressed, where, join, wide, weeks, week_year, timezone, cumulative, blank, sum_over, totals
        As in `Model`.
    repeated_population, duplicates, drop_unmatched, dissolve, connect_islands, names
        As in `Model`.
    case_id
        A line list's column of case ids, if it is not the one that is found. `duplicates` settles repeats.
    on_read
        Called with what was read, and the notes on it, before anything is fitted.
    on_series
        With `by`, called with each series' name, folder and result, which is then not kept. That saves memory.
    draws, chains, seed, progress
        As in `Model.fit`, for the model of risk. The alarms that `false_alarms` decides do not depend on them.
    """
    options, settings = Options.among(locals()), Settings.among(locals())
    data = as_pandas(data)
    _check_map(data, map, graph)
    sizes = {
        role: name for role, name in (("population", population), ("expected", expected)) if name is not None
    }
    roles = Roles(None, tuple(listed_columns(data, time)), cases, sizes, grid=True, reported=reported)  # type: ignore[arg-type]
    source = Source(data, roles, area, options, hide_below)

    def outcome(observed: Observed, tell: OnRead | None = None) -> Any:
        if replay is not None:
            return replay_of(observed, settings, replay, tell)
        judgement = Judgement(observed, settings)
        if tell is not None:
            tell(*observed.told)
        announce_new(judgement.warnings, data, map, graph)
        return judgement.result()

    if by is None:
        return outcome(source.observe(), on_read)
    return watch_each(read_each(source, by, on_read), outcome, hide_below, on_series)


def _check_map(data: pd.DataFrame, areas: object, graph: object) -> None:
    is_drawn = isinstance(areas, Graph) or has_polygons(data if areas is None else areas)
    if not isinstance(graph, Graph | str | os.PathLike | None) or not (
        is_drawn or (graph is not None and areas is None)
    ):
        raise InputError(
            "Surveillance needs to know the neighbours. Give map= (--map) the areas' polygons, "
            "or graph= (--graph) the neighbours."
        )
