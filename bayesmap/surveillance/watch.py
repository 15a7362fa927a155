"""Alarms that are rare in quiet periods, as tables that explain them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.errors import counted
from bayesmap.surveillance import explaining
from bayesmap.surveillance.delays.arrival import PROMPT
from bayesmap.surveillance.detection.detector import Detector
from bayesmap.surveillance.detection.evidence import Sums, Windows
from bayesmap.surveillance.detection.quiet import QuietScores
from bayesmap.surveillance.detection.signals import Signal, signals_in, summed, wave
from bayesmap.surveillance.detection.zones import LARGE_MAP
from bayesmap.surveillance.panel import Panel
from bayesmap.surveillance.tables import ALARM_COLUMNS, DELAY_COLUMNS, FIGURES, SIGNAL_COLUMNS
from bayesmap.threads import unlocked_property

#: The simulation has about this many quiet periods with an alarm, within these numbers of periods.
_ALARMED, _SIMULATIONS = 150, (2_000, 30_000)
#: Usual totals are alike within about this factor.
_ALIKE = 5
#: From this factor on, an alarm says that the map is not at its usual level.
_OTHER_LEVEL = 1.5


@dataclass(frozen=True, eq=False)
class Watch:
    """A detector with its dial set. Periods are codes of the detector's panel."""

    detector: Detector
    share: float  #: of quiet periods that may raise an alarm
    #: The cells, as (period, area), in which a second rule allows an alarm; None for all.
    allowed: np.ndarray | None = None
    _quiet: dict[int, QuietScores] = field(default_factory=dict)
    _signals: dict[int, list[Signal]] = field(default_factory=dict, init=False)
    _detectors: dict[int, Detector] = field(default_factory=dict, init=False)

    @property
    def panel(self) -> Panel:
        return self.detector.panel

    @property
    def latest(self) -> int:
        return self.panel.shape[0] - 1

    @property
    def false_alarms(self) -> float:
        return round(self.share * self.panel.year_length, 6)

    @property
    def is_delayed(self) -> bool:
        return self.detector.arrival.is_late

    def _as_of(self, period: int) -> Detector:
        """Each period is judged on what had been reported in it."""
        if period not in self._detectors:
            self._detectors[period] = self.detector.as_of(period)
        return self._detectors[period]

    def _windows(self, period: int) -> Windows:
        return self._as_of(period).windows(np.array([period]))

    def first_fresh(self, period: int) -> int:
        """The first period whose cases are news in this one."""
        return max(period - self.detector.arrival.fresh, 0)

    def quiet(self, period: int) -> QuietScores:
        """Periods whose usual totals are alike share one simulation."""
        usual = self.detector.eventual
        step = round(np.log((usual[period].sum() + 1) / (usual[self.latest].sum() + 1)) / np.log(_ALIKE))
        if step not in self._quiet:
            wanted = _ALARMED / self.share / (2 if step or len(self.panel.graph) > LARGE_MAP else 1)
            totals = np.log(usual[: self.latest + 1].sum(axis=1) + 1)
            like = int(abs(totals - totals[-1] - step * np.log(_ALIKE)).argmin()) if step else self.latest
            self._quiet[step] = self._as_of(like).quiet(like, int(np.clip(wanted, *_SIMULATIONS)))
        return self._quiet[step]

    def signals(self, period: int) -> list[Signal]:
        if period not in self._signals:
            found = signals_in(self._as_of(period), self.quiet(period), period, self.share)
            if self.allowed is not None:
                found = [
                    replace(each, listed=each.listed[self.allowed[period, each.listed]]) for each in found
                ]
            self._signals[period] = [each for each in found if len(each.listed)]
        return self._signals[period]

    def _earlier(self, signal: Signal) -> Signal | None:
        """The signal of the period before that this one carries on."""
        for other in self.signals(signal.last - 1) if signal.last else ():
            if (other.scale == "total") == (signal.scale == "total") and np.isin(
                other.areas, signal.areas
            ).any():
                return other
        return None

    def since(self, signal: Signal) -> int:
        first, earlier = signal.first, self._earlier(signal)
        while earlier is not None:
            first, earlier = min(first, earlier.first), self._earlier(earlier)
        return first

    def _seen(
        self, first: int, last: int, areas: np.ndarray, as_of: int | None = None
    ) -> tuple[float, float]:
        counts = self._as_of(last if as_of is None else as_of).panel.counts
        low, high = (float(np.nansum(end[first : last + 1, areas])) for end in (counts.low, counts.high))
        return low, high

    def _row(self, signal: Signal) -> dict[str, Any]:
        panel, (low, high) = self.panel, self._seen(signal.first, signal.last, signal.areas)
        named = (
            signal.listed
            if signal.scale == "total"
            else [*signal.listed, *np.setdiff1d(signal.areas, signal.listed)]
        )
        row: dict[str, Any] = {
            "period": panel.label(signal.last),
            "scale": signal.scale,
            "state": "new" if self._earlier(signal) is None else "continuing",
            "since": panel.label(self.since(signal)),
            "start": panel.label(signal.first),
            "n_areas": len(named),
            "areas": "; ".join(panel.names[area] for area in named),
            "observed": low if low == high else None,
            "suppressed": None if low == high else f"{low:.0f} to {high:.0f}",
            **_figures(signal.forecast, low, high),
            "quiet_chance": signal.chance,
        }
        span, compared = (
            self._span(signal.first, signal.last),
            " by now" * self.is_delayed + self._compared_with(signal),
        )
        figures = explaining.figures_in_words(row, explaining.cases_in_words(low, high), span, compared)
        least = 1 / (len(self.quiet(signal.last).total) + 1)
        rarity = explaining.rarity_in_words(signal.chance, least, panel.unit, panel.year_length)
        return row | {"explanation": f"{figures} {rarity}"}

    def _span(self, first: int, last: int) -> str:
        several = f"the {counted(last + 1 - first, self.panel.unit)} to " * (last > first)
        return f"{'so far ' * self.is_delayed}in {several}{self.panel.label(last)}"

    def _compared_with(self, signal: Signal) -> str:
        """What a usual range allows for, where a reader would not assume it."""
        if signal.scale == "total":
            return (
                self._for_season if signal.against == "season" else f", given the {self.panel.unit}s before"
            )
        level = self._windows(signal.last).track.level[0, -1]
        return ", given the level of the whole map" * bool(abs(np.log(level)) > np.log(_OTHER_LEVEL))

    @property
    def _for_season(self) -> str:
        return " at this time of year" * self.detector.shape.season

    def signal_table(self, period: int) -> pd.DataFrame:
        rows = [self._row(each) for each in self.signals(period)]
        return pd.DataFrame(rows, columns=SIGNAL_COLUMNS).astype({"observed": "Int64"})

    def alarm_table(self, period: int) -> pd.DataFrame:
        """A row for each area that is listed, by its place in the graph, with its own figures for the fresh periods."""
        windows, first, rows = self._windows(period), self.first_fresh(period), {}
        # An area's own alarm says more of it than the total's does.
        for signal in sorted(self.signals(period), key=lambda each: each.scale == "total"):
            row = self._row(signal)
            is_total = signal.scale == "total"
            forecasts = (
                windows.areas_by_season(given_map=False).at((0, 0))
                if is_total
                else windows.areas.at((0, windows.fresh))
            )
            row["explanation"] = f"{explaining.place_of(row)}: {row['explanation']}"
            for area in signal.listed:
                if area not in rows:
                    low, high = self._seen(first, period, area)
                    so_far = int(low) if low == high else f"{low:.0f} to {high:.0f}"
                    own = {"start": self.panel.label(first), "reported": so_far}
                    rows[area] = row | own | _figures(forecasts.at(area), low, high)
        columns = ALARM_COLUMNS + DELAY_COLUMNS * self.is_delayed
        return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), dtype=int), columns=columns)

    @unlocked_property
    def total(self) -> tuple[float, float, float, float]:
        """The least and the most cases that the fresh periods can have, and the ends of their usual range."""
        windows = self._windows(self.latest)
        lower, _, upper = windows.total_by_season.at((0, windows.fresh)).usual_range()
        return (
            *self._seen(self.first_fresh(self.latest), self.latest, np.arange(self.panel.shape[1])),
            lower,
            upper,
        )

    @unlocked_property
    def ahead_of_wave(self) -> list[str] | None:
        """None unless the latest period lies in a seasonal wave whose height has no part in an alarm."""
        is_high = self.total[0] > self.total[3]
        if any(each.scale == "total" or is_high for each in self.signals(self.latest)):
            return None
        areas = wave(self.detector)
        return None if areas is None else [self.panel.names[area] for area in areas]

    @property
    def caution(self) -> str:
        """For an alarm of the total, from a baseline that has had to do without a season."""
        is_blind = (
            self.detector.usual.model is not None
            and not self.detector.shape.season
            and self.panel.year_length > 2
        )
        if is_blind and any(each.scale == "total" for each in self.signals(self.latest)):
            return "With under two years of history, the rise of the total cannot be told from an ordinary season."
        return ""

    @property
    def overview(self) -> str:
        """The latest total in a sentence."""
        low, high, lower, upper = self.total
        cases, usual = explaining.cases_in_words(low, high), explaining.usual_in_words(lower, upper)
        span, usual = (
            self._span(self.first_fresh(self.latest), self.latest),
            usual + " by now" * self.is_delayed,
        )
        if self.ahead_of_wave is not None:
            cases += f" {span}" * self.is_delayed
            return explaining.wave_in_words(cases, usual, low <= upper, self.ahead_of_wave)
        where = "The areas with a count have" if self.panel.counts.missing[-1].any() else "The whole map has"
        return f"{where} {cases} {span}, where {usual}{self._for_season}."

    def course(self, signal: Signal | None, length: int) -> pd.DataFrame:
        """The latest periods' counts and usual ranges, for a signal's areas or else for the whole map."""
        periods, detector = np.arange(self.latest + 1)[-length:], self.detector
        detector = replace(detector, arrival=PROMPT) if self.is_delayed else detector
        if signal is None or signal.scale == "total":
            areas, sums = np.arange(self.panel.shape[1]), detector.windows(periods).total_by_season
            forecasts = [sums.at((place, 0)) for place in range(len(periods))]
        else:  # The usual range is not to follow the outbreak up.
            areas, outbreaks = signal.areas, detector.outbreaks.copy()
            outbreaks[signal.first :, areas] = True
            sums = replace(detector, outbreaks=outbreaks).windows(periods).areas
            forecasts = [summed(detector, sums.at((place, 0)), areas) for place in range(len(periods))]
        table = pd.DataFrame([each.usual_range() for each in forecasts], columns=["lower", "usual", "upper"])
        table[["low", "high"]] = [self._seen(period, period, areas, self.latest) for period in periods]
        table[self.panel.counts.missing[periods][:, areas].all(axis=1)] = np.nan
        raised = periods >= (np.inf if signal is None else self.since(signal))
        return table.assign(period=[self.panel.label(each) for each in periods], raised=raised)


def _figures(forecast: Sums, low: float, high: float) -> dict[str, float]:
    lower, middle, upper = forecast.usual_range()
    excess = round(float(np.clip(forecast.counts, low, high))) - middle
    return dict(
        zip(FIGURES, map(int, (middle, lower, upper, excess, low - upper, high - lower)), strict=True)
    )
