"""What the sections of one report share, worked out once."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesmap.errors import listing
from bayesmap.report import wording
from bayesmap.report.bernoulli_areas import risk_by_area
from bayesmap.report.measure import Measure, measure_of
from bayesmap.report.rows import Layers, count_kinds, has_outlines, layer_columns, layer_text, layers_of
from bayesmap.report.scales import FLAG
from bayesmap.results.diagnostics import Diagnosis
from bayesmap.results.diseases.levels import Levels, diseases_of
from bayesmap.spec.captions import Captions
from bayesmap.spec.display import Description
from bayesmap.spec.specification import Specification

# Layers emptier than this come from a column, such as a covariate, that is not a period or stratum.
_LEAST_COVERAGE = 0.1


@dataclass(frozen=True, eq=False)
class Effect:
    """A covariate's ratio, or for a continuous outcome its difference, as median, lower and upper limit."""

    name: str
    is_level: bool
    per_unit: tuple[float, ...]
    #: One standard deviation of a numeric covariate, and 1 for a factor's level.
    step: float
    per_step: tuple[float, ...]
    p_above_1: float | None  #: None without a posterior
    captions: Captions = field(default_factory=Captions)

    @property
    def label(self) -> str:
        """The name for a sentence: "sex = male" for ``C(sex)[T.male]``."""
        match = re.fullmatch(r"(?:(?:C|factor)\(([^[]+)\)|([^[]+))\[(?:T\.)?([^]]*)\]", self.name)
        label = self.captions.label
        return f"{label(match[1] or match[2])} = {match[3]}" if match and self.is_level else label(self.name)

    @property
    def step_text(self) -> str:
        return self.captions.step(wording.number(self.step), self.name)


@dataclass(frozen=True, eq=False)
class Shown:
    """Any result, and the relative risk that its exceedance probabilities refer to."""

    fit: Any
    threshold: float

    @property
    def measure(self) -> Measure:
        return Measure()

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self.fit.summary()

    @cached_property
    def diagnosis(self) -> Diagnosis:
        return self.fit.diagnose()

    @property
    def caution(self) -> str:
        return wording.caution(self.diagnosis.status)

    @property
    def description(self) -> Description:
        return self.fit.model.describe()


