"""The counts by period and area, as the checks see them."""

from collections.abc import Iterable

import numpy as np

from bayesmap.data.labels import label
from bayesmap.errors import listing, quoted
from bayesmap.intake.draft import Draft

# A table that leaves most of a grid this large empty is no panel, and its periods are taken together.
_MOST_EMPTY_CELLS = 2_000_000


class Grid:
    """`counts` and `sizes` are (period, area), with NaN where a count is absent, missing or suppressed."""

    def __init__(self, draft: Draft) -> None:
        self.draft, n_areas = draft, len(draft.ids)
        is_panel = draft.n_periods * n_areas - len(draft.frame) < _MOST_EMPTY_CELLS
        self._cells = draft.periods * is_panel * n_areas + draft.areas
        shape = draft.n_periods if is_panel else 1, n_areas
        has_row = np.bincount(self._cells, minlength=shape[0] * n_areas) > 0

        def summed(values: np.ndarray) -> np.ndarray:
            return np.where(has_row, np.bincount(self._cells, values, len(has_row)), np.nan).reshape(shape)

        self.counts = summed(draft.bounds().observed)
        self.sizes = summed(draft.sizes(("expected", "population", "trials")))
        self.people = summed(draft.sizes(("population",)))

    def areas(self, chosen: Iterable[int]) -> str:
        """Their ids, each with its name if it has one."""
        ids, names = self.draft.ids, self.draft.graph and self.draft.graph.names

        def named(area: int) -> str:
            name = names[area] if names else label(ids[area])
            return quoted(ids[area]) + (f" ({quoted(name)[1:-1]})" if name != label(ids[area]) else "")

        return listing(map(named, chosen), most=4)

    def rows(self, periods: Iterable[int] | None, areas: Iterable[int] | None) -> str:
        """ " See rows 3 and 9.", for the user's rows in those periods and areas; empty if there are none."""
        draft = self.draft
        chosen = draft.frame.index.to_numpy() > 0
        for codes, wanted in (draft.periods, periods), (draft.areas, areas):
            chosen &= True if wanted is None else np.isin(codes, list(wanted))
        return f" See {draft.rows.describe(chosen)}." if chosen.any() and not draft.is_tally else ""
