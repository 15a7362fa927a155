"""The rows of several diseases: those that are absent, those that cannot apply, and those that hold others."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmap.data.columns import folded, listed_columns
from bayesmap.data.dimensions import cells_of, combined, first_rows, folded_levels, levels_of
from bayesmap.data.totals import is_total_level
from bayesmap.errors import listing, quoted
from bayesmap.intake.counts.blanks import blank_cells
from bayesmap.intake.draft import Draft

_ALL = re.compile(
    r"(?:all|any|total)[\W_].*|.*[\W_](?:total|combined|all (?:sites|causes))\W*", re.IGNORECASE
)
_REST = re.compile(r"other|remaining", re.IGNORECASE)
# A combination that is blank in fewer rows than this may be so by chance.
_LEAST_ROWS = 5


def parts(draft: Draft) -> Iterator[tuple[str, Draft]]:
    """Each disease's name and its rows alone."""
    codes, labels = folded_levels(draft.frame[draft.roles.across])
    for code, level in enumerate(labels):
        yield level, replace(draft, frame=draft.frame[codes == code])


def caution_on_named_totals(draft: Draft) -> None:
    """A total that also holds diseases which the table lacks is not found by arithmetic."""
    across = str(draft.roles.across)
    labels = folded_levels(draft.frame[across])[1]
    for level in labels if draft.options.totals is not False else ():
        # In capitals, ALL is acute lymphoblastic leukaemia.
        if (is_total_level(level) or _ALL.fullmatch(level)) and not _REST.search(level) and level != "ALL":
            draft.cautions.append(
                f"In column {quoted(across)}, {quoted(level)} seems to hold other levels. Their cases then count "
                "twice, so the correlations are too high and the intervals too narrow. Subtract them, or leave it "
                "out with where= (--where COL!=VALUE). If it holds none, say so with totals=False (--no-totals)."
            )


def settle_blank_groups(draft: Draft) -> None:
    """For a disease that is blank throughout one group, as prostate cancer is among women."""
    across, options = str(draft.roles.across), draft.options
    added = [*map(folded, [*draft.strata, *listed_columns(draft.frame, options.sum_over)])]
    for name in [each for each in (*draft.dimensions, *draft.roles.time) if each != across]:
        frame = draft.frame
        has_value = ~blank_cells(draft)
        diseases, groups = cells_of(frame, [across]), cells_of(frame, [across, name])
        empty = (np.bincount(groups, has_value) == 0) & (np.bincount(groups) >= _LEAST_ROWS)
        if not (chosen := empty[groups] & (np.bincount(diseases, has_value) > 0)[diseases]).any():
            continue
        where = _pairs(frame[chosen], across, name)
        if options.blank in ("zero", "suppressed"):
            draft.cautions.append(
                f"Every count is blank for {where}, and was read as {options.blank}. If it does not apply there or "
                "was not recorded, take those rows out."
            )
        elif folded(name) in added:  # A sum with a missing part would be missing in every area.
            draft.leave_out(chosen, f"for {where}, where every count is blank", with_cases=False)


def _pairs(frame: pd.DataFrame, across: str, name: str) -> str:
    first = frame.iloc[first_rows(cells_of(frame, [across, name]))]
    pairs = zip(first[across], first[name], strict=True)
    return listing((f"{quoted(disease)} with {name} {quoted(level)}" for disease, level in pairs), most=3)


def caution_on_unrecorded(draft: Draft, gap: str) -> None:
    """For a disease whose rows in a whole period were all added."""
    frame, across = draft.frame, str(draft.roles.across)
    is_given, time = frame.index.to_numpy() > 0, draft.roles.time
    groups = combined([cells_of(frame, [across]), draft.periods], len(frame))
    if time and (chosen := (np.bincount(groups, is_given) == 0)[groups]).any():
        draft.cautions.append(
            f"No area has a row for {_pairs(frame[chosen], across, time[0])}, and those counts were taken as {gap}. "
            "If it was not recorded then, add its rows with empty counts."
        )


def carry_between(draft: Draft, n_given: int) -> None:
    """An added row takes from its area's other diseases what never differs between them, such as the population."""
    frame, roles = draft.frame, draft.roles
    others = [name for name in draft.dimensions if name != roles.across]
    cells = combined([draft.series(others), draft.periods], len(frame))
    sizes = [roles.sizes[role] for role in ("population", "trials") if role in roles.sizes]
    places = np.arange(len(frame))
    for name in dict.fromkeys([*sizes, *roles.others]):
        if name not in frame or name in draft.dimensions:
            continue
        is_known = frame[name].notna().to_numpy()
        given = is_known & (places < n_given)
        seen = pd.Series(levels_of(frame[name])[0][given]).groupby(cells[given])
        if not given.any() or seen.size().max() < 2 or seen.nunique().max() > 1:
            continue
        sources = pd.Series(places).where(given).groupby(cells).transform("first")
        taken = np.where((places < n_given) | sources.isna(), places, sources).astype(int)
        frame[name] = frame[name].array.take(taken)


def people_once(draft: Draft, people: np.ndarray) -> np.ndarray | None:
    """Each row's people, and 0 where another disease's row has them. None unless the diseases share their people."""
    others = [name for name in draft.dimensions if name != draft.roles.across]
    cells = combined([draft.series(others), draft.periods], len(people))
    table = pd.DataFrame({"cell": cells, "people": people}).dropna()
    if table[table.duplicated()]["cell"].nunique() < table["cell"].nunique() / 2:
        return None
    return np.where(np.isin(np.arange(len(people)), table.groupby("cell")["people"].idxmax()), people, 0.0)
