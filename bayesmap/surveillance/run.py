"""`surveil`: read the counts, set the baseline, and fit."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.arguments import check_fdr, check_options, check_threshold, whole_number
from bayesmap.data.columns import listed_columns
from bayesmap.data.counts import Counts
from bayesmap.data.frames import as_pandas
from bayesmap.errors import DataWarning, InputError, counted, quoted
from bayesmap.files import PathLike
from bayesmap.fitting.model import Model
from bayesmap.graph import Graph
from bayesmap.intake import steps
from bayesmap.intake.maps import has_polygons
from bayesmap.intake.options import Names, Options, Roles, Table, Where
from bayesmap.intake.reading import OnRead
from bayesmap.intake.steps import Prepared
from bayesmap.intake.timing import period_labels
from bayesmap.notes import announce_new
from bayesmap.surveillance import baselines
from bayesmap.surveillance.groups import neighbourhoods
from bayesmap.surveillance.model import THRESHOLD, outbreak_model
from bayesmap.surveillance.panel import Panel

if TYPE_CHECKING:
    from bayesmap.surveillance.result import Surveillance

_LEAST_PERIODS = 3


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
    threshold: float = THRESHOLD,
    fdr: float = 0.05,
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
) -> "Surveillance":
    """Find the areas that are above their baseline, and those that are above the rest of the map.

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
    expected, baseline, years
        At most one source of expected counts: a column; the first and last period of a window; or the
        number of earlier years whose same season is used. By default, all but the latest four periods.
    threshold
        The ratio, to the baseline or to the rest of the map, that is worth an alarm.
    fdr
        The most that the expected share of false alarms may be, in each period and for each question.
    quantile
        The quantile of the risk that the terms describe, at which the Laplace error is 0.
    since, as_of
        Use no data before, or after, this period.
    window
        Fit only this many of the latest periods. The baseline may lie before them. By default all are fitted.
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
    draws, chains, seed, progress
        As in `Model.fit`.
    """
    options = Options.among(locals())
    check_options("auto", draws, chains, seed)
    threshold, fdr = check_threshold(threshold), check_fdr(fdr)
    whole_number(ahead, "ahead= (--ahead)", 0, 52)
    for value, name, least in (
        (years, "years= (--years)", 1),
        (window, "window= (--window)", _LEAST_PERIODS),
        (hide_below, "hide_below= (--hide-below)", 3),
    ):
        if value is not None:
            whole_number(value, name, least)
    _check_sources(population, expected, baseline, years)
    limits.check("SUPPRESSED_RANGE", (hide_below or 1) - 1, "The number of counts to hide", "Hide fewer")
    data = as_pandas(data)
    _check_map(data, map, graph)
    given = {
        role: name for role, name in (("population", population), ("expected", expected)) if name is not None
    }
    roles = Roles(None, tuple(listed_columns(data, time)), cases, given, grid=True)  # type: ignore[arg-type]
    prepared = steps.finish(steps.start(data, roles, options), area)
    assert prepared.roles and prepared.reading and prepared.cells is not None
    private, reading = [*prepared.notes], prepared.reading
    panel = Panel.of(prepared, options.suppressed, private)
    if hide_below is not None:
        panel = panel.hiding(hide_below, bool(sum_over or period or cumulative or duplicates == "keep"))
    _check_periods(panel)

    sizes = dict(panel.sizes)
    if expected is not None:
        source = baselines.Baseline(f"The expected counts are those of column {quoted(expected)}.")
    elif years is not None:
        source = baselines.from_seasons(panel, sizes["population"], years, ahead)
    else:
        source = baselines.from_window(panel, sizes["population"], baseline, ahead)
    first, scope = _first_period(panel, source, window)
    if source.rates is not None:
        sizes["expected"] = sizes["population"] * source.rates[: panel.shape[0], None]

    if on_read is not None:
        later = [f"{counted(prepared.n_later, 'row')} after {quoted(as_of)}"] * bool(prepared.n_later)
        on_read(
            replace(reading, left_out=(*(reading.left_out or ()), *later)), (*private, *panel.graph.notes)
        )

    # The order of a table that was sorted by its counts would give hidden ones away.
    in_order = (cases is not None or wide) and not hide_below
    leading = prepared.cells[(prepared.data.index.to_numpy() > 0) & in_order]
    columns = {"area": prepared.roles.area, "time": prepared.roles.time[0], "cases": prepared.roles.cases}
    model = _model(
        panel, leading, first, {role: str(name) for role, name in columns.items()}, sizes, quantile
    )
    # What the model says of reading its counts has been said of the user's own rows.
    own = [note for note in model.notes if not note.startswith("Read ") and note not in panel.graph.notes]
    own = [note for note in own if expected is not None or not note.startswith("The expected counts sum")]
    own += filter(None, [source.caution])
    private += reading.cautions
    announce_new([*private, *panel.graph.notes, *own], data, map, graph)
    model.notes = tuple(dict.fromkeys([*(_withheld(hide_below) or private), *panel.graph.notes, *own]))
    model.reading = reading if hide_below is None else reading.without_counts()
    fit = model.fit(draws=draws, chains=chains, seed=seed, progress=progress)
    from bayesmap.surveillance.result import Surveillance

    return Surveillance(fit, threshold, fdr, source, scope, ahead, hide_below, tuple(private), reading)


def _withheld(below: int | None) -> list[str]:
    if below is None:
        return []
    return [
        f"Counts from 1 to {below - 1} were replaced by that range before anything was computed. The notes "
        "on reading the data are left out, since they may quote a count or a case."
    ]


def _check_sources(population: object, expected: str | None, baseline: object, years: int | None) -> None:
    if sum(each is not None for each in (expected, baseline, years)) > 1:
        raise InputError(
            "Give only one source of expected counts: expected= (--expected), "
            "baseline= (--baseline) or years= (--years)."
        )
    if population is None and expected is None:
        raise InputError(
            "Say what the counts are measured against, "
            "with population= (--population) or expected= (--expected)."
        )


def _check_map(data: pd.DataFrame, areas: object, graph: object) -> None:
    is_drawn = isinstance(areas, Graph) or has_polygons(data if areas is None else areas)
    if not isinstance(graph, Graph | str | os.PathLike | None) or not (
        is_drawn or (graph is not None and areas is None)
    ):
        raise InputError(
            "Surveillance needs to know the neighbours. Give map= (--map) the areas' polygons, "
            "or graph= (--graph) the neighbours."
        )


def _check_periods(panel: Panel) -> None:
    n_periods = panel.shape[0]
    if n_periods < _LEAST_PERIODS:
        raise InputError(
            f"Up to {panel.label(n_periods - 1)} the data have {counted(n_periods, 'period')}, but "
            f"surveillance needs at least {_LEAST_PERIODS}. Add earlier periods; for one map of risk, use a "
            "Model (bayesmap fit)."
        )
    if panel.counts.missing[-1].all():
        raise InputError(
            f"No area has a count for {panel.label(n_periods - 1)}, so there is nothing to judge. "
            "Add the counts, or give an earlier period with as_of= (--as-of)."
        )


def _first_period(panel: Panel, source: baselines.Baseline, window: int | None) -> tuple[int, str]:
    """The first period to fit, and a sentence that says which are fitted."""
    n_periods = panel.shape[0]
    without = 0 if source.rates is None else int(np.isnan(source.rates[:n_periods]).sum())
    first, last = max(without, n_periods - (window or n_periods)), panel.label(n_periods - 1)
    if n_periods - first < _LEAST_PERIODS:
        raise InputError(
            f"Only {counted(n_periods - first, 'period')} can be compared with an earlier year, but "
            f"surveillance needs {_LEAST_PERIODS}. Add earlier periods, or give baseline= (--baseline)."
        )
    if not first:
        return 0, f"The model is fitted to all {n_periods:,} periods, {panel.label(0)} to {last}."
    reason = "have no earlier year" if first == without else "lie before the window"
    return first, (
        f"The model is fitted to only the latest {n_periods - first:,} of {n_periods:,} periods, "
        f"{panel.label(first)} to {last}. The others {reason}, and serve at most as a baseline."
    )


def _model(
    panel: Panel,
    leading: np.ndarray,
    first: int,
    names: dict[str, str],
    sizes: dict[str, np.ndarray],
    quantile: float,
) -> Model:
    """On a row for each area and period from `first`: the `leading` cells, then the others."""
    n_periods, n_areas = panel.shape
    cells = np.r_[leading, np.setdiff1d(np.arange(n_periods * n_areas), leading)]
    cells = cells[cells >= first * n_areas]
    counts = Counts(panel.counts.low.flat[cells], panel.counts.high.flat[cells])
    values = {
        "area": pd.Index(panel.graph.ids)[cells % n_areas],
        "time": period_labels(panel.calendar, n_periods, names["time"])[cells // n_areas],
        "cases": counts.text if counts.censored.any() else counts.low,
        "group": neighbourhoods(panel.graph)[cells % n_areas],
        **{role: grid.flat[cells] for role, grid in sizes.items()},
    }
    if len(set(names.values())) < len(names):
        raise InputError(
            "The areas, the periods and the cases need a column each. Name three different columns."
        )
    for role in values:
        if role not in names:
            name = "neighbourhood" if role == "group" else role
            while name in names.values():
                name += "_"
            names = {**names, role: name}
    table = pd.DataFrame({names[role]: column for role, column in values.items()})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        weeks = None if panel.calendar.weeks == "iso" else panel.calendar.weeks
        return outbreak_model(Prepared(table), panel.graph, quantile=quantile, weeks=weeks, **names)
