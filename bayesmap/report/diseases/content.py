"""What the sections of an atlas share, for a joint fit or for separate ones."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.data.labels import label
from bayesmap.errors import InputError, listing, quoted
from bayesmap.notes import by_holder
from bayesmap.report import wording
from bayesmap.report.content import Content
from bayesmap.report.diseases.grid import Disease, Grid
from bayesmap.report.diseases.together import rows_by_disease
from bayesmap.report.measure import Measure, OwnUnits
from bayesmap.report.outlines import Outlines, svg_outlines
from bayesmap.results.diagnostics import Diagnosis
from bayesmap.results.diseases.levels import titled
from bayesmap.results.protocol import AreaFit

_FIGURES = ["mean", "lower", "upper", "p_exceed", "observed", "observed_se", "suppressed", "expected", "smr"]
_FIGURES += [name + end for name in ("rate", "probability", "predicted") for end in ("", "_lower", "_upper")]
#: Up to this many diseases are all shown at first. Of more, only a few are.
_ALL_SHOWN, _FIRST_SHOWN = 6, 4
#: A change of under this share of the map's contrast does not show in its colours.
_SLIGHT = 0.02


@dataclass(frozen=True, eq=False)
class AtlasContent:
    """The templates of the atlas are found beside this class."""

    grid: Grid
    joint: Content | None  #: None for separate fits
    measure: Measure
    threshold: float
    subject: str  #: what the diseases are, since they may be sexes or age groups

    @classmethod
    def of(cls, fits: object, threshold: float | None, column: str = "disease") -> "AtlasContent":
        """`column` is the one by which separate fits were split."""
        if isinstance(fits, AreaFit) and fits.model.across is not None:
            content = Content(fits, fits.model.threshold(threshold))
            assert content.diseases is not None
            own = zip(content.diseases.titles, rows_by_disease(content, content.diseases), strict=True)
            grid = Grid.of([Disease(name, content, rows) for name, rows in own])
            return cls(
                grid,
                content,
                content.measure,
                content.threshold,
                fits.model.captions.label(fits.model.across),
            )
        contents = {name: Content(fit, fit.model.threshold(threshold)) for name, fit in _named(fits).items()}
        measure = _common_measure(contents, threshold)
        first = next(iter(contents.values()))
        subject = first.model.captions.label(column)
        named = zip(titled(list(contents), subject), contents.values(), strict=True)
        grid = Grid.of([Disease(name, each, np.arange(len(each.risk))) for name, each in named])
        return cls(grid, None, measure, first.threshold, subject)

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.grid.diseases]

    @property
    def plural(self) -> str:
        is_plain = self.subject.lower() in ("disease", "cancer", "site", "cause", "outcome")
        return f"{self.subject.lower()}s" if is_plain else f"levels of {self.subject}"

    @property
    def layer_labels(self) -> list[str]:
        first = self.grid.diseases[0]
        model = first.content.model
        return [model.captions.label(name) for name in first.columns]

    @property
    def title(self) -> str:
        name = self.measure.name if self.measure.is_ratio else self.measure.subject
        return f"Atlas of {name} by {listing(['area', *self.layer_labels, self.subject])}"

    @cached_property
    def chosen(self) -> list[int]:
        """The diseases that the page opens with: all of a few, or those with the most cases."""
        cases = [each.risk["observed"].sum() * self.measure.is_ratio for each in self.grid.diseases]
        order = np.argsort(-np.array(cases, dtype=float), kind="stable").tolist()
        return sorted(order if len(order) <= _ALL_SHOWN else order[:_FIRST_SHOWN])

    @property
    def first_layer(self) -> int:
        """The page opens with the latest period."""
        return len(self.grid.layers) - 1 if self.grid.periods else 0

    @cached_property
    def table(self) -> pd.DataFrame:
        """The figures of every cell."""
        return self.grid.table(_FIGURES)

    @cached_property
    def outlines(self) -> Outlines | None:
        return None if self.grid.geometry is None else svg_outlines(self.grid.geometry)

    @cached_property
    def statuses(self) -> list[str]:
        return [each.content.diagnosis.status for each in self.grid.diseases]

    @property
    def diagnosis(self) -> Diagnosis:
        """That of the first doubtful fit, if there is one."""
        found = [each.content.diagnosis for each in self.grid.diseases]
        return next((each for each in found if each.status != "converged"), found[0])

    @property
    def caution(self) -> str:
        if len(set(self.statuses)) == 1:
            return wording.caution(self.statuses[0])
        doubts = " or ".join(sorted(set(self.statuses) - {"converged"}))
        return f"Some of the fits are {doubts}, and each of those is marked."

    @property
    def marks(self) -> list[str]:
        """What stands beside each disease's name, where the fits differ in how far they can be trusted."""
        return [status * (status != "converged" and len(set(self.statuses)) > 1) for status in self.statuses]

    def gathered(self, sentences: Callable[[Any], Iterable[str]]) -> list[str]:
        """Those of each fit, with the names of the diseases unless they hold for all."""
        if self.joint:
            return [each for each in sentences(self.joint.fit) if each]
        return by_holder({each.name: sentences(each.content.fit) for each in self.grid.diseases})

    @property
    def doubts(self) -> list[str]:
        """The verdicts of the fits that are approximate or have not converged."""
        return self.gathered(lambda fit: [fit.diagnose().verdict] * (fit.diagnose().status != "converged"))

    @cached_property
    def failed_checks(self) -> list[str]:
        """For each disease, a sentence if its fit fails a check."""
        return [each.content.fit._failed_checks() for each in self.grid.diseases]

    @property
    def has_one_pattern(self) -> bool:
        """Whether the periods' maps differ only in their level, as they must without a term for area and period."""
        if len(self.grid.periods) < 2 or len(self.layer_labels) > 1:
            return False
        means = self.table["mean"].to_numpy().reshape(self.grid.cells.shape)
        for own in np.log(means) if self.measure.is_ratio else means:
            table = pd.DataFrame(own).dropna(how="all").dropna(axis=1)
            changes = table.sub(table.mean(axis=1), axis=0)
            if (
                table.empty
                or (changes - changes.mean()).abs().max().max() > _SLIGHT * changes.abs().max().max()
            ):
                return False
        return True


