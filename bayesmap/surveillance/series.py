"""Many series in one table, each judged by itself, and one ranked list of their alarms."""

import re
import unicodedata
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.data.columns import find_column, has_column
from bayesmap.data.dimensions import levels_of
from bayesmap.data.ids import loose
from bayesmap.errors import DataWarning, InputError, listing, quoted, warn
from bayesmap.files import PathLike
from bayesmap.intake import filtering, steps, timing
from bayesmap.intake.options import flag
from bayesmap.intake.reading import OnRead, Reading
from bayesmap.surveillance import explaining
from bayesmap.surveillance.observed import Observed, Source
from bayesmap.surveillance.tables import LISTED_COLUMNS, SIGNAL_COLUMNS, Listing, records, stacked

#: Takes a series' name, the folder that `Watchlist.write` would give it, and its result.
OnSeries: TypeAlias = Callable[[str, str, Any], None]

_BLANK = "(blank)"
_WITHHELD = "The reason is left out, since it may quote a count or a case."


@dataclass(frozen=True, eq=False)
class Entry:
    """What the list needs of one series."""

    folder: str
    period: str | None = None
    headline: str = ""
    overview: str = ""
    cautions: tuple[str, ...] = ()
    converged: bool = True
    signals: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=SIGNAL_COLUMNS))
    alarms: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=LISTED_COLUMNS))


@dataclass(frozen=True, eq=False, repr=False)
class Watchlist(Listing):
    """The result of ``bayesmap.surveil(..., by=...)``. ``watchlist[name]`` is one series' own result."""

    entries: dict[str, Entry]
    results: dict[str, Any]
    #: Why each series that failed did so. With `hide_below` the reasons are in no file.
    failures: dict[str, str]
    hide_below: int | None
    #: Whether the series' own pages lie beside the list's, so that it can link to them.
    linked: bool = False

    def __getitem__(self, name: str) -> Any:
        if name in self.failures:
            raise InputError(f"The series {quoted(name)} failed. {self.failures[name]}")
        return self.results[name]

    def _ranked(self, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
        table = stacked(
            [each.assign(series=name)[["series", *each.columns]] for name, each in tables.items()]
        )
        return table.sort_values("quiet_chance", kind="stable", ignore_index=True)

    def signals(self) -> pd.DataFrame:
        """Every series' `Surveillance.signals`, the rarest first, and among equals the furthest above the usual."""
        table = self._ranked({name: each.signals for name, each in self.entries.items()})
        beyond = (table["excess_lower"] / np.sqrt(1 + table["usual"].astype(float))).astype(float)
        return table.iloc[np.lexsort((-beyond, table["quiet_chance"].astype(float).fillna(1)))].reset_index(
            drop=True
        )

    def latest(self) -> pd.DataFrame:
        """The areas to act on in every series, the rarest first."""
        return self._ranked({name: each.alarms for name, each in self.entries.items()})

    def series(self) -> pd.DataFrame:
        """A row for each series, with its ``outcome``: those with an alarm first, and then those that failed."""
        rows = []
        for name, each in self.entries.items():
            outcome = "failed" if name in self.failures else "alarm" if len(each.signals) else "no alarm"
            reason = _WITHHELD if self.hide_below else self.failures.get(name)
            row = {"series": name, "period": each.period, "outcome": outcome, "n_signals": len(each.signals)}
            row |= {"headline": reason if name in self.failures else each.headline, "overview": each.overview}
            row |= {
                "cautions": " ".join(each.cautions),
                "folder": None if name in self.failures else each.folder,
            }
            rows.append(row | ({} if each.converged else {"status": "not converged"}))
        return pd.DataFrame(rows).sort_values("outcome", kind="stable", ignore_index=True)

    @property
    def has_alarm(self) -> bool:
        return any(len(each.signals) for each in self.entries.values())

    @property
    def converged(self) -> bool:
        return all(each.converged for each in self.entries.values())

    @property
    def cautions(self) -> list[str]:
        """What concerns the whole list. Each series' own are in `series`."""
        doubtful = [quoted(name) for name, each in self.entries.items() if not each.converged]
        found = [
            f"No alarm can be raised for {listing(map(quoted, self.failures))}, which failed."
            * bool(self.failures),
            f"The model of risk has not converged for {listing(doubtful)}." * bool(doubtful),
        ]
        return [each for each in found if each]

    def headline(self) -> str:
        """Which series have an alarm."""
        alarmed, n_judged = (
            list(dict.fromkeys(self.signals()["series"])),
            len(self.entries) - len(self.failures),
        )
        when = listing(dict.fromkeys(each.period for each in self.entries.values() if each.period))
        if not alarmed:
            return f"No alarm in {when} in the {n_judged:,} series that could be judged."
        have = "have" if len(alarmed) > 1 else "has"
        return f"{len(alarmed):,} of {n_judged:,} series {have} an alarm in {when}: {listing(alarmed)}."

    def findings(self) -> list[str]:
        top = records(self.signals().head(10))
        return [
            self.headline(),
            *(f"{each['series']}, {explaining.place_of(each)}: {each['explanation']}" for each in top),
        ]

    def summary(self) -> dict[str, Any]:
        """The series and their signals, in plain values for JSON."""
        return {
            "headline": self.headline(),
            "converged": self.converged,
            "cautions": self.cautions,
            "hide_below": self.hide_below,
            "series": records(self.series()),
            "signals": records(self.signals()),
        }

    def write(
        self, folder: PathLike, title: str | None = None, inputs: tuple[PathLike, ...] = ()
    ) -> list[Path]:
        """Write each series' own files to a folder under ``series``, and then the list. Give the list's files."""
        from bayesmap.surveillance.files import clear

        for name, each in self.entries.items():
            if name in self.results:
                self.results[name].write(Path(folder, each.folder), name, inputs)
            elif name in self.failures:  # Its last results would pass for today's.
                clear(Path(folder, each.folder), inputs)
        return Listing.write(replace(self, linked=True), folder, title, inputs)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"signals.csv": self.signals(), "alarms.csv": self.latest(), "series.csv": self.series()}

    def _page(self, title: str | None) -> bytes:
        from bayesmap.surveillance.list_pages import render_watchlist

        return render_watchlist(self, title)

    def _lines(self) -> list[str]:
        return [*self.cautions, *self.findings()]


