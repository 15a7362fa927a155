"""`surveil`: read the counts, set the baseline, and fit."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.arguments import whole_number
from bayesmap.data.columns import Rows, find_column, folded
from bayesmap.data.counts import Counts
from bayesmap.data.period_columns import read_periods
from bayesmap.errors import DataWarning, InputError, counted, quoted
from bayesmap.graph import Graph
from bayesmap.models.model import Model
from bayesmap.notes import announce, notes_of
from bayesmap.results.alarms import check_fdr
from bayesmap.results.fitting import check_options
from bayesmap.results.tables import check_threshold
from bayesmap.surveillance import baselines
from bayesmap.surveillance.groups import neighbourhoods
from bayesmap.surveillance.model import THRESHOLD, outbreak_model
from bayesmap.surveillance.panel import Panel, from_counts, from_line_list
from bayesmap.surveillance.result import Surveillance

_LEAST_PERIODS = 3


def surveil(
    data: pd.DataFrame,
    map: "pd.DataFrame | Graph | None" = None,
    *,
    area: str = "id",
    time: str = "week",
    cases: str | None = None,
    population: str | None = None,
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
    graph: Graph | None = None,
    draws: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    progress: bool = True,
) -> Surveillance:
    """Find the areas that are above their baseline, and those that are above the rest of the map.

    Parameters
    ----------
    data
        A row for each area and period; or, without `cases`, a line list with a row for each case.
    map, map_id, graph
        The areas' polygons, unless `data` holds them, and their column of ids if it is not `area`. A
        `Graph` gives the neighbours, in place of the map or beside it.
    area, time, cases
        Names of columns.
    population
        A column of the data or of the map. A line list takes the map's first.
    expected, baseline, years
        At most one source of expected counts: a column; the first and last period of a window; or the
        number of earlier years whose same season is used. By default, all but the latest four periods.
    threshold
        The ratio, to the baseline or to the rest of the map, that is worth an alarm.
    fdr
        The most that the expected share of false alarms may be, in each period and for each question.
    quantile
        The quantile of the risk that the terms describe, at which the Laplace error is 0.
    as_of
        Use no data after this period.
    window
        Fit only this many of the latest periods. The baseline may lie before them. By default all are fitted.
    ahead
        The periods to forecast.
    hide_below
        For publication: each count from 1 to ``hide_below - 1`` becomes that range before any is used.
    period
        What a line list's dates are grouped by: ``"week"``, the default, ``"month"`` or ``"day"``.
    absent
        Whether an area and period without a row has a ``"zero"`` or, by default, a ``"missing"`` count.
    suppressed
        As in `Model`.
    draws, chains, seed, progress
        As in `Model.fit`.
    """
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
    _check_sources(data, cases, population, expected, baseline, years, period, absent)
    limits.check("SUPPRESSED_RANGE", (hide_below or 1) - 1, "The number of counts to hide", "Hide fewer")
    read: list[str] = []
    area, time = find_column(data, area, "the area ids"), find_column(data, time, "the periods")
    graph, outlines = _graph_of(data, map, graph, area, map_id)
    if cases is None:
        panel = from_line_list(data, graph, area, time, period, as_of, read)
    else:
        cases = find_column(data, cases, "the cases")
        panel = from_counts(data, graph, (area, time, cases), as_of, absent, suppressed, read)
    if hide_below is not None:
        panel = panel.hiding(hide_below)
    _check_periods(panel)

    sizes = {
        role: _sizes(panel, data, outlines, map_id or area, name, role, read)
        for role, name in (("population", population), ("expected", expected))
        if name is not None
    }
    if expected is not None:
        source = baselines.Baseline(f"The expected counts are those of column {quoted(expected)}.")
    elif years is not None:
        source = baselines.from_seasons(panel, sizes["population"], years, ahead)
    else:
        source = baselines.from_window(panel, sizes["population"], baseline, ahead)
    first, scope = _first_period(panel, source, window)
    if source.rates is not None:
        sizes["expected"] = sizes["population"] * source.rates[: panel.shape[0], None]

    # The order of a table that was sorted by its counts would give hidden ones away.
    leading = panel.cells[: 0 if panel.listed or hide_below else None]
    names = {"area": area, "time": time, "cases": cases or "cases"}
    model = _model(panel, leading, first, names, sizes, quantile)
    # What the model says of reading its counts has been said of the user's own rows.
    own = [note for note in model.notes if not note.startswith("Read ") and note not in graph.notes]
    own = [note for note in own if expected is not None or not note.startswith("The expected counts sum")]
    own += filter(None, [source.caution])
    private = [*notes_of(data), *read]
    announce([*read, *own])
    model.notes = tuple(dict.fromkeys([*(_withheld(hide_below) or private), *graph.notes, *own]))
    fit = model.fit(draws=draws, chains=chains, seed=seed, progress=progress)
    return Surveillance(fit, threshold, fdr, source, scope, ahead, hide_below, tuple(private))


def _withheld(below: int | None) -> list[str]:
    if below is None:
        return []
    return [
        f"Counts from 1 to {below - 1} were replaced by that range before anything was computed. "
        "The notes on "
        "reading the data are left out, since they may quote a count or a case."
    ]


def _check_sources(
    data: object,
    cases: str | None,
    population: str | None,
    expected: str | None,
    baseline: object,
    years: int | None,
    period: str | None,
    absent: str | None,
) -> None:
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"The data must be a table, not a {type(data).__name__}. Read a file with bayesmap.read."
        )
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
    if cases is not None and period is not None:
        raise InputError(
            "period= (--period) groups a list of cases, but cases= (--cases) says that these are counts. "
            "Keep one."
        )
    if cases is None and absent is not None:
        raise InputError("absent= (--absent) is for counts. Name their column with cases= (--cases).")


def _graph_of(
    data: pd.DataFrame, areas: object, graph: Graph | None, area: str, map_id: str | None
) -> tuple[Graph, pd.DataFrame | None]:
    """The graph, and the map's table if it has one of its own."""
    if isinstance(areas, Graph):
        areas, graph = None, areas if graph is None else graph
    source = data if areas is None else areas
    drawn = hasattr(type(source), "geometry") and isinstance(source, pd.DataFrame)
    if not isinstance(graph, Graph | None) or (not drawn and (graph is None or areas is not None)):
        raise InputError(
            "Surveillance needs to know the neighbours. Give map= (--map) a GeoDataFrame, "
            "or graph= (--graph) a Graph."
        )
    if graph is None:
        graph = Graph.from_polygons(source, id=map_id or area)
    return graph, areas if isinstance(areas, pd.DataFrame) else None