def why_no_atlas(fit: object, threshold: float | None) -> str:
    """Empty if the fit makes one."""
    try:
        AtlasContent.of(fit, threshold)
    except InputError as error:
        return str(error)
    return ""


def _named(fits: object) -> dict[str, AreaFit]:
    if isinstance(fits, AreaFit):
        raise InputError(
            "The model is of one outcome, so it has no atlas. Add a term such as bym2(id, across=disease), or give "
            "bayesmap.atlas a dict of fits, such as {'lung': fit, 'liver': other}."
        )
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError(
            "An atlas needs a fit with across=, or a dict of two or more fits such as {'lung': fit, 'liver': other}."
        )
    named: dict[str, AreaFit] = {}
    for key, fit in fits.items():
        name = ", ".join(map(label, key)) if isinstance(key, tuple) else label(key)
        if not isinstance(fit, AreaFit):
            raise InputError(
                f"{quoted(name)} is of type {type(fit).__name__}, and an atlas needs Bayesian fits of areas. Use "
                "Model.fit or bayesmap.fit_many."
            )
        if fit.model.across is not None:
            raise InputError(
                f"The fit of {quoted(name)} has several diseases itself. Give it an atlas of its own, with fit.atlas()."
            )
        if name in named or not name.strip():
            raise InputError(
                f"The name {quoted(name)} does not tell a fit from the others. Give each its own."
            )
        named[name] = fit
    return named


def _common_measure(contents: Mapping[str, Content], threshold: float | None) -> Measure:
    """The one scale on which separate fits are shown."""
    own = {name: each.measure for name, each in contents.items() if isinstance(each.measure, OwnUnits)}
    if not own:
        return Measure()
    if counts := [name for name in contents if name not in own]:
        raise InputError(
            f"{quoted(counts[0])} has relative risks and {quoted(next(iter(own)))} has a continuous outcome, which "
            "cannot share a colour scale. Put them in different atlases."
        )
    if threshold is None:
        raise InputError(
            "Each of these continuous outcomes has its own mean. If they are in the same units, give the level to "
            "compare them all with as threshold= (--threshold)."
        )
    spread = min(each.spread for each in own.values())
    return replace(next(iter(own.values())), mean=float(threshold), spread=spread)
