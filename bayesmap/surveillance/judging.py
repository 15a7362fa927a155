"""One period of one series: its baseline, its alarms, and the model of how high the risk is."""

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmap.data.counts import Counts
from bayesmap.errors import DataWarning, InputError, counted, listing, quoted
from bayesmap.fitting.model import Model
from bayesmap.intake.steps import Prepared
from bayesmap.intake.timing import period_labels
from bayesmap.progress import Progress
from bayesmap.surveillance import baselines, own_past
from bayesmap.surveillance.delays.arrival import PROMPT, Arrival
from bayesmap.surveillance.delays.incomplete import caution_if_incomplete
from bayesmap.surveillance.groups import neighbourhoods
from bayesmap.surveillance.model import FDR, THRESHOLD, outbreak_model
from bayesmap.surveillance.observed import Observed, withheld
from bayesmap.surveillance.outlook.lookout import Lookout
from bayesmap.surveillance.settings import LEAST_PERIODS, Settings
from bayesmap.threads import unlocked_property

if TYPE_CHECKING:
    from bayesmap.surveillance.detection.detector import Detector
    from bayesmap.surveillance.result import Surveillance
    from bayesmap.surveillance.watch import Watch

#: By default the risk is estimated for as many of the latest periods as make about this many rows.
_ROWS, _WINDOWS = 2_000, (5, 52)
#: The draws that such a fit keeps. A longer run is thinned, so that the files of a weekly job stay small.
_KEPT = 2_000