def read_each(source: Source, by: str, on_read: OnRead | None) -> dict[str, Observed | Exception]:
    """Each series over the periods of the whole table, or why it cannot be read."""
    column, where = find_column(source.data, by, flag("by")), filtering.conditions(source.options.where)
    if any(
        has_column(source.data[[column]], name)
        for name in (source.area, *source.roles.time, source.roles.cases or "")
    ):
        raise InputError(
            f"Column {quoted(column)} has another role. Give {flag('by')} the column that names the series."
        )
    draft = steps.start(source.data, source.roles, source.options)
    spellings: dict[str, list[str]] = {}
    for name in sorted(levels_of(draft.frame[column])[1]):
        spellings.setdefault(loose(name.removesuffix(" 00:00:00")), []).append(name)
    limits.check(
        "SERIES", len(spellings), f"The number of series in {quoted(column)}", "Choose another column"
    )
    # Years between a rare disease's cases are no sign of a mistyped date, if other series fill them.
    try:
        draft.roles = replace(draft.roles, area=find_column(draft.frame, source.area, "the area ids"))
        timing.place_in_time(draft)
        timing.cut_to_span(draft)
        source = source.with_options(
            span_checked=True, since=None if source.roles.cases is None else source.options.since
        )
        span = draft.label(0), draft.label(draft.n_periods - 1)
    except InputError:
        span = None

    found: dict[str, Observed | Exception] = {}
    for names in spellings.values():
        condition = filtering.Condition(column, tuple(names), True)
        try:
            observed = source.with_options(where=[*where, condition]).observe()
            merged = [f"Took {listing(map(quoted, names))} for one series."] * (len(names) > 1)
            found[names[0] or _BLANK] = replace(observed, notes=(*observed.notes, *merged))
        except InputError as error:
            found[names[0] or _BLANK] = error
    found |= _over_one_span({name: each for name, each in found.items() if isinstance(each, Observed)}, span)
    read = {name: each for name, each in found.items() if isinstance(each, Observed)}
    if on_read is not None and read:
        on_read(*_told(found, read))
    return found


