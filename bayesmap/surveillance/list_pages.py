"""The pages of a replay, and of many series."""

from typing import TYPE_CHECKING

import pandas as pd

from bayesmap.data.counts import bounds_of
from bayesmap.report.page import render_page
from bayesmap.results.protocol import Section
from bayesmap.surveillance import explaining
from bayesmap.surveillance.charts import chart
from bayesmap.surveillance.tables import records

if TYPE_CHECKING:
    from bayesmap.surveillance.replay import Replay
    from bayesmap.surveillance.series import Watchlist


class _Page:
    """Its templates are in this folder. It shows no fit, so it has no caution on one."""

    caution = ""


def told(signals: pd.DataFrame) -> list[dict[str, object]]:
    return [each | {"place": explaining.place_of(each)} for each in records(signals)]


def render_replay(replay: "Replay", title: str | None) -> bytes:
    periods = replay.periods()
    counts = bounds_of(
        periods["suppressed"].where(periods["observed"].isna(), periods["observed"].astype(str))
    )
    course = periods.rename(columns={"usual_lower": "lower", "usual_upper": "upper"})
    course = course.assign(low=counts.low, high=counts.high, raised=periods["n_signals"] > 0)
    by_period = [(period, told(own)) for period, own in replay.signals().groupby("period", sort=False)]
    values = {"replay": replay, "chart": chart(course), "signals": by_period}
    sections = [
        Section("replay", "What would have been raised", values),
        Section("notes", "Notes on the data", {"notes": replay.notes}),
    ]
    return render_page(
        _Page(), sections, title or f"Replay of {course['period'].iloc[0]} to {course['period'].iloc[-1]}"
    )


def render_watchlist(watchlist: "Watchlist", title: str | None) -> bytes:
    values = {
        "watchlist": watchlist,
        "signals": told(watchlist.signals()),
        "series": records(watchlist.series()),
    }
    return render_page(
        _Page(), [Section("watchlist", "Alarms in every series", values)], title or "Surveillance report"
    )
