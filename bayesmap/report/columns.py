"""The table of results as text. The maps take their figures from it too."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.data.labels import natural
from bayesmap.report import wording
from bayesmap.report.content import Content
from bayesmap.report.measure import Measure
from bayesmap.report.rows import Count, count_kinds, key_text, layer_columns, layer_text, sort_key

# The estimate comes first, so that a phone shows it without scrolling.
_NUMBERS: dict[str, tuple[str, Callable[[float], str]]] = {
    "mean": ("Relative risk", wording.ratio),
    "lower": ("95% from", wording.ratio),
    "upper": ("95% to", wording.ratio),
    "p_exceed": ("Probability above\N{NO-BREAK SPACE}{:g}", wording.chance),
    "quantile_median": ("Its {quantile:g} quantile", wording.ratio),
    "quantile_lower": ("95% from", wording.ratio),
    "quantile_upper": ("95% to", wording.ratio),
    "p_quantile_exceed": ("Probability of a quantile above\N{NO-BREAK SPACE}{:g}", wording.chance),
    "observed": ("Observed", wording.whole),
    "expected": ("Expected", wording.number),
    "smr": ("Raw ratio", wording.ratio),
    "rate": ("Rate per 100,000", wording.number),
    "rate_lower": ("95% from", wording.number),
    "rate_upper": ("95% to", wording.number),
    "probability": ("Probability of a case", wording.number),
    "probability_lower": ("95% from", wording.number),
    "probability_upper": ("95% to", wording.number),
    "predicted": ("Predicted cases", wording.whole),
    "predicted_lower": ("95% from", wording.whole),
    "predicted_upper": ("95% to", wording.whole),
}
# Some frequentist estimators give none of these.
_OPTIONAL = ("lower", "upper", "p_exceed", "rate_lower", "rate_upper")


@dataclass(frozen=True)
class Column:
    """Each distinct text once and in sorting order, which keeps a large table small."""

    key: str
    title: str
    labels: list[str]
    #: Per row, its position in `labels`.
    codes: list[int]
    #: The labels from this position on are not values, and come last in either direction.
    n_values: int
    is_text: bool = False

    def cell(self, row: int) -> str:
        return self.labels[self.codes[row]]


def table_columns(content: Content) -> list[Column]:
    """The columns that apply to this fit, the area's name first."""
    model, risk = content.model, content.risk
    columns = [_texts("name", "Row" if model.area is None else "Area", content.names)]
    if model.area is not None and (ids := key_text(risk[model.area])) != content.names:
        columns.append(_texts("id", model.area, ids))
    columns += [
        _texts(f"by {name}", model.captions.axis(name), layer_text(model, risk, name), sort_key(model, name))
        for name in layer_columns(model)
    ]
    return columns + figure_columns(risk, content.measure, content.threshold, model.quantile)


def figure_columns(
    risk: pd.DataFrame, measure: Measure, threshold: float, quantile: float | None = None
) -> list[Column]:
    """The estimates and the counts. A hidden count shows only as its range."""
    columns, unseen = [], np.full(len(risk), f"no {measure.datum}", dtype=object)
    if (hidden := count_kinds(risk) == Count.HIDDEN).any():
        unseen[hidden] = [f"hidden ({text})" for text in risk["suppressed"][hidden]]
    for key, (title, write) in _numeric_columns(measure, threshold).items():
        if key in risk and (key not in _OPTIONAL or risk[key].notna().any()):
            blanks = unseen if key == "observed" else None
            heading = title.format(threshold, quantile=quantile)
            columns.append(_numbers(key, heading, risk[key], write, blanks))
    return columns


def _numeric_columns(measure: Measure, threshold: float) -> dict[str, tuple[str, Callable[[float], str]]]:
    if measure.is_ratio:
        return _NUMBERS
    return {
        "mean": ("Smoothed value", measure.write),
        "lower": ("95% from", measure.write),
        "upper": ("95% to", measure.write),
        "p_exceed": (
            f"Probability above\N{NO-BREAK SPACE}{measure.level(threshold)}",
            wording.chance,
        ),
        "observed": ("Observed", measure.write),
        "observed_se": ("Its standard error", wording.number),
        "predicted": ("Predicted observation", measure.write),
        "predicted_lower": ("95% from", measure.write),
        "predicted_upper": ("95% to", measure.write),
    }


def _texts(key: str, title: str, texts: Sequence[str], order: Callable[[str], Any] = natural) -> Column:
    labels = sorted(set(texts) - {""}, key=order)
    places = {text: place for place, text in enumerate([*labels, ""])}
    return Column(key, title, [*labels, wording.BLANK], [places[text] for text in texts], len(labels), True)


def _numbers(
    key: str, title: str, column: pd.Series, write: Callable[[float], str], blanks: np.ndarray | None = None
) -> Column:
    values = column.to_numpy(dtype=float, na_value=np.nan)
    known = ~np.isnan(values)
    distinct, positions = np.unique(values[known], return_inverse=True)
    merged, labels = pd.factorize(np.array([write(value) for value in distinct.tolist()], dtype=object))
    blanks = np.full(len(values), wording.BLANK, dtype=object) if blanks is None else blanks
    reasons, reason_labels = pd.factorize(blanks[~known])
    codes = np.empty(len(values), dtype=int)
    codes[known], codes[~known] = merged[positions], len(labels) + reasons
    return Column(key, title, [*labels, *reason_labels], codes.tolist(), len(labels))
