"""Keeping only the rows that ``where=`` asks for."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmap.data.columns import find_column, folded, has_column
from bayesmap.data.dimensions import levels_of
from bayesmap.data.ids import loose
from bayesmap.data.labels import label
from bayesmap.errors import InputError, listing, quoted, suggestion
from bayesmap.intake.draft import Draft
from bayesmap.intake.options import Where, flag


@dataclass(frozen=True)
class Condition:
    """A column holds one of the values, or with `equal` false none of them. A blank is the value ""."""

    column: str
    values: tuple[str, ...]
    equal: bool

    @property
    def failure(self) -> str:
        """Describes the rows that do not meet it."""
        values = listing(quoted(each) if each else "empty" for each in self.values).replace(" and ", " or ")
        return f"where {quoted(self.column)} is {'not ' * self.equal}{values}"

    def met(self, table: pd.DataFrame, notes: list[str]) -> np.ndarray:
        codes, labels = levels_of(table[find_column(table, self.column, flag("where"))])
        keys = [loose(text.removesuffix(" 00:00:00")) for text in labels]
        found = np.zeros(len(labels), dtype=bool)
        for value in self.values:
            alike = np.array([text == value for text in labels])
            alike |= np.array([key == loose(value) for key in keys])
            if not alike.any():
                absent = f"No row has {quoted(value)} in column {quoted(self.column)}"
                if self.equal:
                    raise InputError(f"{absent}, as {flag('where')} asks. {suggestion(value, labels)}")
                notes.append(f"{absent}, so that part of {flag('where')} has no effect.")
            found |= alike
        if not (met := (found == self.equal)[codes]).any():
            raise InputError(f"No row is left without those {self.failure}. Correct {flag('where')}.")
        return met


def conditions(where: Where | None) -> list[Condition]:
    """Values that are given for one column are alternatives, and different columns must all be met."""
    if isinstance(where, Mapping):
        return [
            Condition(
                column, tuple(map(_text, values if pd.api.types.is_list_like(values) else [values])), True
            )
            for column, values in where.items()
        ]
    found: dict[tuple[str, bool], Condition] = {}
    for text in [] if where is None else where if isinstance(where, list | tuple) else [where]:
        if not isinstance(text, str) or not (match := re.fullmatch(r"(.+?)(!=|==?)(.*)", text, re.DOTALL)):
            raise InputError(
                f"{flag('where')} takes COL=VALUE or COL!=VALUE, as in sex=F, not {quoted(text)}."
            )
        column, equal = match[1].strip(), match[2] != "!="
        earlier = found.get(key := (folded(column), equal))
        found[key] = Condition(column, (*(earlier.values if earlier else ()), match[3].strip()), equal)
    return list(found.values())


def _text(value: object) -> str:
    return "" if pd.isna(value) is True else label(value).removesuffix(" 00:00:00")


def apply(draft: Draft, wanted: list[Condition]) -> list[Condition]:
    """Apply the conditions on columns that the table has so far, and give the others."""
    for condition in wanted:
        if has_column(draft.frame, condition.column):
            if (met := condition.met(draft.frame, draft.notes)).all() and condition.equal:
                draft.no_effect("where", f"There is no row {condition.failure}")
            draft.leave_out(~met, condition.failure, with_cases=False)
    return [each for each in wanted if not has_column(draft.frame, each.column)]


def apply_to_second_tables(draft: Draft, unused: list[Condition]) -> None:
    """So that women's cases meet women's population. A condition that no table can take is refused."""
    for condition in conditions(draft.options.where):
        having = [
            place
            for place, (_, table) in enumerate(draft.second_tables)
            if has_column(table, condition.column)
        ]
        if condition in unused and not having:
            find_column(draft.frame, condition.column, flag("where"))
        for place in having:
            name, table = draft.second_tables[place]
            draft.second_tables[place] = name, table[condition.met(table, [])]
