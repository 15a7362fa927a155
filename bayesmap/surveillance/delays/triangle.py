"""The reporting triangle, and its model (Bastos and others 2019)."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.data.counts import Counts
from bayesmap.errors import DataWarning, InputError, counted
from bayesmap.fitting.model import Model
from bayesmap.intake.steps import Prepared
from bayesmap.surveillance.delays.filling import with_stand_ins
from bayesmap.surveillance.panel import Panel
from bayesmap.terms.priors import PC, Fixed, HalfNormal, Normal, Prior, Uniform

#: The default ``max_delay`` covers this share of the cases, and is at most so many periods.
_COVERED, _LONGEST = 0.99, {"day": 28, "week": 20}
_LONGEST_OTHERWISE = 12
#: The periods that are fitted, unless long delays need more. They are up to doubled to hold so many cases.
_WINDOW, _LEAST_CASES = 40, 100
#: From this share on, the cases that come later than ``max_delay`` get a caution, and not only a note.
_MANY_LATE = 0.05
_MANY_REPORTS = 5
#: The least sd of an area's own course, since one that is learnt from quiet periods would smooth an outbreak away,
#: and its correlation from one week or longer period to the next.
_LEAST_COURSE, _PERSISTENCE = 0.4, 0.8
_DRIFT = "ar1_delay_ar1_period"


@dataclass(frozen=True, eq=False)
class Triangle:
    """The latest periods of a panel. The counts are (period, area, delay), and missing where none is known."""

    panel: Panel
    counts: Counts
    n_late: int  #: the cases of all periods that came after the longest delay
    late_share: float  #: their share, in the periods that are old enough to have any

    @classmethod
    def of(cls, panel: Panel, max_delay: int | None) -> "Triangle":
        assert panel.reports is not None
        reports, (n_periods, n_areas) = with_stand_ins(panel.reports, panel.counts), panel.shape
        if not len(reports.low):
            raise InputError(
                f"No case had been reported by {reports.as_of}, so nothing shows how late reports come. Check the "
                "file, and as_of= (--as-of)."
            )
        cases = (reports.low + reports.high) / 2
        if max_delay is None:
            shares = np.bincount(reports.delays, cases).cumsum() / cases.sum()
            max_delay = int(
                np.clip(np.argmax(shares >= _COVERED), 1, _LONGEST.get(panel.unit, _LONGEST_OTHERWISE))
            )
        longest = min(max_delay, n_periods - 1)
        length, backwards = (
            max(_WINDOW, 2 * longest + 14),
            np.bincount(n_periods - 1 - reports.periods, cases),
        )
        needed = np.searchsorted(backwards.cumsum(), _LEAST_CASES) + 1
        length = min(int(np.clip(needed, length, 2 * length)), n_periods)
        subject, cure = (
            "The number of periods times areas times delays",
            "Give a shorter max_delay= (--max-delay)",
        )
        limits.check("TRIANGLE", length * n_areas * (longest + 1), subject, f"{cure}, use longer periods")

        first, is_late = n_periods - length, reports.delays > longest
        kept = reports.where((reports.periods >= first) & ~is_late)
        ends = np.zeros((2, length, n_areas, longest + 1))
        ends[:, kept.periods - first, kept.areas, kept.delays] = kept.low, kept.high
        # A file that begins with the reports of some date says nothing of those before it.
        arrivals, begun = first + _arrivals(length, longest), (reports.periods + reports.delays).min()
        ends = np.where(((arrivals < begun) | (arrivals >= n_periods))[:, None], np.nan, ends)
        old = cases[reports.periods < n_periods - 1 - longest].sum()
        n_late = int(reports.low[is_late].sum())
        return cls(panel.spanning(first, n_periods), Counts(*ends), n_late, n_late / max(old, 1))

    @property
    def max_delay(self) -> int:
        return self.counts.low.shape[2] - 1

    @property
    def to_come(self) -> np.ndarray:
        """Which periods and delays have not been reported yet."""
        return _arrivals(self.panel.shape[0], self.max_delay) >= self.panel.shape[0]

    def rows(self, period: int) -> np.ndarray:
        """The model's rows for a period, as (area, delay)."""
        size = self.counts.low[0].size
        return (period * size + np.arange(size)).reshape(self.counts.low.shape[1:])

    @property
    def notes(self) -> list[str]:
        late = (
            f"{counted(self.n_late, 'case')} came more than {counted(self.max_delay, self.panel.unit)} late. Such "
            "cases are in the counts, but no more of them are foreseen. max_delay= (--max-delay) sets that limit."
        )
        return [late] * bool(self.n_late)

    @property
    def cautions(self) -> list[str]:
        n_periods, unit = self.panel.shape[0], self.panel.unit
        late = (
            f"About {self.late_share:.0%} of the cases come more than {counted(self.max_delay, unit)} late, so the "
            "eventual totals may be higher by as much. Give a longer max_delay= (--max-delay)."
        )
        short = (
            f"The data cover only {counted(n_periods, unit)}, which is too few to show how late reports can come. "
            "The eventual totals may be well above the nowcast."
        )
        found = (late, self.late_share >= _MANY_LATE), (short, n_periods < 2 * self.max_delay + 2)
        return [text for text, holds in found if holds] + self._silence()

    def _silence(self) -> list[str]:
        """For latest periods without any report, where the four like ones before them had many."""
        panel, arrivals = self.panel, _arrivals(self.panel.shape[0], self.max_delay)
        reported = np.bincount(arrivals.ravel(), np.nansum(self.counts.high, axis=1).ravel())[
            : panel.shape[0]
        ]
        first = len(np.trim_zeros(reported, "b"))
        # A day may be quiet for being a Sunday, so it is held against earlier Sundays.
        step = 7 if panel.unit == "day" else 1
        earlier = [reported[code::-step][1:5] for code in range(first, min(first + step, len(reported)))]
        if not any(len(each) and each.min() >= _MANY_REPORTS for each in earlier):
            return []
        return [
            f"No report has come since {panel.label(first - 1)}, though many usually do. If the file ends there, the "
            "nowcast is too low and an alarm may be missed: correct as_of= (--as-of)."
        ]

    def model(self, drift: bool = True, given_totals: bool = False) -> Model:
        """A negative binomial model with a row for each period, area and delay.

        With `given_totals` it describes only how each count spreads over the delays, and so no outbreak can move it.
        """
        panel, counts = self.panel, self.counts
        (n_periods, n_areas), shape = panel.shape, counts.low.shape
        periods, areas, delays = (each.ravel() for each in np.indices(shape))
        sizes = np.full(shape, max(np.nanmean(counts.high), 1e-3))
        terms: dict[str, dict[str, Prior]] = {"rw1(delay)": {"rw1_delay_sigma": PC(2, 0.05)}}
        if given_totals:
            so_far = np.nansum(counts.low + counts.high, axis=2, keepdims=True) / 2
            sizes = np.broadcast_to(so_far.clip(1) / shape[2], shape)
            is_silent = (so_far == 0) | (np.arange(n_periods) == n_periods - 1)[:, None, None]
            if np.nansum(np.where(is_silent, 0, counts.high)):
                counts = Counts(*np.where(is_silent, np.nan, [counts.low, counts.high]))
            terms["iid(period)"] = {"iid_period_sigma": Fixed(2)}
        else:
            terms["rw2(period, slope=0.3)"] = {"rw2_period_sigma": PC(0.5 if drift else 2, 0.05)}
            terms["iid(period)"] = {}
        # Reports to come only move cases between delays, so the pace of reporting stays where it last was.
        # It cannot change in the last period or two either, or a holiday would pass for a lasting change.
        last_change = max(n_periods - (3 if panel.unit == "day" else 2), 1)
        columns = {"report": periods + delays, "pace": np.minimum(periods + delays, last_change)}
        if drift:
            terms |= _drift()
        if panel.unit == "day" and n_periods >= 14:
            columns |= {"weekday": periods % 7, "report_weekday": (periods + delays) % 7}
            terms["iid(report_weekday)"] = {"iid_report_weekday_sigma": PC(3, 0.05)}
            terms |= {} if given_totals else {"iid(weekday)": {}}
        if n_areas > 1:
            terms |= _by_area(panel, given_totals)
        cases = Counts(counts.low.ravel(), counts.high.ravel()).column
        table = pd.DataFrame({"id": pd.Index(panel.graph.ids)[areas], "period": periods + 1, "delay": delays})
        table = table.assign(**columns, cases=cases, expected=sizes.ravel())
        priors = {name: prior for own in terms.values() for name, prior in own.items()}
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            return Model(
                f"cases ~ {' + '.join(terms)}",
                Prepared(table),
                panel.graph,
                expected="expected",
                family="negative_binomial",
                priors={"Intercept": Normal(0, 3), **priors},
                area="id",
                time="period",
            )


