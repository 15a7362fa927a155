"""Tables with a column of counts for each disease."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.data.columns import find_column, folded, has_column, listed_columns
from bayesmap.data.counts import bounds_of
from bayesmap.data.dimensions import spare_columns
from bayesmap.data.files.column_types import is_id_name
from bayesmap.data.labels import label
from bayesmap.data.periods.words import hinted
from bayesmap.errors import InputError, counted, listing, quoted, suggestion
from bayesmap.intake import wide
from bayesmap.intake.diseases.overlaps import words_of
from bayesmap.intake.draft import Draft
from bayesmap.intake.options import flag

_NAME_THEM = "name the columns of counts with diseases= (--diseases A,B)"
_ALSO_CALLED = {
    "expected": ("exp", "e"),
    "exp": ("expected",),
    "population": ("pop",),
    "pop": ("population",),
}
# Columns of whole numbers that are known by their names to be no counts of a disease.
_NO_COUNTS = re.compile(r"pop\w*|people|persons|total|area|expected|exp|rates?|trials|age|[nxy]|lat|lon|long")


def is_asked_for(draft: Draft) -> bool:
    """By ``diseases=``, or by ``wide=`` for a table that lacks the column in ``across=``."""
    roles, options = draft.roles, draft.options
    if options.diseases is not None and roles.across is None:
        raise InputError(
            f"{flag('diseases')} needs a formula that tells the diseases apart. Add across= to its area term, as in "
            "'cases ~ bym2(id, across=disease)'."
        )
    if options.diseases is not None:
        return True
    is_lacking = roles.across is not None and not has_column(draft.frame, roles.across)
    is_lacking &= folded(roles.across) not in map(folded, [*roles.time, roles.time_name])
    if is_lacking and options.wide:
        return True
    if roles.by_disease:
        raise InputError(
            f"{next(iter(roles.by_disease))}= gives a column for each disease, which is for a table that has its "
            f"counts so too. Give one column, or {_NAME_THEM}."
        )
    if is_lacking and not has_column(draft.frame, roles.cases):
        raise InputError(
            f"There is no column {quoted(roles.cases)} or {quoted(roles.across)}. If the table has a column for each "
            f"disease, {_NAME_THEM}. {suggestion(roles.cases, draft.frame.columns)}"
        )
    return False


def lengthen(draft: Draft, area: str | None) -> None:
    """A row for each row and disease. The new columns take the names that the formula uses."""
    given = _given(draft)
    if draft.options.wide:
        _lengthen_periods(draft)
    roles, table = draft.roles, draft.frame
    cases, across = str(roles.cases), str(roles.across)
    counts = (
        _inferred(draft, area)
        if given is None
        else {level: _column_of_counts(draft, name) for level, name in given.items()}
    )
    _check_counts(counts)
    sources = {cases: counts}
    for role, columns in roles.by_disease.items():
        sources[role] = _listed_by_disease(table, role, columns, counts)
    for name in dict.fromkeys([*roles.sizes.values(), *roles.others]):
        if name != across and name not in sources and (paired := _paired(draft, name, counts)):
            sources[name] = paired

    limits.check("ROWS", len(table) * len(counts), "The number of rows times diseases", "Fit fewer diseases")
    long = table.iloc[np.repeat(np.arange(len(table)), len(counts)), _kept(draft, sources)]
    new = {across: np.tile(np.array(list(counts), dtype=object), len(table))}
    for name, columns in sources.items():
        values = pd.concat([table[column] for column in columns.values()], ignore_index=True)
        new[name] = values.array.take(np.arange(len(values)).reshape(len(counts), -1).T.ravel())
        draft.notes.append(
            f"Read the columns {listing(map(quoted, columns.values()), most=12)} as {quoted(name)} by {quoted(across)}."
        )
    if given is None:
        _note_unread(draft, [name for name in _without_role(draft, area) if name in long])
    draft.frame = pd.concat([long, pd.DataFrame(new, index=long.index)], axis=1)


def _note_unread(draft: Draft, spare: list[str]) -> None:
    """For the columns of figures, and those so blank or hidden that they show none."""
    table = draft.frame
    if unread := [name for name in spare if _has_figures(table[name]) or table[name].nunique() < 2]:
        draft.notes.append(
            f"No disease was read from {listing(map(quoted, unread), most=12)}. To choose otherwise, {_NAME_THEM}."
        )


def _given(draft: Draft) -> dict[str, Any] | None:
    """Each disease's name, and what the user calls its column."""
    given = draft.options.diseases
    if given is None:
        given = next((list(columns) for columns in draft.roles.by_disease.values()), None)
    if given is None:
        return None
    if isinstance(given, Mapping):
        pairs = list(given.items())
    elif isinstance(given, str | list | tuple | pd.Index | np.ndarray):
        names = listed_columns(draft.frame, given if isinstance(given, str) else list(given))
        pairs = [_name_and_column(draft.frame, name) for name in names]
    else:
        raise InputError(
            "Give diseases= as a list of the columns of counts, or as a dict from each disease to its column, "
            f"not as a {type(given).__name__}."
        )
    if twice := _repeated(folded(label(level)) for level, _ in pairs):
        raise InputError(f"{flag('diseases')} has {quoted(twice)} twice. Name each once.")
    return {label(level).strip(): name for level, name in pairs}


