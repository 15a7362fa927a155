"""What a blank cell stands for: no case, a hidden count, or one that is not known."""

import re

import numpy as np
import pandas as pd

from bayesmap.data.counts import Counts
from bayesmap.data.dimensions import cells_of, n_groups
from bayesmap.data.numbers import MISSING_MARKS, distinct_texts, holds_numbers
from bayesmap.errors import InputError, counted, quoted
from bayesmap.intake.draft import Draft

_DASH = re.compile(r"[-–—]")


def _blanks_and_dashes(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    if holds_numbers(column):
        return column.isna().to_numpy(), np.zeros(len(column), dtype=bool)
    codes, texts = distinct_texts(column)
    blank = np.array([text in MISSING_MARKS for text in texts], dtype=bool)
    return blank[codes], np.array([bool(_DASH.fullmatch(text)) for text in texts], dtype=bool)[codes]


def set_counts(draft: Draft, chosen: np.ndarray, gap: str) -> None:
    """Give those rows the count that "zero", "missing" or "suppressed" stands for."""
    name, (low, high) = draft.roles.cases, draft.options.count_for(gap)
    column = draft.frame[name]
    value = f"{low} to {high}" if low < high else low
    if isinstance(value, str) or not holds_numbers(column):
        column = column.astype(object)
    draft.put(name, column.mask(chosen, value).to_numpy())


def meaning(draft: Draft, gap: str) -> str:
    return "{} to {}".format(*draft.options.count_for(gap)) if gap == "suppressed" else gap


def _shows_no_zero(known: Counts) -> bool:
    return not (known.high == 0).any()


def read_dashes_as_zero(draft: Draft) -> None:
    """For a table whose totals add up with each dash as 0."""
    dashes = _blanks_and_dashes(draft.frame[draft.roles.cases])[1]
    if (
        dashes.any()
        and not (draft.options.suppressed or draft.options.blank)
        and _shows_no_zero(draft.bounds())
    ):
        set_counts(draft, dashes, "zero")
        draft.notes.append(
            f"Read each dash in column {quoted(draft.roles.cases)} as 0, since the table's totals add up so."
        )


def blank_cells(draft: Draft) -> np.ndarray:
    """The rows that ``blank=`` speaks of, or would."""
    options, (blank, dashes) = draft.options, _blanks_and_dashes(draft.frame[draft.roles.cases])
    return blank | (dashes & (options.suppressed is None or options.blank == "suppressed"))


def read_blanks(draft: Draft) -> None:
    """Apply ``blank=``, which also covers a lone dash unless that marks a suppressed count."""
    options, title = draft.options, f"column {quoted(draft.roles.cases)}"
    blank, dashes = _blanks_and_dashes(draft.frame[draft.roles.cases])
    if options.blank is None:
        if dashes.any() and options.suppressed is None:
            raise InputError(
                f"In {draft.rows.describe(dashes)}, {title} holds a dash. Say what it means with blank= (--blank): "
                "zero or missing; or if it marks a hidden count give the range with suppressed=(low, high) "
                "(--suppressed LOW:HIGH)."
            )
        if blank.any() and _shows_no_zero(draft.bounds()) and (draft.bounds().low == 1).any():
            draft.cautions.append(
                f"There are blanks but no zero in {title}: {draft.rows.describe(blank)}. They were read as missing, "
                "which makes the risks too high if they mean no case. If so, give blank='zero' (--blank zero)."
            )
        elif blank.any() and _shows_no_zero(draft.bounds()) and options.suppressed is None:
            draft.notes.append(
                f"If a blank in {title} means no case or a hidden count, say so with blank='zero' (--blank zero) "
                "or blank='suppressed' (--blank suppressed)."
            )
        return
    if not (chosen := blank_cells(draft)).any():
        draft.no_effect("blank", f"There is no blank in {title}")
    else:
        set_counts(draft, chosen, options.blank)
        draft.notes.append(
            f"Read {counted(int(chosen.sum()), 'blank')} in {title} as {meaning(draft, options.blank)}."
        )


def check_suppressed(draft: Draft) -> None:
    """Say when ``suppressed=`` finds nothing to apply to, and more loudly if the hidden counts may be gaps."""
    options = draft.options
    if options.suppressed is None or "suppressed" in (options.blank, options.absent):
        return
    column, known = draft.frame[draft.roles.cases], draft.bounds()
    blank = _blanks_and_dashes(column)[0]
    if not (known.exact | blank).all():
        return
    n_cells = (
        len(draft.ids) * len(np.unique(draft.periods)) * n_groups(cells_of(draft.frame, draft.dimensions))
    )
    gaps = {
        "blank": blank.any() and not options.blank,
        "absent": len(column) < n_cells and not options.absent,
    }
    cures = [f"{name}='suppressed' (--{name} suppressed)" for name, found in gaps.items() if found]
    draft.no_effect("suppressed", f"Nothing in column {quoted(column.name)} marks a hidden count")
    low, high = options.suppressed
    if cures and not (known.exact & (known.low >= max(low, 1)) & (known.low <= high)).any():
        draft.cautions.append(
            f"{draft.notes.pop()} The table has gaps, and no count from {max(low, 1)} to {high}. If the gaps are the "
            f"hidden counts, the risks there are too high until you give {' and '.join(cures)}."
        )
