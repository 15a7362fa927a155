"""The rows of several diseases: those that are absent, and those that cannot apply."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmap.data.columns import folded, listed_columns
from bayesmap.data.dimensions import cells_of, combined, first_rows, folded_levels, levels_of
from bayesmap.errors import InputError, listing, quoted
from bayesmap.intake.counts.blanks import blank_cells
from bayesmap.intake.draft import Draft

_MOST_STRAY_ROWS, _STRAY_SHARE = 3, 0.25
# A combination that is blank in fewer rows than this may be so by chance.
_LEAST_ROWS = 5


def parts(draft: Draft) -> Iterator[tuple[str, Draft]]:
    """Each disease's name and its rows alone."""
    codes, labels = folded_levels(draft.frame[draft.roles.across])
    for code, level in enumerate(labels):
        yield level, replace(draft, frame=draft.frame[codes == code])


def caution_on_stray_levels(draft: Draft) -> None:
    """A mistyped name would become one more disease."""
    across = str(draft.roles.across)
    codes, labels = folded_levels(draft.frame[across])
    sizes = np.bincount(codes)
    for code in np.flatnonzero((sizes <= _MOST_STRAY_ROWS) & (sizes < _STRAY_SHARE * sizes.max())):
        draft.cautions.append(
            f"Column {quoted(across)} is {quoted(labels[code])} only in {draft.rows.describe(codes == code)}, and that "
            "is fitted as a level of its own. If it is mistyped, correct it."
        )


def settle_blank_groups(draft: Draft) -> None:
    """For a disease that is blank throughout one group, as prostate cancer is among women."""
    across, options = str(draft.roles.across), draft.options
    is_told = options.blank in ("zero", "suppressed")
    _refuse_blank_disease(draft, blank_cells(draft) & (not is_told))
    added = [*map(folded, [*draft.strata, *listed_columns(draft.frame, options.sum_over)])]
    for name in [each for each in (*draft.dimensions, *draft.roles.time) if each != across]:
        frame = draft.frame
        has_value = ~blank_cells(draft)
        diseases, groups = cells_of(frame, [across]), cells_of(frame, [across, name])
        empty = (np.bincount(groups, has_value) == 0) & (np.bincount(groups) >= _LEAST_ROWS)
        if not (chosen := empty[groups] & (np.bincount(diseases, has_value) > 0)[diseases]).any():
            continue
        where = _pairs(frame[chosen], across, name)
        if is_told:
            draft.cautions.append(
                f"Every count is blank for {where}, and was read as {options.blank}. If it was not recorded there, "
                "take those rows out." + " If it cannot occur there, write 0." * (options.blank != "zero")
            )
        elif folded(name) in added:  # A sum with a missing part would be missing in every area.
            draft.leave_out(chosen, f"for {where}, where every count is blank", with_cases=False)


def _refuse_blank_disease(draft: Draft, is_blank: np.ndarray) -> None:
    codes, labels = folded_levels(draft.frame[draft.roles.across])
    if (is_empty := np.bincount(codes, ~is_blank) == 0).any() and not is_empty.all():
        raise InputError(
            f"Column {quoted(draft.roles.cases)} is empty in every row for {draft.roles.across} "
            f"{quoted(labels[is_empty.argmax()])}, so nothing tells its level. Fill it in, or leave it out with "
            "where= (--where COL!=VALUE)."
        )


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