def _name_and_column(table: pd.DataFrame, given: Any) -> tuple[Any, Any]:
    """On the command line, ``men=deaths_m`` stands for an entry of a dict."""
    if isinstance(given, str) and "=" in given and not has_column(table, given):
        level, _, column = given.partition("=")
        return level, column
    return given, given


def _repeated(items: Iterable[Any]) -> Any:
    return next((item for item, times in Counter(items).items() if times > 1), None)


def _check_counts(counts: dict[str, str]) -> None:
    if len(counts) < 2:
        raise InputError(
            f"{flag('diseases')} needs two or more columns, but has {len(counts)}. Add the others, or take across= "
            "out of the formula and put the column on its left."
        )
    if (twice := _repeated(counts.values())) is not None:
        raise InputError(f"Column {quoted(twice)} is given for two diseases. Give each its own.")


def _lengthen_periods(draft: Draft) -> None:
    """For a column for each disease and period, such as lung_2021."""
    roles, found = draft.roles, wide.families(draft.frame, numbers=False)
    if not (found := [each for each in found if len(each.places) > 1]):
        return
    if not all(each.stem for each in found) or len(found) < 2:
        raise InputError(
            f"The table has a column for each period, but no column {quoted(roles.across)} for the diseases. Add "
            "it, or name the columns after both, as in lung_2021 and oral_2021."
        )
    time = roles.time or (roles.time_name or "period",)
    new = next((name for name in time if not has_column(draft.frame, name)), time[-1])
    periods = list(dict.fromkeys(period for each in found for period in each.periods))
    for each in found:
        if lacking := [period for period in periods if period not in each.periods]:
            raise InputError(
                f"There is no column of {quoted(each.stem)} for {listing(lacking)}. Add it, and leave it empty if "
                "the figures are not known."
            )
    draft.frame = wide.lengthened(draft.frame, found, {each.stem: each for each in found}, new, [])
    draft.roles = replace(roles, time=time)
    draft.notes.append(
        f"Read the columns of {listing(quoted(each.stem) for each in found)} for {counted(len(periods), 'period')}, "
        f"{periods[0]} to {periods[-1]}, by {quoted(new)}."
    )


def _joined(table: pd.DataFrame, one: object, other: object) -> list[str]:
    """The columns whose names are made of these two, in either order."""
    first, second = "".join(words_of(one)), "".join(words_of(other))
    wanted = (first + second, second + first) if first and second else ()
    return [name for name in table.columns if "".join(words_of(name)) in wanted]