@dataclass(frozen=True, eq=False)
class Judgement:
    """Making one refuses what cannot be judged. The work is done when it is asked for."""

    observed: Observed
    settings: Settings

    def __post_init__(self) -> None:
        self.observed.check()
        self.settings.share(self.observed.panel.year_length)
        needs_history = self.settings.own_past or self.settings.by_rarity
        _ = self.lookout.triangle, self._first_fitted, needs_history and self._history

    @unlocked_property
    def lookout(self) -> Lookout:
        settings = self.settings
        return Lookout(self.observed, settings.ahead, 0, settings.max_delay, progress=settings.progress)

    @unlocked_property
    def _arrival(self) -> Arrival:
        if self.lookout.triangle is None:
            return PROMPT
        with Progress(self.settings.progress) as bar:
            bar.stage("Learning how late the reports come")
            return Arrival.of(self.lookout.triangle)

    def _by_now(self, sizes: np.ndarray, start: int = 0) -> np.ndarray:
        """Sizes from the period `start` on, times the share of the cases that is usually in."""
        return sizes * self._arrival.by_period(len(sizes), self.observed.panel.shape[0] - 1 - start)

    @unlocked_property
    def _given(self) -> baselines.Baseline | None:
        """The baseline, unless it is each area's own past."""
        panel, settings = self.observed.panel, self.settings
        if settings.own_past:
            return None
        if settings.expected is not None:
            latest = (
                np.tile(panel.sizes["expected"][-1], (settings.ahead + 1, 1)) if settings.reported else None
            )
            return baselines.Baseline(
                f"The expected counts are those of column {quoted(settings.expected)}.", ahead=latest
            )
        people = self._by_now(panel.sizes["population"])
        if settings.years is not None:
            return baselines.from_seasons(panel, people, settings.years, settings.ahead)
        return baselines.from_window(panel, people, settings.baseline, settings.ahead)

    @unlocked_property
    def _without_baseline(self) -> int:
        """The number of periods at the start that have no earlier year."""
        rates = None if self._given is None else self._given.rates
        return 0 if rates is None else int(np.isnan(rates[: self.observed.panel.shape[0]]).sum())

    @unlocked_property
    def _first_fitted(self) -> int:
        n_periods, n_areas = self.observed.panel.shape
        recent = n_periods if self.settings.classic else int(np.clip(_ROWS // n_areas, *_WINDOWS))
        first = max(self._without_baseline, n_periods - (self.settings.window or recent))
        if n_periods - first < LEAST_PERIODS:
            raise InputError(
                f"Only {counted(n_periods - first, 'period')} can be compared with an earlier year, but "
                f"surveillance needs {LEAST_PERIODS}. Add earlier periods, or give baseline= (--baseline)."
            )
        return first

    @unlocked_property
    def _history(self) -> np.ndarray:
        panel, span = self.observed.panel, self.settings.baseline
        window = self._absence if span is None else panel.ends(span, "baseline")
        return own_past.history_of(panel, window, self._without_baseline)

    @unlocked_property
    def _absence(self) -> tuple[int, ...]:
        return own_past.absence(self.observed.panel) if self._given is None else ()

    @unlocked_property
    def _start(self) -> int:
        """The first period that the detector sees."""
        return min(int(self._history.argmax()), self._first_fitted)

    @unlocked_property
    def _given_counts(self) -> np.ndarray:
        assert self._given is not None
        sizes, rates = self.observed.panel.sizes, self._given.rates
        return self._by_now(
            sizes["expected"]
            if rates is None
            else sizes["population"] * rates[: len(sizes["population"]), None]
        )

    @unlocked_property
    def detector(self) -> "Detector":
        from bayesmap.surveillance.detection.detector import learn

        whole, start, is_given = self.observed.panel, self._start, self._given is not None
        sizes = self._given_counts if is_given else whole.sizes.get("population", np.ones(whole.shape))
        sizes = own_past.without_gaps(sizes[start:], 0 if is_given else max(self.settings.ahead, 1))
        sizes = sizes if is_given else self._by_now(sizes, start)
        with Progress(self.settings.progress) as bar:
            bar.stage("Learning what is usual (the first run ever also compiles)")
            detector = learn(whole.spanning(start, whole.shape[0]), self._history[start:], sizes, is_given)
        return replace(detector, arrival=self._arrival)

    @unlocked_property
    def baseline(self) -> baselines.Baseline:
        baseline = self._given or own_past.described(self.detector, bool(self._absence))
        if not self._arrival.is_late:
            return baseline
        shares = listing(f"{share:.0%}" for share in self._arrival.overall[:3])
        by_now = (
            f" For the latest {self.observed.panel.unit}s the expected counts are those that are usually reported by "
            f"now: from the latest backwards, about {shares} of the eventual ones."
        )
        return replace(baseline, description=baseline.description + by_now)

    @unlocked_property
    def watch(self) -> "Watch":
        from bayesmap.surveillance.watch import Watch

        return Watch(self.detector, self.settings.share(self.observed.panel.year_length))

    @property
    def _scope(self) -> str:
        """A sentence that says which periods are fitted."""
        panel, first, n_periods = self.observed.panel, self._first_fitted, self.observed.panel.shape[0]
        start, span = (
            "The model" + " of risk" * (not self.settings.classic),
            f"{panel.label(first)} to {panel.label(n_periods - 1)}",
        )
        if not first:
            return f"{start} is fitted to all {n_periods:,} periods, {span}."
        reason = "have no earlier year" if first == self._without_baseline else "lie before the window"
        return (
            f"{start} is fitted to only the latest {n_periods - first:,} of {n_periods:,} periods, {span}. "
            f"The others {reason}, and serve at most as a baseline."
        )

    @unlocked_property
    def _noted(self) -> tuple[Model, list[str]]:
        """The model of risk, with the notes that may go into the files, and the remarks among them on itself."""
        observed, settings, panel = self.observed, self.settings, self.observed.panel
        if self._given is None:
            expected = np.full(panel.shape, np.nan)
            expected[self._start :] = self.detector.usual.counts[: panel.shape[0] - self._start]
        else:
            expected = self._given_counts
        model = _model(observed, self._first_fitted, panel.sizes | {"expected": expected}, settings.quantile)
        # What the model says of reading its counts has been said of the user's own rows.
        own = [note for note in model.notes if not note.startswith("Read ") and note not in panel.graph.notes]
        own = [
            note
            for note in own
            if settings.expected is not None or not note.startswith("The expected counts sum")
        ]
        own += filter(None, [self.baseline.caution, *self._on_delays])
        private = withheld(settings.hide_below) or self.private_notes
        model.notes = tuple(dict.fromkeys([*private, *panel.graph.notes, *own]))
        model.reading = observed.reading if settings.hide_below is None else observed.reading.without_counts()
        return model, own

    @unlocked_property
    def _on_delays(self) -> list[str]:
        """What is doubtful about the latest periods' reports."""
        if self.lookout.triangle is not None:
            return self.lookout.triangle.cautions
        return list(filter(None, [caution_if_incomplete(self.observed.panel)]))

    @property
    def warnings(self) -> list[str]:
        return [*self.private_notes, *self.observed.panel.graph.notes, *self._noted[1]]

    @property
    def private_notes(self) -> tuple[str, ...]:
        late = [] if self.lookout.triangle is None else self.lookout.triangle.notes
        return *self.observed.notes, *late, *self.observed.reading.cautions

    def result(self) -> "Surveillance":
        from bayesmap.surveillance.result import Surveillance

        settings = self.settings
        keep = None if settings.classic or settings.draws else max(_KEPT // settings.chains, 200)
        fit = self._noted[0].fit(
            draws=settings.draws,
            chains=settings.chains,
            seed=settings.seed,
            progress=settings.progress,
            keep=keep,
        )
        result = Surveillance(
            fit,
            THRESHOLD if settings.threshold is None else float(settings.threshold),
            FDR if settings.fdr is None else float(settings.fdr),
            self.baseline,
            self._scope,
            settings.ahead,
            settings.hide_below,
            self.private_notes,
            self.observed.reading,
            classic=settings.classic,
            lookout=replace(self.lookout, seed=fit.run.seed, ahead=0 if settings.classic else settings.ahead),
            on_delays=tuple(self._on_delays),
        )
        if not settings.by_rarity:
            return result
        allowed = result.alarmed_cells(self.detector.panel.shape[0]) if settings.by_threshold else None
        return replace(result, watch=replace(self.watch, allowed=allowed))


def _model(observed: Observed, first: int, sizes: dict[str, np.ndarray], quantile: float) -> Model:
    """On a row for each area and period from `first`: the user's own, then the others."""
    panel, names = observed.panel, observed.names
    n_periods, n_areas = panel.shape
    cells = np.r_[observed.leading, np.setdiff1d(np.arange(n_periods * n_areas), observed.leading)]
    cells = cells[cells >= first * n_areas]
    counts = Counts(panel.counts.low.flat[cells], panel.counts.high.flat[cells])
    values = {
        "area": pd.Index(panel.graph.ids)[cells % n_areas],
        "time": period_labels(panel.calendar, n_periods, names["time"])[cells // n_areas],
        "cases": counts.text if counts.censored.any() else counts.low,
        "group": neighbourhoods(panel.graph)[cells % n_areas],
        **{role: grid.flat[cells] for role, grid in sizes.items()},
    }
    for role in values:
        if role not in names:
            name = "neighbourhood" if role == "group" else role
            while name in names.values():
                name += "_"
            names = {**names, role: name}
    table = pd.DataFrame({names[role]: column for role, column in values.items()})
    weeks = None if panel.calendar.weeks == "iso" else panel.calendar.weeks
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return outbreak_model(Prepared(table), panel.graph, quantile=quantile, weeks=weeks, **names)
