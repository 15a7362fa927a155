"""The report's charts over time. The overall one is drawn here, so that it shows where scripts do not run."""

import numpy as np
import pandas as pd

from bayesmap.data.labels import natural
from bayesmap.report.content import Content
from bayesmap.report.measure import Measure
from bayesmap.report.rows import layer_columns, layer_text, period_names

_TICKS = 4
#: An axis ends at one of these times a power of ten.
_TOPS = (1, 1.2, 1.6, 2, 3, 4, 6, 8, 10)


def overall_chart(content: Content) -> dict[str, object]:
    """The values for the template, with a chart for each disease."""
    names = period_names(content.model)
    overall = {name: _chart(trend, content.measure) for name, trend in content.trends.items()}
    by_area = content.model.area is not None
    return {"periods": len(names), "ticks": period_ticks(names), "overall": overall, "by_area": by_area}


def period_ticks(names: list[str], most: int = _TICKS) -> list[tuple[float, str]]:
    """Some of the periods, each with its place in per cent. Years are short, so more of them fit."""
    step = -(-len(names) // (most * 3 // 2 if max(map(len, names)) <= 4 else most))
    return [(100 * (code + 0.5) / len(names), names[code]) for code in range(step // 2, len(names), step)]


def axis_data(measure: Measure, n_periods: int) -> dict[str, object]:
    """What the script needs to draw the axes of an area's chart."""
    return {"periods": n_periods, "tops": _TOPS, "centre": measure.centre, "isRatio": measure.is_ratio}


def _chart(trend: pd.DataFrame, measure: Measure) -> dict[str, object]:
    """A period is 1 wide, and heights are percentages down from the top."""
    shown = trend.reset_index(drop=True)[["lower", "median", "upper", "smr"]]
    bottom, top = _axis(shown, measure)
    heights = 100 - 100 * (shown - bottom) / (top - bottom)

    def points(run: pd.Series) -> list[str]:
        places = run.index + 0.5 if len(run) > 1 else run.index[0] + np.array([0.3, 0.7])
        return [f"{x:g} {y:.1f}" for x, y in zip(places, np.resize(run, len(places)), strict=True)]

    known = heights["median"].notna()
    runs = [run for _, run in heights[known].groupby((~known).cumsum())]
    return {
        "band": "".join(f"M{' '.join(points(run['upper']) + points(run['lower'])[::-1])}z" for run in runs),
        "line": "".join(f"M{' '.join(points(run['median']))}" for run in runs),
        "dots": "".join(f"M{code + 0.5:g} {y:.1f}h0" for code, y in heights["smr"].dropna().items()),
        "one": f"M0 {100 - 100 * (measure.centre - bottom) / (top - bottom):.1f}h{len(trend)}",
        "labels": [f"{bottom + (top - bottom) * share:.10g}" for share in (1, 0.5, 0)],
    }


def _axis(shown: pd.DataFrame, measure: Measure) -> tuple[float, float]:
    """Round ends that hold the figures and the overall level. An axis of ratios starts at zero."""
    lowest, highest = min(shown.min().min(), measure.centre), max(shown.max().max(), measure.centre)
    if measure.is_ratio:
        power = 10 ** np.floor(np.log10(highest))
        return 0.0, next(step * power for step in _TOPS if step * power >= highest)
    step = 10 ** np.floor(np.log10((highest - lowest) / 2))
    return step * np.floor(lowest / step), step * np.ceil(highest / step)


def area_series(content: Content) -> dict[str, object]:
    """Which rows make each area's trend. The script takes their figures from the table."""
    model, risk = content.model, content.risk
    if (areas := model.setting.areas) is None or (periods := model.setting.periods) is None:
        return {}
    strata = [layer_text(model, risk, column) for column in layer_columns(model) if column != model.time]
    keys = pd.DataFrame(dict(enumerate([areas.codes[risk.index], *strata])))
    series = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    names = [
        ", ".join(filter(None, [content.names[row], *(texts[row] for texts in strata)]))
        for row in np.unique(series, return_index=True)[1]
    ]
    return {
        "names": names,
        "order": sorted(range(len(names)), key=lambda each: natural(names[each])),
        "seriesOfRow": series.tolist(),
        "periodOfRow": periods.codes[risk.index].tolist(),
        "first": int(series[np.argmax(risk["mean"].to_numpy())]),
        **axis_data(content.measure, len(periods.axis)),
    }