def _column_of_counts(draft: Draft, name: Any) -> str:
    table, roles = draft.frame, draft.roles
    if not has_column(table, name):
        if len(found := _joined(table, name, roles.cases)) == 1:
            return found[0]
        if has_column(table, roles.across):
            raise InputError(
                f"{flag('diseases')} names columns, but there is none called {quoted(name)}, and the table has a row "
                f"for each {quoted(roles.across)} already. To choose among those, use where= (--where COL=VALUE)."
            )
        if any(folded(each.stem) == folded(name) for each in wide.families(table, numbers=False)):
            raise InputError(f"The table has a column of {quoted(name)} for each period. Add {flag('wide')}.")
    return find_column(table, name, "a disease's counts")


def _listed_by_disease(
    table: pd.DataFrame, role: str, given: Mapping[Any, Any], counts: dict[str, str]
) -> dict[str, str]:
    """The user's dict, whose keys are the diseases or their columns of counts."""
    known = {folded(column): level for level, column in counts.items()} | {
        folded(each): each for each in counts
    }
    if unknown := [key for key in given if folded(label(key)) not in known]:
        raise InputError(
            f"{role}= has a column for {quoted(unknown[0])}, which is none of the diseases. "
            + suggestion(unknown[0], counts)
        )
    columns = {known[folded(label(key))]: name for key, name in given.items()}
    if lacking := [level for level in counts if level not in columns]:
        raise InputError(f"{role}= has no column for {listing(map(quoted, lacking))}. Add it to the dict.")
    return {level: find_column(table, columns[level], f"{role}= of {quoted(level)}") for level in counts}


def _distinctive(counts: dict[str, str]) -> dict[str, str]:
    """Each column's name without the words that all have: "male" of deaths_male, beside deaths_female."""
    words = {level: words_of(column) for level, column in counts.items()}
    common = set.intersection(*map(set, words.values()))
    return {level: " ".join(word for word in own if word not in common) for level, own in words.items()}


def _paired(draft: Draft, name: str, counts: dict[str, str]) -> dict[str, str] | None:
    """Each disease's own column of this name, such as lung_expected or exp_lung; None if no disease has one."""
    table, short = draft.frame.drop(columns=list(counts.values())), _distinctive(counts)
    is_plain, is_size = has_column(table, name), name in draft.roles.sizes.values()
    for stem in name, *(() if is_plain else _ALSO_CALLED.get(folded(name), ())):
        found = {
            level: list(
                dict.fromkeys(
                    each for key in (level, column, short[level]) for each in _joined(table, key, stem)
                )
            )
            for level, column in counts.items()
        }
        if any(found.values()):
            break
    if is_plain:
        if all(found.values()):
            own = listing(quoted(columns[0]) for columns in found.values())
            cure = "give them as a dict by disease" if is_size else "rename it"
            draft.cautions.append(
                f"Column {quoted(name)} was taken for every disease. If you meant {own}, {cure}."
            )
        elif name == draft.roles.sizes.get("expected"):
            draft.cautions.append(
                f"Column {quoted(name)} gives every disease the same expected counts, so a relative risk of 1 is not "
                "each one's usual level. Give a dict by disease in expected=, or give population= (--population)."
            )
        return None
    if not any(found.values()):
        return None
    for level, columns in found.items():
        if len(columns) != 1:
            fault = (
                f"could be {listing(map(quoted, columns))}"
                if columns
                else "is not in the table, as others' are"
            )
            cure = ", or give the columns as a dict by disease" * is_size
            raise InputError(
                f"The column of {quoted(name)} for {quoted(level)} {fault}. Have just one, named like "
                f"{quoted(f'{level}_{stem}')}{cure}."
            )
    return {level: columns[0] for level, columns in found.items()}


