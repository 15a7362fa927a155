"""The counts, and what each is measured against: an expected count, a population or a number of trials."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import gammaln, softmax

from bayesmap.data.columns import Rows
from bayesmap.data.counts import Counts, parse_counts
from bayesmap.data.numbers import refuse_values, to_numbers
from bayesmap.errors import InputError, quoted
from bayesmap.families.protocol import Family
from bayesmap.terms.coefficients import calculate
from bayesmap.terms.formula import Formula


@dataclass(frozen=True, eq=False)
class Outcome:
    """Arrays with a value for every row of the model, NaN where there is none."""

    counts: Counts
    expected: np.ndarray
    exposure: np.ndarray  #: the trials under a logit link, and otherwise the expected counts
    overall: float | None  #: cases per person or trial, when the expected counts were made from it
    baseline_rate: np.ndarray | None  #: cases per person at a relative risk of 1, given a population

    @property
    def informative(self) -> np.ndarray:
        """The rows that enter the likelihood."""
        return ~self.counts.missing & (self.exposure > 0)


def build_outcome(
    formula: Formula,
    family: Family,
    columns: Mapping[str, pd.Series],
    given: Mapping[str, pd.Series],
    suppressed: tuple[int, int] | None,
    rows: Rows,
    n_rows: int,
    notes: list[str],
) -> Outcome:
    """`columns` are those of the formula; `given` are those passed as expected, population or trials."""
    if formula.offset is not None and "expected" in given:
        raise InputError(
            "The expected counts are given twice, as an offset in the formula and as expected=. Keep one."
        )
    family.check_roles([*given, *["expected"] * (formula.offset is not None)])
    response = columns[formula.response]
    counts = parse_counts(response, rows, notes, suppressed)
    sizes = {role: checked_sizes(column, role, counts, rows, notes) for role, column in given.items()}
    if formula.offset is not None:
        sizes["expected"] = checked_sizes(
            offset_counts(formula, columns, rows, notes), "expected", counts, rows, notes
        )
    counts, trials = family.check_counts(counts, response, given.get("trials"), rows)

    at_risk, overall = sizes.get("population") if trials is None else trials, None
    if "expected" in sizes:
        expected = sizes["expected"]
        notes += _mismatch_of_totals(counts, expected)
    elif at_risk is not None:
        overall = _overall_rate(counts, at_risk, response.name, notes)
        expected = at_risk * overall
    else:
        expected = np.ones(len(response))
        notes.append(
            "No expected= or population= was given, so each expected count is 1 and a risk is a mean count."
        )

    def padded(values: np.ndarray, fill: float = np.nan) -> np.ndarray:
        return np.r_[values, np.full(n_rows - len(values), fill)]

    baseline_rate = None
    if "population" in sizes and overall is not None:
        baseline_rate = np.full(n_rows, overall)
    elif "population" in sizes:
        baseline_rate = padded(expected / np.where(sizes["population"] > 0, sizes["population"], np.nan))
    exposure = expected if trials is None else trials
    counts = Counts(padded(counts.low), padded(counts.high))
    return Outcome(counts, padded(expected), padded(exposure), overall, baseline_rate)


def offset_counts(
    formula: Formula, columns: Mapping[str, pd.Series], rows: Rows, notes: list[str]
) -> pd.Series:
    """The expected counts that an offset stands for."""
    assert formula.offset is not None
    calculation = formula.offset.calculation
    if calculation.function == "log" and (name := calculation.arguments[0].column) is not None:
        return columns[name]
    logs = calculate(
        formula.offset, lambda name: to_numbers(columns[name], rows, notes), len(columns[formula.response])
    )
    with np.errstate(over="ignore"):
        return pd.Series(np.exp(logs), name=f"exp({formula.offset.text})")


def checked_sizes(column: pd.Series, role: str, counts: Counts, rows: Rows, notes: list[str]) -> np.ndarray:
    values = to_numbers(column, rows, notes)
    what = {"expected": "an expected count", "population": "a population", "trials": "a number of trials"}[
        role
    ]
    if (absent := np.isnan(values) & ~counts.missing).any():
        raise InputError(
            f"Column {quoted(column.name)} is missing in {rows.describe(absent)}, so the count there has no meaning. "
            "Fill it in, or empty the count too and the risk will be predicted."
        )
    refuse_values(column, rows, values < 0, f"but {what} cannot be negative. Correct it.")
    refuse_values(column, rows, values > 2**53, f"which is too large to be {what}. Correct it.")
    fault = f"but there are cases, which {what} of 0 rules out. Correct one of them."
    refuse_values(column, rows, (values == 0) & (counts.low > 0), fault)
    return values


def _overall_rate(counts: Counts, at_risk: np.ndarray, response: object, notes: list[str]) -> float:
    """Cases per person. Suppressed counts enter by maximum likelihood, found by EM."""
    used = ~counts.missing & (at_risk > 0)
    if not counts.high[used].sum() > 0:
        raise InputError(
            f"Column {quoted(response)} has no case, so there is no overall rate to compare with. Give expected=."
        )
    rate = float((counts.low + counts.high)[used].sum() / 2 / at_risk[used].sum())
    if not (hidden := counts.censored & used).any():
        return rate
    possible = counts.low[hidden, None] + np.arange((counts.high - counts.low)[hidden].max() + 1)
    kernel = possible * np.log(at_risk[hidden, None]) - gammaln(possible + 1)
    base = np.where(possible <= counts.high[hidden, None], kernel, -np.inf)
    for _ in range(200):
        filled = (softmax(base + possible * np.log(rate), axis=1) * possible).sum()
        rate, before = float((counts.low[used & ~hidden].sum() + filled) / at_risk[used].sum()), rate
        if abs(rate - before) < 1e-12 * rate:
            break
    notes.append(
        "The overall rate behind the expected counts is an estimate, since some counts are suppressed."
    )
    return rate


def _mismatch_of_totals(counts: Counts, expected: np.ndarray) -> list[str]:
    known = ~counts.missing
    total, least, most = expected[known].sum(), counts.low[known].sum(), counts.high[known].sum()
    if least / 50 <= total <= 50 * (most + 1):
        return []
    return [
        f"The expected counts sum to {total:,.6g} but the cases to {least:,.0f}, so a relative risk of 1 is far from "
        "typical. If they are populations, give them as population= (--population)."
    ]
