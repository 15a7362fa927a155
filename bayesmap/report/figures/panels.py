"""Figures of a panel: maps over time, trends, and the parts of the risk."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmap.errors import InputError, counted
from bayesmap.report import scales, wording
from bayesmap.report.content import Content
from bayesmap.report.figures.maps import INK, Outlines, add_colour_bar, colouring, mapped, set_title
from bayesmap.report.measure import measure_of
from bayesmap.report.publishing.estimates import Estimates
from bayesmap.report.rows import Count, has_outlines, key_text, period_names
from bayesmap.results import trends
from bayesmap.results.diseases.levels import Where, diseases_of, picked
from bayesmap.results.protocol import AreaFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MOST_MAPS = 36
_MOST_NAMED_AREAS = 25
_MOST_BANDS, _MOST_ROWS = 4, 8
_BLUE, _ORANGE = "#14507a", "#b35806"


def plot_maps(
    fit: AreaFit,
    column: str = "mean",
    *,
    periods: Sequence[object] | None = None,
    threshold: float | None = None,
    where: Mapping[str, object] | None = None,
    breaks: int | Sequence[float] | None = None,
    colours: str | Sequence[str] | None = None,
    overlay: Any = None,
) -> "Figure":
    """Map a column of `Fit.risk` for each period, on one scale.

    Parameters
    ----------
    column, threshold, breaks, colours, overlay
        As in `Fit.plot_map`.
    periods
        Those to show. By default all that have rows, or 36 evenly spaced ones, as the title then says.
    where
        Picks a stratum, as in ``{"sex": "female"}``. Unless it picks a disease, each disease gets its own maps,
        by default of the latest period.
    """
    model, diseases, where = fit.model, diseases_of(fit.model), dict(where or {})
    by_disease: list[dict[str, object]] = (
        [{}]
        if diseases is None or diseases.column in where
        else [{diseases.column: each} for each in diseases.values]
    )
    if not by_disease[0] or periods is not None:
        trends.periods_of(model)
    elif model.setting.periods is not None:
        where.setdefault(str(model.time), period_names(model)[-1])
    outlines, content = Outlines(model, overlay), Content(fit, model.threshold(threshold))
    scale, description = colouring(content, column)
    parts = [description, *key_text(pd.Series(list(where.values()), dtype=object))]
    if periods is None and not by_disease[0]:
        present = np.unique(trends.periods_of(model).codes)
        spaced = np.unique(np.linspace(0, len(present) - 1, _MOST_MAPS).round().astype(int))
        periods = [period_names(model)[code] for code in present[spaced]]
        parts += [f"{len(spaced)} of {counted(len(present), 'period')}"] * (len(spaced) < len(present))
    elif periods is not None and not len(periods := [periods] if np.ndim(periods) == 0 else periods):  # type: ignore[arg-type]
        raise InputError("Name at least one period, or leave periods= out.")
    by_period = (
        [{}]
        if periods is None
        else [{str(model.time): name} for name in key_text(pd.Series(list(periods), dtype=object))]
    )
    maps = [
        (
            ", ".join(key_text(pd.Series(list(pick.values()), dtype=object))),
            *mapped(content, column, where | pick),
        )
        for pick in (disease | period for disease in by_disease for period in by_period)
    ]
    centre = Estimates.of(fit, content.risk, column, threshold).centre
    scale = scale.restyled([values for _, values, _ in maps], centre, breaks, colours)
    return small_multiples(outlines, maps, scale, ", ".join(parts), content.caution)


def small_multiples(
    outlines: Outlines,
    maps: Sequence[tuple[str, np.ndarray, np.ndarray]],
    scale: scales.Scale,
    title: str,
    caution: str,
) -> "Figure":
    """Maps with one legend. Each is its name, its values and its kinds of count."""
    from matplotlib import pyplot

    shape = outlines.shape
    n_rows = -(-len(maps) // int(np.ceil(np.sqrt(2 * len(maps) * shape))))
    n_columns = -(-len(maps) // n_rows)
    side = min(11 / n_columns, 4 / shape, 6.0)
    width, height = max(side * n_columns, 6.0), n_rows * (side * shape + 0.25)
    figure = pyplot.figure(figsize=(width, height + 1.2), layout="constrained")
    cells, keys = figure.add_gridspec(n_rows, n_columns), dict[object, Any]()
    for place, (name, values, kinds) in enumerate(maps):
        ax = figure.add_subplot(cells[place])
        keys |= {key.get_label(): key for key in outlines.paint(ax, values, kinds, scale, min(side / 4, 1))}
        ax.set_title(name, fontsize="medium", parse_math=False, pad=3)
    add_colour_bar(ax, scale, under=list(figure.axes))
    if keys:
        figure.legend(handles=list(keys.values()), loc="outside lower center", ncols=3, frameon=False)
    _set_heading(figure, title, caution)
    return figure


def plot_trend(
    fit: AreaFit,
    area: object = None,
    *,
    forecast: trends.Ahead | None = None,
    level: float = 0.95,
    where: Where = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the relative risk over time: its median, its band and the raw ratios.

    Parameters
    ----------
    area
        An id or a name. By default all the rows with a count, weighted by their expected counts.
    forecast
        Periods to come, as in `Fit.forecast`. A band far above all else runs off the top.
    level
        The band's probability.
    where
        Picks among several diseases, as in ``{"disease": "lung"}``. By default each has a line.
    ax
        The axes to draw on. By default a new figure is made.
    """
    from matplotlib import pyplot

    model, table = fit.model, fit.trend(area, forecast, level, where=where)
    ax = ax or pyplot.subplots(figsize=(8, 4), layout="constrained")[1]
    diseases, codes = diseases_of(model), picked(model, where)
    names = [] if diseases is None else [diseases.titles[code] for code in codes]
    if len(codes) > 1:
        _draw_diseases(ax, fit, table, names)
    else:
        _draw_trend(ax, fit, table, level)
    name = "All areas"
    if area is not None and model.setting.areas is not None:
        name = model.row_names[int(np.argmax(model.setting.areas.codes == trends.find_area(model, area)))]
    set_title(ax, ", ".join([name, *names * (len(names) == 1)]), wording.caution(fit.diagnose().status))
    return ax


