"""Faults that nobody listed, found by what they leave behind. Each check gives cautions, and changes nothing."""

from collections.abc import Iterator

from bayesmap.errors import listing, quoted
from bayesmap.intake.diseases.rows import parts
from bayesmap.intake.draft import Draft
from bayesmap.intake.oddities import rates, rows, series
from bayesmap.intake.oddities.grid import Grid


def check_rows(draft: Draft) -> None:
    """While the table still has the user's own rows and columns."""
    for check in rows.cut_short, rows.other_areas, rows.weights_in_list, rows.other_kinds_in_list:
        draft.cautions += check(draft)


def check_counts(draft: Draft) -> None:
    """Rates are compared within a disease. What is found for several, as in a population, is said once."""
    if (across := draft.roles.across) is None:
        draft.cautions += _in_counts(draft)
        return
    found: dict[str, tuple[str, list[str]]] = {}
    for level, part in parts(draft):
        for caution in _in_counts(part):
            found.setdefault(caution.partition(" See row")[0], (caution, []))[1].append(quoted(level))
    draft.cautions += [f"For {across} {listing(levels)}: {caution}" for caution, levels in found.values()]


def _in_counts(draft: Draft) -> Iterator[str]:
    grid = Grid(draft)
    yield from (*rates.outlying_areas(grid), *rates.odd_populations(grid))
    if draft.roles.reported:  # The latest periods are known to be incomplete.
        return
    if draft.n_periods > 2:
        for check in series.common_jumps, series.copied_periods, series.lone_spikes, series.mergers:
            yield from check(grid)
    if draft.roles.grid and draft.n_periods > 2:
        yield from (*series.thin_end(grid), *series.shifted_rows(grid), *series.silences(grid))