def _check_periods(panel: Panel) -> None:
    n_periods = panel.shape[0]
    if n_periods < _LEAST_PERIODS:
        raise InputError(
            f"Up to {panel.label(n_periods - 1)} the data have {counted(n_periods, 'period')}, "
            "but surveillance needs "
            f"at least {_LEAST_PERIODS}. Add earlier periods; for one map of risk, "
            "use a Model (bayesmap fit)."
        )
    if panel.counts.missing[-1].all():
        raise InputError(
            f"No area has a count for {panel.label(n_periods - 1)}, so there is nothing to judge. "
            "Add the counts, or give an earlier period with as_of= (--as-of)."
        )


def _sizes(
    panel: Panel,
    data: pd.DataFrame,
    outlines: pd.DataFrame | None,
    ids: str,
    name: str,
    role: str,
    notes: list[str],
) -> np.ndarray:
    """The populations or expected counts, from the data or from the map."""
    what = "the population" if role == "population" else "the expected counts"
    in_data = folded(name) in [folded(column) for column in data.columns]
    in_map = outlines is not None and folded(name) in [folded(column) for column in outlines.columns]
    if outlines is not None and in_map and (panel.listed or not in_data):
        sizes = panel.by_area(
            outlines, find_column(outlines, ids, "the ids"), find_column(outlines, name, what), notes
        )
    else:
        sizes = panel.spread(data[find_column(data, name, what)], notes)
    panel.check_sizes(sizes, name)
    return sizes


def _first_period(panel: Panel, source: baselines.Baseline, window: int | None) -> tuple[int, str]:
    """The first period to fit, and a sentence that says which are fitted."""
    n_periods = panel.shape[0]
    without = 0 if source.rates is None else int(np.isnan(source.rates[:n_periods]).sum())
    first, last = max(without, n_periods - (window or n_periods)), panel.label(n_periods - 1)
    if n_periods - first < _LEAST_PERIODS:
        raise InputError(
            f"Only {counted(n_periods - first, 'period')} can be compared with an earlier year, "
            "but surveillance "
            f"needs {_LEAST_PERIODS}. Add earlier periods, or give baseline= (--baseline)."
        )
    if not first:
        return 0, f"The model is fitted to all {n_periods:,} periods, {panel.label(0)} to {last}."
    reason = "have no earlier year" if first == without else "lie before the window"
    return first, (
        f"The model is fitted to only the latest {n_periods - first:,} of {n_periods:,} periods, "
        f"{panel.label(first)} to {last}. The others {reason}, and serve at most as a baseline."
    )


def _labels(panel: Panel, column: str) -> pd.Index:
    """The periods, spelt so that the model reads them back: in a column called "week", 2020-01 is a week."""
    labels = panel.calendar.labels(0, panel.shape[0])
    if panel.calendar.unit == "month":
        named = pd.Series(labels, name=column)
        if read_periods(named, Rows(named), []).periods[0].kind != "month":
            return labels.str.replace("-", "-M")
    return labels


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
        "time": _labels(panel, names["time"])[cells // n_areas],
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
        return outbreak_model(table, panel.graph, quantile=quantile, **names)
