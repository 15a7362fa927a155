"""The pages of a replay, and of many series."""

from typing import TYPE_CHECKING

from bayesmap.data.counts import bounds_of
from bayesmap.report.page import render_page
from bayesmap.results.protocol import Section
from bayesmap.surveillance.charts import chart
from bayesmap.surveillance.explaining import with_places
from bayesmap.surveillance.tables import PlainPage, records

if TYPE_CHECKING:
    from bayesmap.surveillance.lists.replay import Replay
    from bayesmap.surveillance.lists.watchlist import Watchlist


def render_replay(replay: "Replay", title: str | None) -> bytes:
    periods = replay.periods()
    counts = bounds_of(
        periods["suppressed"].where(periods["observed"].isna(), periods["observed"].astype(str))
    )
    course = periods.rename(columns={"usual_lower": "lower", "usual_upper": "upper"})
    course = course.assign(low=counts.low, high=counts.high, raised=periods["n_signals"] > 0)
    by_period = [(period, with_places(own)) for period, own in replay.signals().groupby("period", sort=False)]
    values = {"replay": replay, "chart": chart(course), "signals": by_period, "by_reports": replay.by_reports}
    sections = [
        Section("replay", "What would have been raised", values),
        Section("notes", "Notes on the data", {"notes": replay.notes}),
    ]
    return render_page(
        PlainPage(), sections, title or f"Replay of {course['period'].iloc[0]} to {course['period'].iloc[-1]}"
    )


def render_watchlist(watchlist: "Watchlist", title: str | None) -> bytes:
    values = {
        "watchlist": watchlist,
        "signals": with_places(watchlist.signals()),
        "series": records(watchlist.series()),
    }
    return render_page(
        PlainPage(), [Section("watchlist", "Alarms in every series", values)], title or "Surveillance report"
    )
