"""What the user says about a table: which column is what, and how to read what the table leaves open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias

import pandas as pd

from bayesmap.data.counts import checked_range
from bayesmap.errors import InputError, quoted, suggestion
from bayesmap.files import PathLike

Names: TypeAlias = str | Sequence[str]
#: ``"sex=F"``, ``"sex!=F"``, a list of these, or a dict from a column to its value or values.
Where: TypeAlias = str | Sequence[str] | Mapping[str, Any]
#: A column, or with ``diseases=`` a column for each disease.
Sizes: TypeAlias = str | Mapping[Any, str]
#: A table, or the path of a file that `bayesmap.read` opens.
Table: TypeAlias = pd.DataFrame | PathLike

_GAPS = ("zero", "missing", "suppressed")
_SWITCHES = ("wide", "cumulative", "totals", "repeated_population", "drop_unmatched", "dissolve")
_CHOICES: dict[str, tuple[object, ...]] = {"blank": _GAPS, "absent": _GAPS, "duplicates": ("keep", "drop")}
_CHOICES |= dict.fromkeys(_SWITCHES, (True, False))


@dataclass(frozen=True)
class Roles:
    """The columns that a model reads."""

    area: str | None
    time: tuple[str, ...]  #: none, one, or a year and its week, month or quarter
    cases: str | None  #: None for a list with a row for each case
    sizes: Mapping[str, str]  #: the "population", "expected", "trials" and "se" that are given
    others: tuple[str, ...] = ()  #: the formula's remaining columns
    time_name: str | None = None  #: what the formula calls the periods
    people: bool = False  #: whether each row is a person, who is a case or not
    grid: bool = False  #: whether every area needs a row in every period
    measured: bool = False  #: whether `cases` holds any real numbers, and not counts
    reported: str | None = None  #: the dates or periods of the reports
    across: str | None = None  #: the diseases, which are among the `others` too
    #: For those of the `sizes` that have a column for each disease, the columns.
    by_disease: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments of `Model` and `surveil` of these names. The manual's page on downloads describes them."""

    map: Any = None
    map_id: str | None = None
    graph: Any = None
    dissolve: bool = False
    connect_islands: bool = False
    names: str | None = None
    population: Any = None
    join: Any = None
    where: Where | None = None
    wide: bool = False
    diseases: Names | Mapping[Any, str] | None = None
    period: str | None = None
    weeks: str | None = None
    week_year: str | None = None
    timezone: str | None = None
    since: object = None
    as_of: object = None
    cumulative: bool | None = None
    suppressed: tuple[int, int] | None = None
    blank: str | None = None
    absent: str | None = None
    sum_over: Names | None = None
    totals: bool | None = None
    repeated_population: bool | None = None
    duplicates: str | None = None
    case_id: str | None = None
    drop_unmatched: bool = False
    strata: Names | None = None
    rates: Any = None
    #: Whether the rows are part of a table whose span of periods has passed the checks for stray dates.
    span_checked: bool = False

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        """From those of a function's arguments that are options."""
        return cls(**{each.name: arguments[each.name] for each in fields(cls) if each.name in arguments})

    def __post_init__(self) -> None:
        object.__setattr__(self, "suppressed", checked_range(self.suppressed))
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value is not None and not (pd.api.types.is_scalar(value) and value in choices):
                raise InputError(f"{flag(name)} cannot be {quoted(value)}. {suggestion(value, choices)}")
            if value == "suppressed" and self.suppressed is None:
                raise InputError(
                    f"{name}='suppressed' (--{name} suppressed) needs the range of the hidden counts. Give "
                    "suppressed=(low, high) (--suppressed LOW:HIGH)."
                )

    def count_for(self, gap: str) -> tuple[float, float]:
        """The range that a gap stands for, if it means "zero", "missing" or "suppressed"."""
        ranges = {"zero": (0, 0), "missing": (float("nan"),) * 2, "suppressed": self.suppressed}
        return ranges[gap] or (0, 0)


def flag(name: str) -> str:
    """An option as a message names it, for Python and for the command."""
    return f"{name}= (--{name.replace('_', '-')})"
