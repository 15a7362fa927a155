"""Past periods, each judged on the data that were known by then."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.data.counts import Counts
from bayesmap.errors import ConvergenceWarning, DataWarning, InputError, counted, listing, warn
from bayesmap.intake.reading import OnRead
from bayesmap.notes import announce_new
from bayesmap.progress import Progress
from bayesmap.surveillance import explaining, own_past
from bayesmap.surveillance.judging import Judgement
from bayesmap.surveillance.lists.listing import Listing, stacked
from bayesmap.surveillance.observed import Observed, withheld
from bayesmap.surveillance.settings import Settings
from bayesmap.surveillance.tables import area_alarms, records
from bayesmap.threads import in_threads, one_thread


@dataclass(frozen=True, eq=False, repr=False)
class Replay(Listing):
    """The result of ``bayesmap.surveil(..., replay=...)``."""

    _periods: pd.DataFrame
    _signals: pd.DataFrame
    _alarms: pd.DataFrame
    unit: str  #: what a period is called
    baseline: str  #: how the last period's was made
    false_alarms: float | None  #: None if ``threshold=`` and ``fdr=`` decided alone
    #: The number of the periods that would have had an alarm if all had been quiet.
    alarms_by_chance: float | None
    cautions: list[str]
    notes: tuple[str, ...]
    hide_below: int | None
    by_reports: bool = False  #: whether each period was judged on what had been reported by then

    def periods(self) -> pd.DataFrame:
        """A row for each period, with its cases, their usual range, and the numbers of signals and of areas listed."""
        return self._periods.copy()

    def signals(self) -> pd.DataFrame:
        """What `Surveillance.signals` would have given in each period."""
        return self._signals.copy()

    def alarms(self) -> pd.DataFrame:
        """The areas that `Surveillance.latest` would have listed in each period."""
        return self._alarms.copy()

    @property
    def has_alarm(self) -> bool:
        return bool(len(self._alarms))

    @property
    def converged(self) -> bool:
        return "status" not in self._periods

    def headline(self) -> str:
        """How many periods would have had an alarm."""
        periods = self._periods["period"]
        span = f"{counted(len(periods), self.unit)} from {periods.iloc[0]} to {periods.iloc[-1]}"
        found = f"{(self._periods['n_signals'] > 0).sum():,} of the {span} would have had an alarm."
        if self.alarms_by_chance is None:
            return found
        return f"{found} If all had been quiet, about {self.alarms_by_chance:.2g} would."

    def findings(self) -> list[str]:
        alarmed = self._periods[self._periods["n_signals"] > 0]
        return [self.headline(), *alarmed["headline"]]

    def summary(self) -> dict[str, Any]:
        """The periods and their signals, in plain values for JSON."""
        return {
            "headline": self.headline(),
            "converged": self.converged,
            "cautions": self.cautions,
            "false_alarms": self.false_alarms,
            "hide_below": self.hide_below,
            "baseline": self.baseline,
            "periods": records(self._periods),
            "signals": records(self._signals),
            "notes": list(self.notes),
        }

    def _entry(self) -> dict[str, Any]:
        """Its part in a list of series."""
        span = " to ".join(dict.fromkeys(self._periods["period"].iloc[[0, -1]]))
        told = {"period": span, "headline": self.headline(), "cautions": tuple(self.cautions)}
        return told | {"converged": self.converged, "signals": self._signals, "alarms": self._alarms}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"signals.csv": self._signals, "alarms.csv": self._alarms, "replay.csv": self._periods}

    def _page(self, title: str | None) -> bytes:
        from bayesmap.surveillance.lists.pages import render_replay

        return render_replay(self, title)

    def _lines(self) -> list[str]:
        return [*self.cautions, *self.findings()]


@dataclass(frozen=True, eq=False)
class _Step:
    row: dict[str, Any]
    signals: pd.DataFrame
    alarms: pd.DataFrame
    baseline: str
    caution: str


def replay_of(observed: Observed, settings: Settings, span: object, on_read: OnRead | None) -> Replay:
    panel, source = observed.panel, observed.source
    first, last = panel.ends(span, "replay")
    codes = [code for code in range(first, last + 1) if not panel.counts.missing[code].all()] or [last]

    def judgement(code: int) -> Judgement:
        try:
            return Judgement(observed.known_by(code), replace(settings, progress=False))
        except InputError as error:
            raise InputError(f"The replay cannot include {panel.label(code)}. {error}") from None

    private = judgement(codes[0]).private_notes
    if on_read is not None:
        on_read(*observed.told)
    announce_new([*private, *panel.graph.notes], source.data, source.options.map, source.options.graph)

    def step(code: int) -> _Step:
        with one_thread():
            found = _step(judgement(code))
        bar.advance()
        return found

    with Progress(settings.progress) as bar, warnings.catch_warnings():
        for category in DataWarning, ConvergenceWarning:
            warnings.simplefilter("ignore", category)
        bar.stage("Replaying", len(codes))
        steps = in_threads(step, codes)
    periods = pd.DataFrame([each.row for each in steps]).astype({"observed": "Int64"})
    cautions = [] if settings.hide_below else list(observed.reading.cautions)
    cautions += [f"In {periods['period'][0]}: {steps[0].caution}"] * bool(steps[0].caution)
    if skipped := [panel.label(code) for code in range(first, last + 1) if code not in codes]:
        cautions.append(f"No area has a count in {listing(skipped)}, so nothing was judged there.")
    if "status" in periods:
        doubtful = listing(periods["period"][periods["status"].notna()])
        cautions.insert(0, f"Not converged in {doubtful}: do not rely on the alarms there. Allow more draws.")
        warn(cautions[0], ConvergenceWarning)
    share = settings.share(panel.year_length) if settings.by_rarity else None
    return Replay(
        periods,
        stacked([each.signals for each in steps]),
        stacked([each.alarms for each in steps]),
        panel.unit,
        steps[-1].baseline,
        share and round(share * panel.year_length, 6),
        share and share * len(codes),
        cautions,
        (*(withheld(settings.hide_below) or observed.notes), *panel.graph.notes),
        settings.hide_below,
        panel.reports is not None,
    )


def _step(judgement: Judgement) -> _Step:
    """The model of risk is fitted only if it has a say in the alarms."""
    panel, status = judgement.observed.panel, "converged"
    period, counts = panel.label(panel.shape[0] - 1), Counts(panel.counts.low[-1], panel.counts.high[-1])
    low, high = np.nansum(counts.low), np.nansum(counts.high)
    if judgement.settings.by_threshold:
        result = judgement.result()
        watch, signals, status = result.watch, result.signals(), result.fit.diagnose().status
        alarms = result._entry()["alarms"]
    else:
        watch = judgement.watch
        signals = watch.signal_table(watch.latest)
        alarms = area_alarms(period, panel.graph, counts, watch.alarm_table(watch.latest))
    low, high, lower, upper = (low, high, np.nan, np.nan) if watch is None else watch.total
    row = {
        "period": period,
        **(
            {"start": watch.panel.label(watch.first_fresh(watch.latest))}
            if watch and watch.is_delayed
            else {}
        ),
        "observed": low if low == high else None,
        "suppressed": None if low == high else f"{low:.0f} to {high:.0f}",
        "usual_lower": lower,
        "usual_upper": upper,
        "n_signals": len(signals),
        "n_areas": len(alarms),
        "headline": explaining.headline(signals, period),
        **({} if status == "converged" else {"status": status}),
    }
    dropped = own_past.dropped(judgement.detector) if judgement.settings.own_past else ""
    cautions = [dropped, judgement.baseline.caution]
    return _Step(row, signals, alarms, judgement.baseline.description, " ".join(filter(None, cautions)))
