"""Each row's place on the map, and the rows that have none."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesmap.data.adding import refuse_named_totals
from bayesmap.data.columns import column_title
from bayesmap.data.dimensions import levels_of
from bayesmap.data.ids import locate_ids, mismatch, unaccented
from bayesmap.data.labels import label
from bayesmap.errors import InputError, listing, quoted
from bayesmap.graph import Graph
from bayesmap.intake.draft import AREA, Draft

_DROP = "drop_unmatched=True (--drop-unmatched)"
# Codes that agencies keep for an unknown area, such as 0, -1, 99999 and 350000.
_PLACEHOLDER = re.compile(r"-\d+|0+|9{2,}|\d*(?:000|999)")
#: The shares of cases in no area from which the map needs a caution, and from which the user must agree.
_MANY_UNPLACED, _MOST_UNPLACED = 0.1, 0.25


def place_rows(draft: Draft) -> None:
    """Give each row its area, or -1."""
    column = draft.frame[draft.roles.area]
    if column.dtype == object and pd.api.types.is_list_like(column.iloc[0]):
        raise InputError(f"The ids in {column_title(column)} must be text or numbers, one per row.")
    codes, labels = levels_of(column)
    given = np.flatnonzero([bool(text) for text in labels])
    draft.ids = [labels[place] for place in given] if draft.graph is None else draft.graph.ids
    found = np.full(len(labels), -1)
    found[given] = locate_ids([labels[place] for place in given], draft.ids, column_title(column), [])
    draft.put(AREA, found[codes])


def make_graph_without_links(draft: Draft) -> None:
    """Without a map, the areas are those of the rows that remain."""
    if draft.options.totals is None and draft.roles.cases is not None:
        refuse_named_totals(draft.frame, [str(draft.roles.area)], draft.rows)
    place_rows(draft)
    if not draft.ids:
        raise InputError(f"Column {quoted(draft.roles.area)} names no area. Fill it in, or choose another.")
    draft.graph = Graph(draft.ids, sparse.csr_array((len(draft.ids),) * 2))


def settle_unplaced(draft: Draft) -> None:
    """Leave out the rows for unknown areas, and refuse any other row that is not on the map."""
    column, unplaced = draft.frame[draft.roles.area], draft.areas < 0
    if draft.options.drop_unmatched and not unplaced.any():
        draft.no_effect("drop_unmatched", "Every row is on the map")
    if unplaced.all() or (unplaced.any() and not draft.options.drop_unmatched):
        _refuse_unless_unknown(draft, column, unplaced)
    if unplaced.any():
        cases = draft.bounds().low
        if (share := cases[unplaced].sum() / max(cases.sum(), 1)) >= _MANY_UNPLACED:
            draft.cautions.append(
                f"{share:.0%} of the cases are in no area of the map, and were left out: "
                f"{draft.rows.describe(unplaced)}. The rates are too low by as much, and the map is distorted "
                "if those cases come from some areas more than others."
            )
        named = listing(map(quoted, filter(None, levels_of(column[unplaced])[1])), most=3)
        draft.leave_out(unplaced, f"in no area of the map ({named})" if named else "without an area")
    column = draft.frame[draft.roles.area]
    codes, labels = levels_of(column)
    found = locate_ids(labels, draft.ids, column_title(column), draft.notes)
    ids = [label(draft.ids[place]) for place in found]
    # A code with its name, or without its check digit, can be matched only as part of its whole column.
    if any(old != new and unaccented(old) != unaccented(new) for old, new in zip(labels, ids, strict=True)):
        draft.put(column.name, np.array(ids, dtype=object)[codes])


def _of_unknown_area(draft: Draft, codes: np.ndarray, labels: list[str]) -> np.ndarray:
    """The rows where nobody lives, or without populations those whose label is no code of the map's kind."""
    ids, is_placed = [label(each) for each in draft.ids], draft.areas >= 0
    is_coded = all(re.search(r"\d", text) for text in ids)
    in_use = {len(text) for text in ids if _PLACEHOLDER.fullmatch(text)}
    is_odd = [
        not text
        or (is_coded and not re.search(r"\d", text))
        or (is_coded and _PLACEHOLDER.fullmatch(code := text.split()[0]) and len(code) not in in_use)
        for text in labels
    ]
    is_peopled, has_rows = draft.sizes() > 0, np.isin(np.arange(len(ids)), draft.areas)
    # A row with neither cases nor people may be a mistyped area that was to be predicted.
    is_empty = is_peopled.any() & ((draft.bounds().low > 0) | has_rows.all())
    unknown = ~is_placed & ~is_peopled & (np.array(is_odd, dtype=bool)[codes] | is_empty)
    # A row that has an area's name in place of its code, or beside a code that is missing, is of that area.
    names = np.array([unaccented(name) for name in (draft.graph and draft.graph.names) or [""] * len(ids)])
    for name in (draft.roles.area, *draft.spare) if unknown.any() else ():
        levels, texts = levels_of(draft.frame[name][unknown])
        known = set(names if name == draft.roles.area else names[~has_rows]) - {""}
        unknown[unknown] = np.array([unaccented(text) not in known for text in texts], dtype=bool)[levels]
    return unknown


def _refuse_unless_unknown(draft: Draft, column: pd.Series, unplaced: np.ndarray) -> None:
    codes, labels = levels_of(column)
    cases, unknown = draft.bounds().low, _of_unknown_area(draft, codes, labels)
    too_many = cases[unplaced].sum() > _MOST_UNPLACED * cases.sum() or unplaced.mean() > 0.5
    if unknown[unplaced].all() and not too_many and not (draft.roles.people or draft.roles.measured):
        return
    refused = unplaced if unknown[unplaced].all() else unplaced & ~unknown
    named = refused & np.array([bool(text) for text in labels])[codes]
    if not named.any():
        raise InputError(
            f"In {draft.rows.describe(refused)}, {column_title(column)} is empty. Fill it in, or leave such rows "
            f"out with {_DROP}; if the value was 'NA', read the file with bayesmap.read, which keeps it as text."
        )
    shown = np.unique(codes[named | ~unplaced])
    found = np.full(len(labels), -1)
    found[codes] = draft.areas
    given = [labels[place] for place in shown]
    assert draft.graph is not None
    if undrawn := [each for each in draft.graph.undrawn if unaccented(label(each)) in map(unaccented, given)]:
        raise undrawn_error(undrawn)
    message = mismatch(column_title(column), given, found[shown], draft.ids, "the map")
    raise InputError(message + f" To leave those rows out, give {_DROP}." * (not unplaced.all()))


def undrawn_error(ids: list[Any]) -> InputError:
    return InputError(
        f"The map has no polygon for {listing(map(quoted, ids))}. Add it, or leave those rows out with {_DROP}."
    )
