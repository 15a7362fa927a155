"""Timestamps, and numbers that stand for them, reduced to the local date."""

import re
import zoneinfo
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesmap.data.columns import Rows, column_title
from bayesmap.errors import InputError, quoted

_HOUR, _DAY = 3600, 86400
_STAMP = (
    r"(?i)^\s*(?P<date>.*\d),?(?: +|t)(?P<hour>[01]?\d|2[0-4]):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r" ?(?P<half>[ap]m)? ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?\s*$"
)
# From about 1980 on. Smaller numbers are steps, or run into forms such as 20241 and 202401011200.
_SERIALS, _EPOCH_SECONDS, _SERIAL_OF_1970 = (30_000, 55_000), (3e8, 4.2e9), 25_569
_TICKS = {"seconds": 1, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_DATE_AND_HOUR = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d")


@dataclass(frozen=True, eq=False)
class Stamps:
    """Each row's timestamp in three parts."""

    dates: pd.Series  #: as written, with the column's name and index
    clocks: np.ndarray  #: seconds since midnight, as written
    offsets: np.ndarray  #: seconds ahead of UTC; NaN where no zone is written
    counted: bool = False  #: whether the column holds numbers, which `parse_periods` would take for steps


def check_zone(timezone: str | None) -> zoneinfo.ZoneInfo | None:
    if timezone is None:
        return None
    try:
        return zoneinfo.ZoneInfo("UTC" if str(timezone).upper() == "UTC" else timezone)
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(
            f"timezone= (--timezone) cannot be {quoted(timezone)}. Give a name from the IANA database, "
            "such as 'Europe/Berlin', 'America/Sao_Paulo' or 'UTC'."
        ) from None


def read_stamps(column: pd.Series, notes: list[str]) -> Stamps | None:
    """None unless the column has times of day, Excel's day numbers or Unix times."""
    if (typed := column.infer_objects()).dtype.kind == "M":
        times = pd.DatetimeIndex(typed)
        wall, offsets = times.tz_localize(None), np.full(len(column), np.nan)
        if times.tz is not None:
            offsets = (wall - times.tz_convert(None)).total_seconds().to_numpy()
        clocks = np.floor((wall - wall.normalize()).total_seconds().to_numpy())
        dates = pd.Series(wall.normalize(), index=column.index, name=column.name)
        return None if wall.equals(wall.normalize()) else Stamps(dates, clocks, offsets)
    try:
        places, values = pd.factorize(column, use_na_sentinel=False)
    except TypeError:
        return None
    if not len(values) or column.dtype.kind in "iuf":
        return _from_numbers(column, places, values, notes)
    texts = pa.array(list(map(str, values.tolist())), pa.large_string())
    parts = pc.extract_regex(texts, _STAMP)
    if parts.null_count == len(parts):
        return _from_numbers(column, places, values, notes)

    def part(name: str) -> pa.Array:
        return pc.utf8_lower(pc.struct_field(parts, name).fill_null(""))

    def number(name: str) -> np.ndarray:
        return pc.utf8_lpad(part(name), 1, "0").cast(pa.int64()).to_numpy()

    def among(name: str, *words: str) -> np.ndarray:
        return pc.is_in(part(name), pa.array(words, pa.large_string())).to_numpy(zero_copy_only=False)

    hours = np.where(among("half", ""), number("hour"), number("hour") % 12 + 12 * among("half", "pm"))
    offsets = (_HOUR * number("hours") + 60 * number("minutes")) * np.where(among("sign", "-"), -1.0, 1.0)
    offsets[among("utc", "") & among("sign", "")] = np.nan
    written = pc.coalesce(pc.struct_field(parts, "date"), texts).dictionary_encode()
    days = np.array(written.dictionary.to_pylist(), dtype=object)[written.indices.to_numpy()]
    dates = pd.Series(days[places], index=column.index, name=column.name).mask(column.isna().to_numpy())
    return Stamps(dates, (_HOUR * hours + 60 * number("minute") + number("second"))[places], offsets[places])


def _from_numbers(column: pd.Series, places: np.ndarray, values: pd.Index, notes: list[str]) -> Stamps | None:
    try:
        numbers = np.asarray(values, dtype=float)
    except (ValueError, TypeError, OverflowError):
        return None
    if not np.isfinite(numbers).any():
        return None
    low, high = np.nanmin(numbers), np.nanmax(numbers)
    tick = next(
        (k for k, n in _TICKS.items() if _EPOCH_SECONDS[0] <= low / n <= high / n < _EPOCH_SECONDS[1]), ""
    )
    if _SERIALS[0] <= low <= high < _SERIALS[1] and (low == high or (numbers % 100).any()):
        seconds, offset, kind = np.round((numbers - _SERIAL_OF_1970) * _DAY), np.nan, "Excel's day numbers"
    elif tick and not all(_DATE_AND_HOUR.fullmatch(f"{number:.0f}") for number in numbers):
        seconds, offset, kind = numbers // _TICKS[tick], 0.0, f"{tick} since 1970"
        if np.nanmax(seconds) - np.nanmin(seconds) < _DAY - _HOUR and (seconds % 900).any():
            return None
    else:
        return None
    dates = _dates(column, (seconds // _DAY)[places])
    notes.append(f"Read {column_title(column)} as {kind}: {quoted(column.iloc[0])} falls on {dates.iloc[0]}.")
    return Stamps(dates, (seconds % _DAY)[places], np.full(len(column), offset), counted=True)


def _dates(like: pd.Series, days: np.ndarray) -> pd.Series:
    """Days since 1970 as text."""
    places, distinct = pd.factorize(days)
    texts = np.array([*distinct.astype(np.int64).astype("datetime64[D]").astype(str).tolist(), None])
    return pd.Series(texts[places], index=like.index, name=like.name)


def check_midnights(stamps: Stamps, column: pd.Series, rows: Rows, notes: list[str]) -> None:
    """Without a zone, refuse stamps that may all be a day early, and point out others in UTC."""
    usual, title = _usual_clocks(stamps.clocks), column_title(column)
    in_utc = (stamps.offsets == 0).any() and not np.nan_to_num(stamps.offsets).any()
    if _a_day_early(stamps):
        row = int(np.argmax(np.isin(stamps.clocks, usual[usual < _DAY])))
        own = (
            "the zone in which they are written" if np.nan_to_num(stamps.offsets).any() else "--timezone UTC"
        )
        raise InputError(
            f"The times in {title}, such as {quoted(column.iloc[row])} in {rows.describe([row])}, look like "
            "midnights in another time zone, where the date is a day later. Name that zone with timezone= "
            f"(--timezone NAME), such as 'Europe/Berlin'; {own} takes the dates as written."
        )
    if in_utc and stamps.clocks.any() and (not len(usual) or usual[0] == 12 * _HOUR):
        notes.append(
            f"The times in {title} are in UTC, and so are the dates taken from them. For local dates, give "
            "timezone= (--timezone NAME)."
        )


def local_dates(
    stamps: Stamps, days: np.ndarray, zone: zoneinfo.ZoneInfo, notes: list[str]
) -> pd.Series | None:
    """Each row's date in the zone, from its written day since 1970; None if the dates stay as written."""
    title, offsets = column_title(stamps.dates), np.nan_to_num(stamps.offsets)
    instants = (days * _DAY + stamps.clocks - offsets).astype(np.int64)
    times = pd.DatetimeIndex(instants.astype("datetime64[s]"), tz="UTC").tz_convert(zone).tz_localize(None)
    local, clocks = np.divmod(times.to_numpy("datetime64[s]").astype(np.int64), _DAY)
    # A stamp without a zone is local already, unless it shows itself to be a midnight written in UTC.
    in_utc = _a_day_early(stamps) or (clocks == 0).mean() >= 0.9
    movable = (~np.isnan(stamps.offsets) | in_utc) & stamps.clocks.any()
    moved = movable & (local != days)
    if (
        zone.key != "UTC"
        and movable.any()
        and len(_usual_clocks(stamps.clocks))
        and (clocks > 0).mean() > 0.1
    ):
        notes.append(
            f"Not all the times in {title} are midnights in {zone.key}: one is {times[np.argmax(clocks > 0)]} "
            "there. If they stand for whole days, check timezone= (--timezone)."
        )
    if moved.any():
        notes.append(
            f"Took the dates in {title} in the zone {zone.key}, which moves {moved.sum():,} of them."
        )
        return _dates(stamps.dates, np.where(moved, local, days))
    if zone.key != "UTC" or not movable.any():
        why = "every time falls on its written date" if movable.any() else "it has no time of day in a zone"
        notes.append(f"timezone= (--timezone) has no effect on {title}: {why}.")
    return None


def _usual_clocks(clocks: np.ndarray) -> np.ndarray:
    """The few round times of day, from 00:15 to 24:00, that nearly all rows have; none if times are spread."""
    values, counts = np.unique((clocks - 1) % _DAY + 1, return_counts=True)
    usual = (counts >= len(clocks) / 10) | (np.abs(values - values[counts.argmax()]) == _HOUR)
    usual &= values % 900 == 0
    if counts[usual].sum() < 0.9 * len(clocks) or usual.sum() == len(clocks) > 1:
        return values[:0]
    values = values[usual]
    if values[0] < 12 * _HOUR:  # West of Greenwich, 00:00 comes before the others.
        values = np.sort(values % _DAY)
    # Summer time gives two midnights and a wide country more, but 14:00, 15:00 and 16:00 are office hours.
    office = len(values) > 2 and 12 * _HOUR <= values[-1] < 22 * _HOUR and not (values % _HOUR).any()
    return values[:0] if office or values[-1] - values[0] > 4 * _HOUR else values


def _a_day_early(stamps: Stamps) -> bool:
    """Whether the stamps look like midnights that start the day after the written one."""
    usual = _usual_clocks(stamps.clocks)
    usual = usual[usual < _DAY]
    # Noon alone is a common way to write a whole day. With 11:00 it is midnight in New Zealand.
    if not len(usual) or not (usual[0] > 12 * _HOUR or usual.tolist() == [11 * _HOUR, 12 * _HOUR]):
        return False
    if usual[-1] >= 22 * _HOUR or (stamps.offsets == 0).all():
        return True
    # A daily report at 18:00 local time is no midnight, unless it is one in UTC or Europe.
    in_utc = (stamps.clocks - stamps.offsets - 1) % _DAY + 1
    return bool(np.isin(in_utc, [22 * _HOUR, 23 * _HOUR, _DAY]).mean() >= 0.9)
