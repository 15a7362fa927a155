"""Tables with a column for each period or age band."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.data.age_bands import age_bands
from bayesmap.data.columns import folded, has_column, listed_columns
from bayesmap.data.counts import bounds_of
from bayesmap.data.labels import label
from bayesmap.data.periods.dates import period_headers
from bayesmap.data.periods.words import hinted
from bayesmap.errors import InputError, counted, listing, quoted
from bayesmap.intake.counts.blanks import read_dashes_as_zero
from bayesmap.intake.draft import Draft

_STEM_AND_PERIOD = re.compile(r"(?P<before>\D*?)[\W_]*(?P<period>\d(?:.*\d)?)[\W_]*(?P<after>\D*)", re.DOTALL)
_MOST_SPARE = 50


@dataclass(frozen=True)
class Family:
    """Columns that differ only in their period, such as cases_2021 and cases_2022."""

    stem: str
    places: list[int]
    periods: list[str]


def refuse_if_wide(draft: Draft) -> None:
    """For a table that lacks a column, and has columns named after periods."""
    frame, roles = draft.frame, draft.roles
    lacking = [
        name for name in (roles.cases, *roles.time) if name is not None and not has_column(frame, name)
    ]
    if lacking and (found := [each for each in families(frame, numbers=False) if len(each.places) > 1]):
        first, *_, last = frame.columns[found[0].places]
        raise InputError(
            f"There is no column {quoted(lacking[0])}. The table is wide, with a column for each period from "
            f"{quoted(first)} to {quoted(last)}: give wide=True (--wide) to read them all."
        )


def lengthen(draft: Draft) -> None:
    """Apply ``wide=``. The new columns take the names that the cases and the periods were given."""
    frame, roles = draft.frame, draft.roles
    cases, found = roles.cases or "cases", families(frame, numbers=True)
    others = [name for name in (*roles.sizes.values(), *roles.others) if not has_column(frame, name)]
    levels = [*listed_columns(frame, draft.options.strata), *listed_columns(frame, draft.options.sum_over)]
    levels = [name for name in levels if not has_column(frame, name)]
    time = roles.time
    if levels and not any(len(each.places) > 1 for each in found) and (ages := _age_family(frame)):
        found, new = [ages], levels[0]
    elif not time and (pooled := [name for name in levels if name == "period" or hinted(name)]):
        new = pooled[0]
    else:
        time = time or (roles.time_name or "period",)
        new = next((name for name in time if not has_column(frame, name)), time[-1])
    named = {cases: _main_family(found, cases, others)}
    named |= {name: each for name in others for each in found if each.stem == folded(name)}
    draft.frame = lengthened(frame, found, named, new, draft.notes)
    draft.roles = replace(roles, cases=cases, time=time)
    _caution_on_unread(draft, frame, named)
    _leave_out_sums(draft, frame, [name for name in draft.spare if name != new and name in frame])


def _leave_out_sums(draft: Draft, table: pd.DataFrame, spare: list[str]) -> None:
    """A column of totals, which may also hold one of cases whose period or age is not known."""
    sums = draft.bounds().low.reshape(len(table), -1).sum(axis=1)
    figures = {name: bounds_of(table[name]).low for name in spare[-_MOST_SPARE:]}
    for name, values in figures.items() if sums.any() else ():
        beyond = values - sums
        unknown = [
            each for each in figures if each != name and beyond.any() and (figures[each] == beyond).all()
        ]
        if beyond.any() and not unknown:
            continue
        draft.notes.append(f"Left out column {quoted(name)}, which is the sum of those columns.")
        if unknown:
            draft.left_out.append(f"{counted(int(beyond.sum()), 'case')} in column {quoted(unknown[0])}")
            draft.notes.append(
                f"Left out {draft.left_out[-1]}, which is none of them but counts in that sum."
            )
        draft.frame = draft.frame.drop(columns=name)
        read_dashes_as_zero(draft)


def _age_family(table: pd.DataFrame) -> Family | None:
    """The columns that are named after age bands."""
    names = [label(name) for name in table.columns]
    bands = age_bands(names)
    places = [place for place, name in enumerate(names) if name in bands]
    return Family("", places, [names[place] for place in places]) if len(places) > 1 else None


def _caution_on_unread(draft: Draft, table: pd.DataFrame, named: dict[str, Family]) -> None:
    """For a column that continues the periods under another name, such as "2024-W14 (provisional)"."""
    main, read = next(iter(named.values())), {place for each in named.values() for place in each.places}
    asked = set(map(folded, [*draft.roles.sizes.values(), *draft.roles.others]))
    for place in range(max(main.places[0] - 1, 0), min(main.places[-1] + 2, table.shape[1])):
        name = table.columns[place]
        match = _STEM_AND_PERIOD.fullmatch(label(name)[:100])
        if (
            place in read
            or folded(name) in asked
            or not match
            or folded(match["before"]) not in ("", main.stem)
        ):
            continue
        if match["period"] not in main.periods and period_headers([match["period"]])[0]:
            draft.cautions.append(
                f"Column {quoted(name)} is named after a period, but not as the others are, and was not read. If "
                f"it holds cases, name it like {quoted(table.columns[main.places[0]])}."
            )


def families(table: pd.DataFrame, *, numbers: bool) -> list[Family]:
    """The columns that are named after periods. With `numbers`, a week's number or a month's name will do."""
    names = [label(name).removesuffix(" 00:00:00") for name in table.columns]
    matches = [_STEM_AND_PERIOD.fullmatch(name[:100]) for name in names]
    split = [(folded(f"{m['before']} {m['after']}"), m["period"]) if m else ("", "") for m in matches]
    readings = [
        ([("", name) for name in names], period_headers(names)),
        (split, period_headers([period for _, period in split])),
    ]
    if numbers and not any(high - low > 1 and high < np.inf for low, high in age_bands(names).values()):
        months = period_headers([f"{name} 2020" for name in names])
        only_months = [each and not m for each, m in zip(months, matches, strict=True)]
        readings.append(([("", name) for name in names], only_months))
        readings.append((split, [period.isdecimal() and len(period) < 4 for _, period in split]))
    found: dict[str, Family] = {}
    taken: set[int] = set()
    for step, (parts, are_periods) in enumerate(readings):
        if step > 1 and any(len(each.places) > 1 for each in found.values()):
            break
        for place, (stem, period) in enumerate(parts):
            if are_periods[place] and place not in taken:
                family = found.setdefault(stem, Family(stem, [], []))
                family.places.append(place)
                family.periods.append(period)
                taken.add(place)
    return [each for each in found.values() if len(each.places) > 1 or not each.stem]


def _main_family(found: Sequence[Family], values: str, others: Sequence[str]) -> Family:
    """The one that holds the `values`, which is not named after another column that is asked for."""
    rest = [each for each in found if each.stem not in map(folded, others)]
    chosen = [each for each in rest if each.stem == folded(values)] or [
        each for each in rest if not each.stem
    ]
    if len(chosen := chosen or rest) == 1:
        return chosen[0]
    if not chosen:
        raise InputError(
            "No columns are named after periods, such as 2021, 2021-W09 or cases_2021, so the table is not "
            "wide. Leave out wide= (--wide); or for a column for each age band, give the ages a name with strata= "
            "(--strata) or sum_over= (--sum-over)."
        )
    raise InputError(
        f"The table has a column for each period of {listing(quoted(each.stem) for each in chosen)}, and none "
        f"of {quoted(values)}. Call the cases by one of these names."
    )


def lengthened(
    table: pd.DataFrame, found: Sequence[Family], named: dict[str, Family], time: str, notes: list[str]
) -> pd.DataFrame:
    """A row for each row and period, with a column for each of the `named` families. The first has the periods."""
    main = next(iter(named.values()))
    limits.check(
        "ROWS", len(table) * len(main.places), "The number of rows times periods", "Use fewer periods"
    )
    if len(set(main.periods)) < len(main.periods):
        twice = next(each for each in main.periods if main.periods.count(each) > 1)
        raise InputError(f"Two columns are for the period {quoted(twice)}. Remove or rename one.")
    melted = {place for each in found for place in each.places}
    kept = [place for place in range(table.shape[1]) if place not in melted]
    if clash := [name for name in (time, *named) if folded(name) in map(folded, table.columns[kept])]:
        raise InputError(
            f"With wide= (--wide) a new column is called {quoted(clash[0])}, but the table has one already. "
            "Give the cases or the periods another name."
        )
    long = table.iloc[np.repeat(np.arange(len(table)), len(main.places)), kept]
    periods = pd.Series(main.periods)
    periods = periods.astype(np.int64) if periods.str.fullmatch(r"[0-9]{1,8}").all() else periods
    columns = {time: periods.array.take(np.tile(np.arange(len(periods)), len(table)))}
    for name, family in named.items():
        block = table.iloc[:, family.places].set_axis(family.periods, axis=1).reindex(columns=main.periods)
        columns[name] = block.to_numpy().ravel()
    notes.append(
        f"Read {counted(len(main.places), 'column')}, {quoted(table.columns[main.places[0]])} to "
        f"{quoted(table.columns[main.places[-1]])}, as {quoted(next(iter(named)))} by {quoted(time)}."
    )
    return pd.concat([long, pd.DataFrame(columns, index=long.index)], axis=1)