def _arrivals(n_periods: int, max_delay: int) -> np.ndarray:
    """The period of the report, as (period, delay)."""
    return np.add.outer(np.arange(n_periods), np.arange(max_delay + 1))


def _drift() -> dict[str, dict[str, Prior]]:
    """The delays change from period to period, and reporting as a whole speeds up or slows down, for good or not."""
    return {
        "ar1(delay):ar1(period)": {
            f"{_DRIFT}_sigma": PC(0.8, 0.05),
            f"{_DRIFT}_rho": Fixed(0.8),
            f"{_DRIFT}_time_rho": Fixed(0.9),
        },
        "rw1(pace)": {"rw1_pace_sigma": PC(1, 0.05)},
        "ar1(report)": {"ar1_report_sigma": HalfNormal(0.25), "ar1_report_rho": Fixed(0.7)},
    }


def _by_area(panel: Panel, given_totals: bool) -> dict[str, dict[str, Prior]]:
    """Each area has its own delays, level and course, which are drawn towards the common ones."""
    terms: dict[str, dict[str, Prior]] = {"iid(id):ar1(delay)": {"iid_id_ar1_delay_rho": Fixed(0.8)}}
    if given_totals:
        return terms
    if panel.graph.n_links:
        terms["bym2(id)"] = {"bym2_id_sigma": PC(3, 0.05), "bym2_id_mixing": Fixed(0.5)}
    else:
        terms["iid(id)"] = {"iid_id_sigma": PC(3, 0.05)}
    persistence = Fixed(_PERSISTENCE ** (1 / 7 if panel.unit == "day" else 1))
    course: dict[str, Prior] = {
        "iid_id_ar1_period_sigma": Uniform(_LEAST_COURSE, 4),
        "iid_id_ar1_period_rho": persistence,
    }
    return terms | {"iid(id):ar1(period)": course}
