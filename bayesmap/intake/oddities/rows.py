"""What a table's other columns say against the way that it was read."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesmap.data.dimensions import levels_of
from bayesmap.data.ids import unaccented
from bayesmap.data.labels import label
from bayesmap.errors import counted, quoted
from bayesmap.intake.draft import Draft

#: The rows below a header at which old and new spreadsheets stop.
_FULL_SHEETS = (65_535, 1_048_575)
_MOST_KINDS, _LEAST_CASES = 6, 20


def cut_short(draft: Draft) -> Iterator[str]:
    if draft.n_given in _FULL_SHEETS:
        yield (
            f"The table has {draft.n_given:,} rows, exactly as many as a spreadsheet can hold. It was probably cut "
            "short there: download it again as CSV."
        )


def _classifications(draft: Draft, most: int) -> Iterator[tuple[str, np.ndarray, list[str]]]:
    """The spare columns with from 2 to `most` levels."""
    for name in draft.spare:
        column = draft.frame[name]
        if (
            column.dtype.kind not in "fmM"
            and 1 < column.astype(str if column.dtype == object else column.dtype).nunique() <= most
        ):
            yield name, *levels_of(column)


def other_areas(draft: Draft) -> Iterator[str]:
    """A second column that also names the map's areas, but not the same ones."""
    if draft.graph is None or draft.roles.area is None:
        return
    spellings = [[label(each) for each in draft.ids], *filter(None, [draft.graph.names])]
    for name, codes, labels in _classifications(draft, 2 * len(draft.ids)):
        if len(labels) < max(3, len(np.unique(draft.areas)) / 2):
            continue
        keys = pd.Index([unaccented(text) for text in labels])
        for texts in spellings:
            own, known = pd.factorize(pd.Index([unaccented(text) for text in texts]))
            found = known.get_indexer(keys)[codes]
            differs = (found >= 0) & (found != own[draft.areas])
            # Small numbers, such as ages, are among numbered areas by chance.
            by_chance = differs.mean() > 0.5 and np.median(keys.str.len()) < 4
            if (found >= 0).mean() >= 0.8 and differs.any() and not by_chance:
                row = int(differs.argmax())
                yield (
                    f"Column {quoted(name)} also names the map's areas, and disagrees with {quoted(draft.roles.area)} "
                    f"in {counted(int(differs.sum()), 'row')}, as with {quoted(labels[codes[row]])} in "
                    f"{draft.rows.describe([row])}. The map follows {quoted(draft.roles.area)}. Check that its codes "
                    "are the map's, and say where people live."
                )
                break


def weights_in_list(draft: Draft) -> Iterator[str]:
    """A column that is mostly 1 and at times large, as a number of cases is."""
    for name in draft.spare if draft.roles.cases is None else ():
        if (column := draft.frame[name]).dtype.kind not in "iuf" or (column % 1 != 0).any():
            continue
        large = column[column > 1]
        if (
            (column == 1).mean() >= 0.6
            and (column == 0).mean() < 0.1
            and large.nunique() > 2
            and large.max() >= 5
        ):
            yield (
                f"Each row was counted as one case, but column {quoted(name)} looks like a number of cases: it is "
                f"mostly 1, and adds up to {column.sum():,.0f} in {counted(len(column), 'row')}. If it is, name it "
                "with cases= (--cases), and give period= (--period) and duplicates='keep' (--duplicates keep)."
            )


def other_kinds_in_list(draft: Draft) -> Iterator[str]:
    """An area's latest rows are of another kind than the rest, as when negative tests are in the list."""
    if draft.roles.cases is not None:
        return
    is_latest, n_areas = draft.periods == draft.n_periods - 1, len(draft.ids)
    for name, codes, labels in _classifications(draft, _MOST_KINDS):
        cells = draft.areas * len(labels) + codes
        latest, earlier = (
            np.bincount(cells[each], minlength=n_areas * len(labels)).reshape(n_areas, -1)
            for each in (is_latest, ~is_latest)
        )
        sizes, sizes_before = latest.sum(axis=1, keepdims=True), earlier.sum(axis=1, keepdims=True)
        # The kind must stand out both from the area's past and from the other areas' present.
        usual = np.maximum(
            (earlier + 1) / (sizes_before + 2), (latest.sum(axis=0) - latest + 1) / (latest.sum() - sizes + 2)
        )
        noise = np.sqrt(usual * (1 - usual) * (1 / sizes.clip(1) + 1 / sizes_before.clip(1)))
        excess = (latest / sizes.clip(1) - usual) * (sizes >= _LEAST_CASES)
        area, level = np.unravel_index((excess / noise).argmax(), excess.shape)
        if excess[area, level] > max(0.2, 4.5 * noise[area, level]) and labels[level]:
            yield (
                f"In {draft.label(draft.n_periods - 1)}, {latest[area, level] / sizes[area, 0]:.0%} of the rows of "
                f"{quoted(draft.ids[area])} have {quoted(labels[level])} in column {quoted(name)}, against at most "
                f"{usual[area, level]:.0%} before and elsewhere. Every row was counted as a case; if some are not, "
                "choose with where= (--where COL=VALUE)."
            )
