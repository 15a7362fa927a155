"""The counts of the periods to come, from simulated paths."""

import datetime
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.data.counts import Counts
from bayesmap.data.labels import label
from bayesmap.errors import InputError, counted, listing, quoted
from bayesmap.fitting.model import Model
from bayesmap.surveillance.delays.filling import drawn_within, rough_means
from bayesmap.surveillance.delays.incomplete import caution_if_incomplete
from bayesmap.surveillance.observed import Observed
from bayesmap.surveillance.outlook.dynamics import Dynamics
from bayesmap.surveillance.outlook.nowcasts import Nowcast
from bayesmap.surveillance.outlook.paths import Paths, ends, in_words, points
from bayesmap.threads import in_threads

#: The quantiles that the forecast hubs ask for.
HUB_LEVELS = (0.01, 0.025, *(round(0.05 * step, 2) for step in range(1, 20)), 0.975, 0.99)
#: There are as many paths as make about this many counts in a period, within these limits.
_COUNTS, _PATHS, _COUNTS_AT_A_TIME = 300_000, (500, 4000), 50_000
#: A period teaches the forecast once this share of its cases is usually in.
_SETTLED = 0.9
_SATURDAY = 5


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Paths):
    """The result of `bayesmap.forecast`. `draws` has the simulated paths."""

    means: np.ndarray  #: the Poisson means of the `draws`
    trends: np.ndarray  #: the same without each area's passing noise
    dynamics: Dynamics
    settled: int  #: the number of periods that are complete, or nearly so
    nowcast: Nowcast | None  #: from whose draws the paths start, if the dates of the reports are known
    #: The arguments of `quantiles` for the file that `write` makes.
    hub: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, observed: Observed, nowcast: Nowcast | None, ahead: int, seed: int) -> "Forecast":
        panel, (n_periods, n_areas) = observed.panel, observed.panel.shape
        number, counts, settled = int(np.clip(_COUNTS // n_areas, *_PATHS)), panel.counts, n_periods
        limits.check(
            "DRAW_BYTES",
            24 * number * ahead * n_areas,
            "The number of bytes that the forecast needs",
            "Look less far ahead",
        )
        if nowcast is not None:
            best = np.array([counts.low, counts.high])
            best[:, nowcast.first :] = points(nowcast.draws, 0.5)
            counts, recent = Counts(*best), nowcast.draws
            settled -= int(np.argmax(nowcast.delays()["arrived"].to_numpy() >= _SETTLED))
        elif counts.censored[-1].any() and not counts.missing[-1, ~counts.missing.all(axis=0)].any():
            last = Counts(counts.low[-1:], counts.high[-1:])
            recent = drawn_within(last, rough_means(counts)[-1:], _PATHS[0], np.random.default_rng([seed, 2]))
        else:
            recent = np.zeros((1, 0, n_areas))
        dynamics = Dynamics.learn(panel, counts, settled)

        def simulate(draws: np.ndarray) -> tuple[np.ndarray, ...]:
            rng = np.random.default_rng([seed, 3, draws[0]])
            return dynamics.simulate(recent[draws % len(recent)], ahead, draws, rng)

        parts = np.array_split(np.arange(number), min(-(-number * n_areas // _COUNTS_AT_A_TIME), number))
        draws, means, trends = map(np.concatenate, zip(*in_threads(simulate, parts), strict=True))
        return cls(observed, n_periods, draws, seed, means, trends, dynamics, settled, nowcast)

    @property
    def models(self) -> dict[str, Model | None]:
        """The regressions for the "total" and for the areas' "shares". One without a case to learn from is None."""
        return {
            "total": self.dynamics.total.model,
            "shares": self.dynamics.shares.model if self.dynamics.shares else None,
        }

    @property
    def ahead(self) -> int:
        return self.draws.shape[1]

    @property
    def status(self) -> str:
        """It is always approximate, and has not converged if its nowcast has not."""
        return "approximate" if self.nowcast is None or self.nowcast.converged else "not converged"

    @property
    def notes(self) -> tuple[str, ...]:
        return super().notes if self.nowcast is None else self.nowcast.notes

    @property
    def cautions(self) -> list[str]:
        """What to know before relying on it."""
        read = [] if self.hide_below else list(self.observed.reading.cautions)
        found = [caution_if_incomplete(self.panel), *read] if self.nowcast is None else self.nowcast.cautions
        return [each for each in (*found, *self.own_cautions) if each]

    @property
    def own_cautions(self) -> list[str]:
        """Those that concern the forecast alone."""
        blank = [self.panel.names[area] for area in np.flatnonzero(~self.dynamics.has_counts)]
        short = (
            f"The forecast has only {counted(self.settled, self.panel.unit)} to learn from, so it knows no season, "
            "and may well miss a turn."
        )
        without = (
            f"There is no count, and so no forecast, for {listing(blank)}. The total leaves such areas out."
        )
        silent = np.flatnonzero(self.dynamics.has_counts & self.panel.counts.missing[-1])
        stale = (
            f"The latest count is missing for {listing(self.panel.names[area] for area in silent)}, so the forecast "
            "there goes on from earlier ones, and its intervals are too narrow."
        )
        is_short = self.panel.year_length > 2 and not self.dynamics.shape.season
        found = (short, is_short), (without, blank), (stale, len(silent))
        return [text for text, holds in found if holds]

    def table(self, level: float = 0.95, cumulative: bool = False) -> pd.DataFrame:
        """For each area and period, the median count and its interval; if `cumulative`, of all periods up to it."""
        return self._table(self.draws, level, cumulative, self.by_area)

    def total(self, level: float = 0.95, cumulative: bool = False) -> pd.DataFrame:
        """The same for all areas together. Its limits are those of the summed paths, not sums of limits."""
        return self._table(np.nansum(self.draws, axis=2, keepdims=True), level, cumulative, False)

    def _table(self, draws: np.ndarray, level: float, cumulative: bool, by_area: bool) -> pd.DataFrame:
        figures = points(draws.cumsum(axis=1) if cumulative else draws, ends(level))
        horizons = np.arange(1, self.ahead + 1).repeat(draws.shape[2])
        return self._keyed(
            self.first, self.first + self.ahead, by_area, {"horizon": horizons} | self._predicted(figures)
        )

    def quantiles(
        self, target: str = "inc cases", reference_date: object = None, whole: str = "total"
    ) -> pd.DataFrame:
        """23 quantiles for each area, period and the `whole` map, in the columns that the forecast hubs take.

        The `reference_date` is the last day of the period with horizon 0, by default the latest of the data.
        """
        days = [self._last_day(code) for code in range(self.first - 1, self.first + self.ahead)]
        if reference_date is not None and str(reference_date)[:10] not in days:
            raise InputError(
                f"reference_date= (--reference-date) is the last day of the latest period or of one to come: "
                f"{listing(days)}. It cannot be {quoted(reference_date)}."
            )
        origin = 0 if reference_date is None else days.index(str(reference_date)[:10])
        places = [label(each) for each in self.panel.graph.ids] * self.by_area
        while whole in places:
            whole += "_"
        totals = np.nansum(self.draws, axis=2, keepdims=True)
        values = points(np.dstack([self.draws, totals]) if self.by_area else totals, HUB_LEVELS).T
        place, period, point = (each.ravel() for each in np.indices(values.shape))
        table = {
            "reference_date": days[origin],
            "target": target,
            "horizon": period + 1 - origin,
            "target_end_date": np.array(days[1:])[period],
            "location": np.array([*places, whole])[place],
            "output_type": "quantile",
            "output_type_id": np.array(HUB_LEVELS)[point],
            "value": values.ravel(),
        }
        filled = pd.DataFrame(table).dropna(ignore_index=True).astype({"value": np.int64})
        # A hub refuses any further column, which is just as well for a result that cannot be relied on.
        return filled if self.converged else self.labelled(filled)

    def _last_day(self, code: int) -> str:
        """A Saturday that names a week is its end, as in the hubs. Plain numbers stay as they are."""
        calendar = self.panel.calendar
        day = calendar.last_day(code)
        if day is not None and calendar.weekday == _SATURDAY:
            day -= datetime.timedelta(7 * calendar.stride - 1)
        return self.panel.label(code) if day is None else day.isoformat()

    def findings(self) -> list[str]:
        """The forecast of the total in a few sentences."""
        totals, panel = np.nansum(self.draws, axis=2), self.panel
        span = f"the {counted(self.ahead, panel.unit)} to {panel.label(self.first + self.ahead - 1)}"
        summed = f", and {in_words(points(totals.sum(axis=1), ends(0.95)))} over {span}" * (self.ahead > 1)
        first = in_words(points(totals[:, 0], ends(0.95)))
        own = f"The forecast is {first} cases in {panel.label(self.first)}{summed}."
        return [
            own,
            *(self.nowcast.findings()[:1] if self.nowcast else []),
            "The forecast is approximate, and its intervals are 95% ones.",
        ]

    def summary(self) -> dict[str, Any]:
        """The total's forecast and the settings, in plain values for JSON."""
        return self._summary(self.total()) | {"nowcast": self.nowcast and self.nowcast.summary()}

    def _parts(self) -> dict[str, Paths]:
        return ({} if self.nowcast is None else self.nowcast._parts()) | {"forecast": self}

    def _tables(self) -> dict[str, pd.DataFrame]:
        own = {
            "forecast.csv": self.table(),
            "forecast_total.csv": self.total(),
            "forecast_quantiles.csv": self.quantiles(**self.hub),
        }
        return own | ({} if self.nowcast is None else self.nowcast._tables())
