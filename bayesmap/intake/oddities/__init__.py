"""Faults that nobody listed, found by what they leave behind. Each check gives cautions, and changes nothing."""

from bayesmap.intake.draft import Draft
from bayesmap.intake.oddities import rates, rows, series
from bayesmap.intake.oddities.grid import Grid


def check_rows(draft: Draft) -> None:
    """While the table still has the user's own rows and columns."""
    for check in rows.cut_short, rows.other_areas, rows.weights_in_list, rows.other_kinds_in_list:
        draft.cautions += check(draft)


def check_counts(draft: Draft) -> None:
    grid = Grid(draft)
    draft.cautions += [*rates.outlying_areas(grid), *rates.odd_populations(grid)]
    if draft.roles.reported:  # The latest periods are known to be incomplete.
        return
    if draft.n_periods > 2:
        for check in series.common_jumps, series.copied_periods, series.lone_spikes, series.mergers:
            draft.cautions += check(grid)
    if draft.roles.grid and draft.n_periods > 2:
        draft.cautions += [*series.thin_end(grid), *series.shifted_rows(grid), *series.silences(grid)]
