"""Reading the tables of Stata, SPSS and SAS."""

import re
from typing import Any

import pandas as pd

from bayesmap.data.files.coded import decoded
from bayesmap.data.files.decoding import RAW, recoded
from bayesmap.data.files.isolation import isolated
from bayesmap.data.files.native import load_variables
from bayesmap.data.files.sources import Source
from bayesmap.errors import InputError, quoted

_KINDS = {"stata": "a Stata file", "spss": "an SPSS file", "sas": "a SAS file", "xport": "a SAS file"}
_DAY = 86_400
# pyreadstat knows only some of these formats, and leaves the other dates as plain numbers.
_SAS_CLOCKS: dict[str, float] = {
    r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|(?:[BE]|IS)8601D[NTXZ]|NLDATM[A-Z]*|EURDFDT": 1,
    r"DATE|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|YEAR|(?:WEEK|WORD)DAT[EX]|JULIAN"
    r"|(?:YY)?WEEK[UVW]|(?:[BE]|IS)8601DA|NLDATE[A-Z]*|EURDF[A-Z]+|MONTH|MONNAME|QTRR?|DAY|WEEKDAY|DOWNAME": _DAY,
}
#: For each program, the day from which it counts, and the seconds in a unit of each display format.
_CLOCKS: dict[str, tuple[str, dict[str, float]]] = {
    "stata": ("1960-01-01", {r"%-?t?d.*": _DAY, r"%-?t[cC].*": 0.001}),
    "spss": ("1582-10-14", {r"[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR": 1}),
    "sas": ("1960-01-01", _SAS_CLOCKS),
    "xport": ("1960-01-01", _SAS_CLOCKS),
}
#: Stata's periods in a year, and how each is written.
_PERIODS = {"w": (52, "{}-W{:02}"), "m": (12, "{}-{:02}"), "q": (4, "{}-Q{}"), "h": (2, "{}-H{}")}


def read_statistical(source: Source, encoding: str | None, notes: list[str]) -> pd.DataFrame:
    """The table, with dates as dates and without the codes that it declares missing."""
    if source.format == "xport" and source.path.stat().st_size % 80:
        raise InputError(f"{source.name} is cut short. Save or copy it again.")
    old_stata = source.format == "stata" and not re.search(
        rb"^<stata_dta>.*?<release>1(?!17)", next(source.chunks())[:40]
    )
    unstated = encoding is None and (old_stata or source.format == "xport")
    stored, about = isolated(load_variables, _KINDS[source.format], source, RAW if unstated else encoding)
    labels = about["variable_value_labels"]
    if unstated:
        texts = [
            *stored,
            *(v for each in (*stored.values(), *map(dict.values, labels.values())) for v in each),
        ]
        right = recoded(texts, source, notes)
        stored = {name: [right.get(value, value) for value in values] for name, values in stored.items()}
        labels = {name: {code: right.get(v, v) for code, v in each.items()} for name, each in labels.items()}
    columns: list[pd.Series] = []
    for name, values in stored.items():
        column = pd.Series([None if value == "" else value for value in values], name=name)
        known = labels.get(name, {})
        if tags := about["missing_user_values"].get(name):
            # Stata and SAS write .a to .z, which come as bare letters.
            known = {f".{code}" if code in tags else code: text for code, text in known.items()}
            declared = column.isin(tags)
            column = column.mask(declared, "." + column[declared])
        else:
            declared = _in_ranges(column, about["missing_ranges"].get(name, []))
        column, *others = decoded(column, known, declared, notes)
        if about["readstat_variable_types"][name] != "string" and (
            column.dtype.kind in "if" or column.isna().all()
        ):
            form = about["original_variable_types"][name] or ""
            column = _timed(pd.to_numeric(column), form, source, notes)
        columns += [column, *others]
    return pd.concat(columns, axis="columns") if columns else pd.DataFrame()


def _in_ranges(column: pd.Series, ranges: list[dict[str, Any]]) -> pd.Series:
    inside = pd.Series(False, index=column.index)
    for each in ranges:
        inside |= column == each["lo"] if each["lo"] == each["hi"] else column.between(each["lo"], each["hi"])
    return inside


def _timed(column: pd.Series, form: str, source: Source, notes: list[str]) -> pd.Series:
    """Numbers as dates or periods, if their display format says that they are."""
    origin, units = _CLOCKS[source.format]
    for pattern, seconds in units.items():
        if re.fullmatch(rf"(?:{pattern})[\d.]*", form):
            since = (pd.Timestamp(origin).to_pydatetime() - pd.Timestamp(0).to_pydatetime()).total_seconds()
            return timestamps(column.astype(float) * seconds + since, source)
    if not (match := re.match(r"%-?t([wmqh])", form)):
        return column
    if match[1] == "w":
        notes.append(
            f"Column {quoted(column.name)} has Stata's weeks, which start on 1 January and number 52 in every "
            "year. They are read as the ISO weeks with the same numbers."
        )
    yearly, spelling = _PERIODS[match[1]]
    counts = column.dropna().unique()
    return column.map({n: spelling.format(1960 + int(n // yearly), int(n % yearly) + 1) for n in counts})


def timestamps(seconds: pd.Series, source: Source) -> pd.Series:
    """Seconds since 1970 as dates and times."""
    # The years 1 to 9999, which pandas holds in milliseconds but not in nanoseconds.
    if not seconds.dropna().between(-6.2e10, 2.534024e11).all():
        raise InputError(
            f"Column {quoted(seconds.name)} of {source.name} is marked as dates but holds a number that is "
            "no date. Correct the number or the column's format."
        )
    values = (1000 * seconds).round().to_numpy().astype("datetime64[ms]")
    return pd.Series(values, name=seconds.name)