def _kept(draft: Draft, sources: dict[str, dict[str, str]]) -> list[int]:
    """The places of the columns that each disease's row repeats."""
    table, roles = draft.frame, draft.roles
    read = {column for columns in sources.values() for column in columns.values()}
    if len(read) < sum(len(set(columns.values())) for columns in sources.values()):
        twice = _repeated(column for columns in sources.values() for column in set(columns.values()))
        raise InputError(f"Column {quoted(twice)} is given for two things. Give each its own.")
    used = [folded(name) for name in (*roles.others, *roles.time) if name != roles.across]
    if clash := [column for column in read if folded(column) in used]:
        raise InputError(
            f"Column {quoted(clash[0])} belongs to one disease, so it cannot be in the formula too. Take it out."
        )
    kept = []
    for place, column in enumerate(table.columns):
        if column in read or (folded(column) in roles.by_disease and folded(column) not in used):
            continue
        if folded(column) in map(folded, [roles.across, *sources]):
            raise InputError(
                f"With a column for each disease, a new column is called {quoted(column)}, but the table has one "
                "already. Use another name in the formula; or if the table has a row for each disease, leave out "
                f"{flag('diseases')}."
            )
        kept.append(place)
    return kept


def _without_role(draft: Draft, area: str | None) -> list[str]:
    table, roles, options = draft.frame, draft.roles, draft.options
    named = [area, *roles.time, *roles.sizes.values(), *roles.others, options.names]
    named += [
        *listed_columns(table, options.strata),
        *listed_columns(table, options.sum_over),
        *draft.filtered,
    ]
    return [name for name in spare_columns(table, ()) if folded(name) not in map(folded, named)]


def _inferred(draft: Draft, area: str | None) -> dict[str, str]:
    """For ``wide=``: the columns that are named after the cases, or else all the counts without a role."""
    table, roles, spare = draft.frame, draft.roles, _without_role(draft, area)
    stems = [
        each
        for name in (*roles.sizes.values(), *roles.others)
        for each in (name, *_ALSO_CALLED.get(folded(name), ()))
    ]
    own = {rest: name for name in spare if (rest := _without(name, roles.cases))}
    if len(own) < 2:
        # Text, such as the areas' names, is no candidate, and nor is what goes with another column.
        figures = [name for name in spare if not is_id_name(name) and _has_figures(table[name])]
        own = {
            label(name).strip(): name for name in figures if not any(_without(name, stem) for stem in stems)
        }
        sized = {
            level: name for level, name in own.items() if any(_joined(table, name, each) for each in stems)
        }
        own = sized if len(sized) > 1 and not _counts_among(table, own.keys() - sized.keys(), own) else own
    doubtful = [name for level, name in own.items() if level not in _counts_among(table, [level], own)]
    doubtful += [name for level, name in own.items() if any(_without(level, other) for other in own)]
    if doubtful or len(own) < 2:
        fault = f"{quoted(doubtful[0])} may or may not be one" if doubtful else "fewer than two could be"
        raise InputError(
            f"With {flag('wide')} it is unclear which columns are the levels of {quoted(roles.across)}: {fault}. "
            f"In its place, {_NAME_THEM}."
        )
    return own


def _has_figures(column: pd.Series) -> bool:
    return bool(np.isfinite(bounds_of(column).high).any())


def _counts_among(table: pd.DataFrame, levels: Iterable[str], columns: dict[str, str]) -> list[str]:
    """Those whose name and values could be a disease's."""

    def could_be(level: str) -> bool:
        values = pd.to_numeric(table[columns[level]], errors="coerce").dropna()
        is_other = hinted(level) or any(map(_NO_COUNTS.fullmatch, words_of(level)))
        return not is_other and bool(((values >= 0) & (values % 1 == 0)).all())

    return list(filter(could_be, levels))


def _without(name: object, stem: object) -> str:
    """What is left of a name that starts or ends with the words of `stem`, as it is spelt; otherwise nothing."""
    if not (words := r"[\W_]*".join(map(re.escape, words_of(stem)))):
        return ""
    text = label(name).strip()
    found = re.fullmatch(rf"{words}[\W_]+(.+?)[)\]]?|(.+?)[\W_]+{words}[)\]]?", text, re.IGNORECASE)
    return "" if found is None else found[1] or found[2]