@dataclass(frozen=True, eq=False)
class Content(Shown):
    """A result for areas."""

    #: The tables by group that were asked for, as a `Supplement`.
    supplement: Any = field(default=None, kw_only=True)

    @property
    def model(self) -> Specification:
        return self.fit.model

    @cached_property
    def measure(self) -> Measure:
        return measure_of(self.model)

    @cached_property
    def diseases(self) -> Levels | None:
        return diseases_of(self.model)

    @property
    def estimator(self) -> str | None:
        """The name of a frequentist method, and None for a posterior."""
        return self.fit.estimator

    @property
    def sums_people(self) -> bool:
        """Whether the model's rows are people, of whom some area has several."""
        area = self.model.area
        if self.model.family.continuous:
            return area is not None and bool(self.model.data.duplicated(self.model.key_columns).any())
        keys = [name for name in (area, self.model.across) if name is not None]
        return self.model.family.binary and area is not None and bool(self.model.data.duplicated(keys).any())

    @cached_property
    def risk(self) -> pd.DataFrame:
        """The rows to show, indexed by their position in the model."""
        if self.sums_people:
            return risk_by_area(self.fit, self.threshold)
        risk = self.fit.risk(self.threshold)
        if self.n_without_mean:
            risk["mean"] = risk["mean"].fillna(risk["median"])
            if "rate" in risk:
                risk["rate"] = risk["rate"].fillna(risk["median"] * risk["rate_upper"] / risk["upper"])
        return risk

    @cached_property
    def n_without_mean(self) -> int:
        """The rows whose mean is infinite under a quantile model. In `risk` the median stands for it."""
        return 0 if self.model.quantile is None else int(self.fit.risk(self.threshold)["mean"].isna().sum())

    @cached_property
    def trend(self) -> pd.DataFrame | None:
        """The risk over all areas by period, if there are several periods."""
        periods = self.model.setting.periods
        if periods is None or len(np.unique(periods.codes[self.model.outcome.informative])) < 2:
            return None
        return self.fit.trend()

    @property
    def trends(self) -> dict[str, pd.DataFrame]:
        """`trend` for each disease that has counts, by its name. A single outcome has no name."""
        assert self.trend is not None
        names = [""] if self.diseases is None else self.diseases.titles
        length = len(self.trend) // len(names)
        parts = (self.trend.iloc[start : start + length] for start in range(0, len(self.trend), length))
        return {name: part for name, part in zip(names, parts, strict=True) if part["median"].notna().any()}

    @cached_property
    def areas(self) -> NDArray[np.intp]:
        """Each row's position in the graph."""
        assert self.model.row_areas is not None
        return self.model.row_areas[self.risk.index]

    @cached_property
    def flagged(self) -> np.ndarray:
        """The rows whose risk is clearly above the threshold."""
        return (self.risk["p_exceed"] >= FLAG).to_numpy()

    @cached_property
    def kinds(self) -> NDArray[np.intp]:
        return count_kinds(self.risk)

    @cached_property
    def names(self) -> list[str]:
        names = self.model.row_names
        return [names[row] for row in self.risk.index]

    @cached_property
    def layers(self) -> Layers:
        return layers_of(self.model, self.risk)

    @cached_property
    def unit(self) -> str:
        """What one row of the results is called."""
        area = self.model.area
        return "area" if area is not None and self.risk[area].is_unique else "row"

    @property
    def keys(self) -> str:
        """What tells the rows apart, such as "area and year"."""
        layers = map(self.model.captions.label, layer_columns(self.model))
        return listing([*["area"] * (self.model.area is not None), *layers]) or "row"

    @cached_property
    def no_map(self) -> str:
        """Why the rows cannot be mapped; empty if they can."""
        if not has_outlines(self.model):
            return "There are no maps, because the model was fitted without the areas' outlines."
        layered = self.layers.of_row >= 0
        least = max(2, _LEAST_COVERAGE * len(np.unique(self.areas[layered])))
        if layered.sum() < least * len(self.layers.values):
            return (
                f"There are no maps, because an area's rows differ by {listing(layer_columns(self.model))}, "
                "whose values few areas share. For maps, name the column of periods with time= (--time)."
            )
        return ""

    @property
    def is_regional(self) -> bool:
        return not self.fit.posterior.is_joint

    @cached_property
    def effects(self) -> list[Effect]:
        if self.is_regional:  # Each region has its own, in the diagnostics.
            return []
        return self._effects(
            "median", self.fit.ratios()["p_above_1" if self.measure.is_ratio else "p_positive"].to_dict()
        )

    def _effects(self, middle: str, p_above_1: Mapping[str, float]) -> list[Effect]:
        effects = []
        shown: Any = np.exp if self.measure.is_ratio else self.model.family.shown
        for name, is_level, spread in self.model.slopes:
            slope = self.summary.loc[name, [middle, "lower", "upper"]].to_numpy(dtype=float)
            step = 1.0 if is_level else float(spread)
            with np.errstate(over="ignore"):
                per_unit, per_step = tuple(shown(slope)), tuple(shown(step * slope))
            chance, captions = p_above_1.get(name), self.model.captions
            effects.append(Effect(name, bool(is_level), per_unit, step, per_step, chance, captions))
        return effects

    @property
    def title(self) -> str:
        if not self.measure.is_ratio:
            return f"Smoothed estimates of {self.measure.subject} by {self.keys}"
        cases = self.model.captions.labels.get(self.model.columns[self.model.response])
        return f"Disease map: relative risk{f' of {cases}' if cases else ''} by {self.keys}"

    def row_label(self, row: int) -> str:
        """The area's name, with the period or stratum if there is one."""
        keys = [
            layer_text(self.model, self.risk.iloc[[row]], column)[0] for column in layer_columns(self.model)
        ]
        # A bare number in a sentence would read as an estimate.
        name = f"area {self.names[row]}" if self.names[row].isdigit() else self.names[row]
        return name + (f" ({', '.join(keys)})" if any(keys) else "")
