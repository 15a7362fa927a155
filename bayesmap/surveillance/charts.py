"""Counts against their usual range, as the shapes of a small chart."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

LEFT, RIGHT, TOP, BOTTOM = 46, 634, 8, 158


@dataclass(frozen=True)
class Chart:
    """In a drawing of 640 by 180 units."""

    band: str
    #: The left, the width, the tops of the count's two ends, whether it is raised, and a label.
    bars: list[tuple[float, float, float, float, bool, str]]
    levels: list[tuple[float, str]]
    times: list[tuple[float, str, str]]


def chart(course: pd.DataFrame, most: float | None = None, power: float = 1) -> Chart:
    """From a row for each ``period``, with its count's ``low`` and ``high``, ``lower``, ``upper`` and ``raised``.

    Heights go with this `power` of the counts, up to the `most` that is shown.
    """
    figures = course[["low", "high", "lower", "upper"]].to_numpy(dtype=float)
    # A usual range can dwarf the counts, and is then cut off.
    counted, usual = (np.nan_to_num(figures[:, end]).max() for end in (1, 3))
    most, step = most or 1.05 * max(counted, min(usual, 2.5 * counted), 4), (RIGHT - LEFT) / len(course)
    heights = (BOTTOM - (BOTTOM - TOP) * (figures / most).clip(max=1) ** power).round(1)
    lefts, band, bars = (LEFT + step * np.arange(len(course))).round(1), [], []
    for left, (low, high, lower, upper), own, row in zip(
        lefts, heights, figures, course.itertuples(), strict=True
    ):
        if not np.isnan(upper):
            band.append(f"M{left} {lower}V{upper}h{step + 0.1:.1f}V{lower}z")
        if not np.isnan(low):
            count = " to ".join(dict.fromkeys(f"{end:,.0f}" for end in own[:2]))
            bars.append(
                (
                    round(left + 0.15 * step, 1),
                    round(0.7 * step, 1),
                    low,
                    high,
                    bool(row.raised),
                    f"{row.period}: {count}",
                )
            )
    ticks = np.array(MaxNLocator(4, integer=True, steps=[1, 2, 5]).tick_values(0, most))
    if power < 1:  # The counts lie low on such a scale, and need levels of their own.
        ticks = np.union1d(ticks, np.floor(ticks[ticks > 0][0] / np.array([5, 20])))
    levels = [
        (round(BOTTOM - (BOTTOM - TOP) * (tick / most) ** power, 1), f"{tick:,.0f}")
        for tick in ticks
        if 0 <= tick <= most
    ]
    periods, middle = course["period"].tolist(), len(course) // 2
    times = [
        (LEFT, periods[0], "start"),
        (lefts[middle] + step / 2, periods[middle], "middle"),
        (RIGHT, periods[-1], "end"),
    ]
    return Chart("".join(band), bars, levels, times[:: 1 if len(course) > 2 else 2])