def _over_one_span(read: dict[str, Observed], span: tuple[str, str] | None) -> dict[str, Observed]:
    """A series without rows in some periods had no case there, if that is what an absent row means."""
    extended = {}
    for name, own in read.items():
        calendar, options = own.panel.calendar, own.source.options
        alike = [each.panel for each in read.values() if each.panel.calendar.unit == calendar.unit]
        labels = span or [each.label(code) for each in alike for code in (0, each.shape[0] - 1)]
        try:
            codes = [calendar.code(each) for each in labels]
        except InputError:  # Its periods lie on another grid.
            continue
        is_zero = (own.source.roles.cases is None and not options.wide) or options.absent == "zero"
        first, stop = min(codes) if is_zero else 0, max(max(codes) + 1, own.panel.shape[0])
        extended[name] = own.spanning(first, stop, 0 if is_zero else np.nan)
    return extended


def _told(found: dict[str, Observed | Exception], read: dict[str, Observed]) -> tuple[Reading, list[str]]:
    """One reading for all the series, with each remark under its series' name."""
    readings = {name: each.reading for name, each in read.items()}
    panel = max((each.panel for each in read.values()), key=lambda each: each.shape[0])
    sums: dict[str, Any] = {
        figure: sum(getattr(each, figure) for each in readings.values())
        for figure in ("rows", "cases", "most_cases", "missing")
    }
    failed = [f"{name} cannot be read. {each}" for name, each in found.items() if name not in read]
    whole = replace(
        next(iter(readings.values())),
        **sums,
        areas=None,
        population=None,
        first_period=panel.label(0),
        last_period=panel.label(panel.shape[0] - 1),
        periods=panel.shape[0],
        left_out=None,
        cautions=tuple(f"{name}: {text}" for name, each in readings.items() for text in each.cautions),
    )
    notes = [f"{name}: {note}" for name, each in read.items() for note in each.notes]
    return whole, [f"Found {len(found):,} series.", *failed, *notes, *panel.graph.notes]


def watch_each(
    found: dict[str, Observed | Exception],
    outcome: Callable[[Observed], Any],
    hide_below: int | None,
    on_series: OnSeries | None,
) -> Watchlist:
    entries, results, failures = {}, {}, {}
    for (name, observed), folder in zip(found.items(), _folders(list(found)), strict=True):
        try:
            if isinstance(observed, Exception):
                raise observed
            result = outcome(observed)
            entries[name] = Entry(folder, **result._entry())
            if on_series is None:
                results[name] = result
            else:
                on_series(name, folder, result)
        except Exception as error:  # Whatever goes wrong in one series, the morning's list must come out.
            entries[name] = Entry(folder)
            failures[name] = (
                str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            )
    if len(failures) == len(entries):
        raise InputError(
            f"Every series failed. For {quoted(next(iter(failures)))}: {next(iter(failures.values()))}"
        )
    if failures:
        warn(
            "\n".join(f"The series {quoted(name)} failed. {reason}" for name, reason in failures.items()),
            DataWarning,
        )
    return Watchlist(entries, results, failures, hide_below)


def _folders(names: list[str]) -> list[str]:
    """Folders that any file system accepts and tells apart, each of which depends on its own name alone."""
    folders = []
    for name in names:
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
        plain = re.sub(r"[^a-z0-9]+", "-", plain).strip("-")[:40]
        is_exact = plain == name.lower() and not re.fullmatch(r"con|prn|aux|nul|com\d|lpt\d", plain)
        folders.append(
            f"series/{plain}"
            if is_exact
            else f"series/{plain or 'series'}_{zlib.crc32(name.encode(errors='replace')):08x}"
        )
    return folders
