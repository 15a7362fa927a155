"""The tables and figures that a fit gives beyond its usual report."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from bayesmap.errors import DataWarning
from bayesmap.report.figures.intervals import MOST_NAMED
from bayesmap.report.publishing.estimates import Estimates
from bayesmap.report.publishing.extras import Extras
from bayesmap.report.publishing.plots import Plot, fit_plots, last_period, table_plots
from bayesmap.report.publishing.section import MOST_ROWS, standardised_finding, table_values
from bayesmap.report.rows import key_text
from bayesmap.results.protocol import Section

_NAMED_IN_A_PAGE = 30


@dataclass(frozen=True, eq=False)
class Supplement:
    """The `Extras` of one fit, each worked out once."""

    fit: Any
    threshold: float
    extras: Extras
    notes: list[str] = field(default_factory=list)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        found, join = {}, self.extras.join
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            for name, (by, weighing) in self.extras.wanted(self.fit.model).items():
                if weighing.standard is None:
                    found[name] = self.fit.aggregate(
                        by, threshold=self.threshold, population=weighing.population, join=join
                    )
                else:
                    found[name] = self.fit.standardised(by=by, join=join, **vars(weighing))
        lines = (
            line for each in caught if each.category is DataWarning for line in str(each.message).splitlines()
        )
        self.notes.extend(dict.fromkeys(lines))
        return found

    def named_table(self, name: str) -> pd.DataFrame:
        """With whole counts, and the areas' names where they add to the ids."""
        model, shown = self.fit.model, self._shown(name)
        table = shown.table.astype({"observed": float if model.family.continuous else "Int64"})
        names = shown.key_texts.get(model.area)
        if names and "name" not in table and names != key_text(table[model.area]):
            table.insert(len(shown.keys), "name", names)
        return table

    def _shown(self, name: str) -> Estimates:
        return Estimates.of(self.fit, self.tables[name], threshold=self.threshold)

    def _plots(self, name: str, most_named: int) -> dict[str, Plot]:
        return table_plots(self.fit, self._shown(name), self.extras.aggregate, self.extras.join, most_named)

    @cached_property
    def figures(self) -> dict[str, Plot]:
        """Those for a journal, by their names."""
        found = fit_plots(self.fit, self.threshold)
        for name in self.tables:
            found |= {f"{name}_{kind}": plot for kind, plot in self._plots(name, MOST_NAMED).items()}
        return found

    def finding(self) -> tuple[str, str] | None:
        if "standardised" not in self.tables:
            return None
        shown, column = self._shown("standardised").where(last_period(self.fit.model)), self.fit.model.across
        if column not in shown.keys:
            return standardised_finding(shown)
        found = [
            standardised_finding(shown.where({column: each}))
            for each in shown.table[column].dropna().unique()
        ]
        claims, details = [each[0] for each in found if each], [each[1] for each in found if each]
        return (claims[0], " ".join([details[0], *claims[1:]])) if claims else None

    def section(self) -> Section | None:
        parts = [
            table_values(self._shown(name))
            | {
                "pictures": {
                    kind: plot.picture() for kind, plot in self._plots(name, _NAMED_IN_A_PAGE).items()
                }
            }
            for name in self.tables
        ]
        values = {"parts": parts, "notes": self.notes, "most": MOST_ROWS}
        return Section("totals", "Rates and totals", values) if parts else None
