"""What was read, in figures that can be held against the source's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any, TypeAlias

import numpy as np

from bayesmap.data.counts import Counts
from bayesmap.data.dimensions import folded_levels
from bayesmap.errors import counted, listing
from bayesmap.intake.diseases.rows import people_once
from bayesmap.intake.draft import Draft


@dataclass(frozen=True, repr=False)
class Reading:
    """The table as the model sees it. A figure is None where it does not apply, or is withheld."""

    rows: int | None  #: of the user's table, each cell of a wide one counting as a row, less those left out
    areas: int | None  #: with a row
    map_areas: int | None
    first_period: str | None
    last_period: str | None
    periods: int | None
    cases: int | None  #: the least that the counts allow
    most_cases: int | None  #: with each suppressed count at the top of its range
    missing: int | None  #: counts that are not known
    population: float | None  #: in the last period
    person_periods: float | None  #: over all periods
    left_out: tuple[str, ...] | None
    #: What looks wrong in the data, and should be checked before the results are believed.
    cautions: tuple[str, ...] = ()
    #: The least, the mean and the greatest value of an outcome that is not a count.
    values: tuple[float, ...] | None = None
    #: With ``across=``, each level and the least that its counts add up to.
    by_disease: dict[str, int] | None = None

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Reading":
        left_out = None if saved["left_out"] is None else tuple(saved["left_out"])
        values = tuple(saved.get("values") or ()) or None
        return replace(cls(**saved), left_out=left_out, cautions=tuple(saved["cautions"]), values=values)

    def without_counts(self) -> "Reading":
        """For publication, with nothing from which a hidden count could be worked out."""
        return replace(
            self,
            rows=None,
            areas=None,
            cases=None,
            most_cases=None,
            missing=None,
            left_out=None,
            cautions=(),
            by_disease=None,
        )

    def lines(self) -> list[tuple[str, str]]:
        """Each heading with its text."""
        of_map = "" if self.map_areas in (None, self.areas) else f" of the map's {self.map_areas:,}"
        areas = self.map_areas if self.areas is None else self.areas
        span = f"{self.first_period} to {self.last_period} ({self.periods or 0:,})"
        lines = {
            "Rows": self.rows is not None and f"{self.rows:,}",
            "Areas": areas is not None and f"{areas:,}" + of_map * (self.areas is not None),
            "Periods": self.periods is not None and (span if self.periods > 1 else str(self.first_period)),
            "Cases": self.cases is not None and self._cases(),
            "Of which": listing(
                (f"{name} ({cases:,})" for name, cases in (self.by_disease or {}).items()), most=30
            )
            if self.by_disease
            else "",
            "Values": self.values is not None and self._values(*self.values),
            "Population": self.population is not None and self._population(),
            "Left out": self.left_out is not None and ("; ".join(self.left_out) or "nothing"),
        }
        return [(heading, text) for heading, text in lines.items() if text]

    def _cases(self) -> str:
        hidden = f" to {self.most_cases:,}, as some counts are suppressed" * (self.most_cases != self.cases)
        return f"{self.cases:,}{hidden}" + f"; {counted(self.missing or 0, 'count')} missing" * bool(
            self.missing
        )

    def _values(self, least: float, mean: float, most: float) -> str:
        missing = f"; {self.missing or 0:,} missing" * bool(self.missing)
        mean = round(mean, 4 - int(np.floor(np.log10(most - least or abs(mean) or 1.0))))
        return f"{least:,.10g} to {most:,.10g}, with a mean of {mean:,.10g}{missing}"

    def _population(self) -> str:
        if (self.periods or 1) == 1:
            return f"{self.population:,.0f}"
        return f"{self.population:,.0f} in {self.last_period}; {self.person_periods:,.0f} over all periods"

    def __repr__(self) -> str:
        return "\n".join(["What was read", *(f"  {heading:<11} {text}" for heading, text in self.lines())])

    def _repr_html_(self) -> str:
        return f'<pre class="tex2jax_ignore">{escape(repr(self))}</pre>'


#: Takes what was read, and the notes on it.
OnRead: TypeAlias = Callable[[Reading, Sequence[str]], None]


def reading_of(draft: Draft, n_rows: int, n_areas: int | None) -> Reading:
    roles = draft.roles
    known = Counts(*[draft.measurements()] * 2) if roles.measured else draft.counts([])
    is_known, has_time = ~known.missing, draft.calendar is not None
    values = known.low[is_known]
    is_given = draft.frame.index.to_numpy() > 0
    people = draft.sizes() if roles.sizes.get("population") in draft.frame else None
    by_disease = None
    if roles.across is not None and not roles.measured:
        codes, labels = folded_levels(draft.frame[roles.across])
        by_disease = dict(zip(labels, map(int, np.bincount(codes, np.nan_to_num(known.low))), strict=True))
        people = None if people is None else people_once(draft, people)
    return Reading(
        by_disease=by_disease,
        rows=n_rows,
        areas=n_areas,
        map_areas=None if draft.graph is None else len(draft.graph),
        first_period=draft.label(0) if has_time else None,
        last_period=draft.label(draft.n_periods - 1) if has_time else None,
        periods=draft.n_periods if has_time else None,
        cases=None if roles.measured else int(values.sum()),
        most_cases=None if roles.measured else int(known.high[is_known].sum()),
        missing=int((~is_known & (is_given | roles.grid)).sum()),
        population=None if people is None else float(np.nansum(people[draft.periods == draft.n_periods - 1])),
        person_periods=None if people is None else float(np.nansum(people)),
        left_out=tuple(draft.left_out),
        values=(float(values.min()), float(values.mean()), float(values.max()))
        if roles.measured and len(values)
        else None,
    )
