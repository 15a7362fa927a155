"""Many series, each judged by itself, and one ranked list of their alarms."""

import re
import unicodedata
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesmap.errors import DataWarning, InputError, listing, quoted, warn
from bayesmap.files import PathLike
from bayesmap.surveillance import explaining
from bayesmap.surveillance.folder import write_run
from bayesmap.surveillance.lists.listing import Listing, stacked
from bayesmap.surveillance.observed import Observed
from bayesmap.surveillance.tables import LISTED_COLUMNS, SIGNAL_COLUMNS, records

#: Takes a series' name, the folder that `Watchlist.write` would give it, and its result.
OnSeries: TypeAlias = Callable[[str, str, Any], None]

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
            return f"None of the {n_judged:,} series that were judged has an alarm in {when}."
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
        for name, each in self.entries.items():
            if name in self.results:
                self.results[name].write(Path(folder, each.folder), name, inputs)
            elif name in self.failures and Path(folder, each.folder).expanduser().is_dir():
                write_run(Path(folder, each.folder), inputs, {})  # Its last results would pass for today's.
        return Listing.write(replace(self, linked=True), folder, title, inputs)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"signals.csv": self.signals(), "alarms.csv": self.latest(), "series.csv": self.series()}

    def _page(self, title: str | None) -> bytes:
        from bayesmap.surveillance.lists.pages import render_watchlist

        return render_watchlist(self, title)

    def _lines(self) -> list[str]:
        return [*self.cautions, *self.findings()]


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