def _draw_diseases(ax: "Axes", fit: AreaFit, table: pd.DataFrame, names: list[str]) -> None:
    """A line for each, with bands while they can still be told apart."""
    measure, length = measure_of(fit.model), len(table) // len(names)
    lines = []
    for place in range(len(names)):
        own, colour = table.iloc[place * length : (place + 1) * length], f"C{place % 10}"
        if len(names) <= _MOST_BANDS:
            ax.fill_between(range(length), own["lower"], own["upper"], color=colour, alpha=0.2, linewidth=0)
        lines += ax.plot(own["median"].to_numpy(), color=colour, linestyle=("-", "--", ":")[place // 10 % 3])
    if "forecast" in table:
        ax.axvspan(
            table["forecast"].to_numpy().argmax() - 0.5, length - 1, color=_ORANGE, alpha=0.08, linewidth=0
        )
    _finish_time_axes(ax, list(map(str, table.index[:length])), measure.name.capitalize(), measure.centre)
    legend = ax.legend(lines, names, frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    for text in legend.get_texts():
        text.set_parse_math(False)


def _draw_trend(ax: "Axes", fit: AreaFit, table: pd.DataFrame, level: float) -> None:
    model = fit.model
    ahead = table["forecast"] if "forecast" in table else pd.Series(False, table.index)
    band, share = table[trends.BAND], f"{100 * level:g}%"
    _draw_band(ax, band.mask(ahead, axis=0), _BLUE, f"Median and {share} interval")
    if ahead.any():
        _draw_band(ax, band.where(ahead, axis=0), _ORANGE, "Forecast")
    measure = measure_of(model)
    if table["smr"].notna().any():
        raw = "Observed / expected" if measure.is_ratio else "Observed"
        ax.plot(table["smr"].to_numpy(), "o", color=INK, fillstyle="none", ms=4, label=raw)
    if measure.is_ratio:
        shown = np.nanmax(np.r_[table["smr"], table["median"], table["upper"][~ahead]])
        ax.set_ylim(0, 1.05 * max(shown, min(table["upper"].max(), 2 * shown), 1))
    _finish_time_axes(
        ax,
        list(map(str, table.index)),
        "Relative risk" if measure.is_ratio else model.captions.axis(model.columns[model.response]),
        measure.centre,
    )
    ax.legend(frameon=False, fontsize="small")


def plot_components(fit: AreaFit, where: Where = None) -> "Figure":
    """Draw the factors by which the area, the period and the two together multiply the risk (or the odds).

    Each is a posterior median, and names its terms. Covariates and the intercept are in none. A quantile
    model's error counts as an interaction. Each disease, or each that `where` picks, has a row.
    """
    from matplotlib import pyplot

    diseases, codes = diseases_of(fit.model), picked(fit.model, where)
    if diseases is not None and len(codes) > _MOST_ROWS:
        raise InputError(
            f"A figure has room for {_MOST_ROWS} rows. "
            f"Pick some, as in where={ {diseases.column: diseases.names[:2]}!r}."
        )
    found = [trends.components(fit.posterior, disease=code) for code in codes]
    if not (width := max(map(len, found))):
        raise InputError("The model has no effect of the area or the period. Add one, such as rw1(year).")
    figure, axes = pyplot.subplots(
        len(found), width, figsize=(4.4 * width, 4.8 * len(found)), layout="constrained", squeeze=False
    )
    painters = {"spatial": _draw_spatial, "temporal": _draw_temporal, "interaction": _draw_interaction}
    for row, code, parts in zip(axes, codes, found, strict=True):
        for ax, (kind, part) in zip(row, parts.items(), strict=False):
            painters[kind](ax, fit, part.factors)
            heading = kind.capitalize() + ("" if diseases is None else f", {diseases.titles[code]}")
            ax.set_title(f"{heading}\n{' + '.join(part.terms)}", fontsize="medium", parse_math=False)
    title = f"Factors that multiply the {fit.model.family.scale_name}"
    if fit.model.family.continuous:
        title = f"What each part adds to {measure_of(fit.model).subject}"
    _set_heading(figure, title, wording.caution(fit.diagnose().status))
    return figure


def _draw_spatial(ax: "Axes", fit: AreaFit, factors: pd.DataFrame) -> None:
    if not has_outlines(fit.model):
        _draw_band(ax, factors.sort_values("median"), _BLUE, "")
        ax.axhline(measure_of(fit.model).no_effect, color=INK, linewidth=0.6, linestyle=":")
        ax.set(xticks=[], xlabel="Areas, from lowest to highest")
        return
    assert fit.model.setting.graph_order is not None
    order = fit.model.setting.graph_order
    values, scale = np.full(len(order), np.nan), measure_of(fit.model).effect_scale(factors["median"])
    values[order[factors.index]] = factors["median"]
    Outlines(fit.model).paint(ax, values, np.full(len(values), Count.OBSERVED), scale)
    add_colour_bar(ax, scale)


def _draw_temporal(ax: "Axes", fit: AreaFit, factors: pd.DataFrame) -> None:
    names = period_names(fit.model)
    _draw_band(ax, factors.reindex(range(len(names))), _BLUE, "")
    measure = measure_of(fit.model)
    if measure.is_ratio and factors["upper"].max() > 20 * factors["lower"].min():
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:g}")
    _finish_time_axes(ax, names, "Median and 95% interval", measure.no_effect, most=4)


def _draw_interaction(ax: "Axes", fit: AreaFit, factors: pd.DataFrame) -> None:
    from matplotlib.colors import to_rgba_array

    model, names, scale = (
        fit.model,
        period_names(fit.model),
        measure_of(fit.model).effect_scale(factors["median"]),
    )
    assert model.setting.areas is not None
    first_rows = np.unique(model.setting.areas.codes, return_index=True)[1]
    cells = factors["median"].reindex(range(len(first_rows) * len(names))).to_numpy().reshape(-1, len(names))
    colours = to_rgba_array([*scale.colours, scales.NO_VALUE])[scale.classes(cells)]
    # With more cells than pixels, the nearest alone would skip some.
    ax.imshow(colours, aspect="auto", interpolation="nearest" if max(cells.shape) < 300 else "hanning")
    if len(first_rows) <= _MOST_NAMED_AREAS:
        labels = np.array(model.row_names, dtype=object)[first_rows]
        ax.set_yticks(range(len(labels)), labels, fontsize="small", parse_math=False)
    else:
        ax.set(yticks=[], ylabel="Areas, in the order of the data")
    _label_periods(ax, names, most=4)
    add_colour_bar(ax, scale)


def _draw_band(ax: "Axes", band: pd.DataFrame, colour: str, label: str) -> None:
    """A period between two gaps has no line to lie on, so it gets a bar."""
    places, (lower, median, upper) = np.arange(len(band)), band[trends.BAND].to_numpy().T
    ax.fill_between(places, lower, upper, color=colour, alpha=0.2, linewidth=0)
    known = np.pad(~np.isnan(median), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    ax.vlines(places[alone], lower[alone], upper[alone], color=colour, alpha=0.2, linewidth=6)
    ax.plot(places, median, color=colour, label=label, marker="_", markevery=alone.tolist())


def _finish_time_axes(ax: "Axes", names: list[str], label: str, line: float, most: int = 7) -> None:
    ax.axhline(line, color=INK, linewidth=0.6, linestyle=":")
    ax.set_ylabel(label)
    ax.spines[["top", "right"]].set_visible(False)
    _label_periods(ax, names, most)


def _label_periods(ax: "Axes", names: list[str], most: int) -> None:
    step = -(-len(names) // (most if max(map(len, names)) > 4 else most + 3))
    ax.set_xticks(range(0, len(names), step), names[::step], parse_math=False)


def _set_heading(figure: "Figure", title: str, caution: str) -> None:
    style: dict[str, Any] = {"color": "#a3261b"} if caution else {}
    figure.suptitle("\n".join(filter(None, [title, caution])), parse_math=False, **style)
