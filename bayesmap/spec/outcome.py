"""The counts, and what each is measured against: an expected count, a population or a number of trials."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import gammaln, softmax

from bayesmap.data.columns import Rows
from bayesmap.data.counts import Counts, parse_counts
from bayesmap.data.numbers import refuse_values, to_numbers
from bayesmap.errors import InputError, counted, quoted
from bayesmap.families.protocol import Family
from bayesmap.terms.coefficients import calculate
from bayesmap.terms.formula import Formula
from bayesmap.terms.setting import Diseases, Setting

#: Beyond this ratio of the outcome's spread to a standard error, rounding spoils the posterior density.
_MOST_PRECISE = 1e5


@dataclass(frozen=True, eq=False)
class Outcome:
    """Arrays with a value for every row of the model, NaN where there is none."""

    counts: Counts
    expected: np.ndarray
    exposure: np.ndarray  #: the trials under a logit link, and otherwise the expected counts
    #: Cases per person or trial, when the expected counts were made from it. With several diseases, each row's own.
    overall: float | np.ndarray | None
    baseline_rate: np.ndarray | None  #: cases per person at a relative risk of 1, given a population
    #: The mean and the spread of a continuous outcome. Its `counts` are its values, its `exposure` is 1 / se² or
    #: else 1, and each `expected` is 1, so that its rows weigh the same when they are pooled.
    origin: float = 0.0
    unit: float = 1.0

    @property
    def informative(self) -> np.ndarray:
        """The rows that enter the likelihood."""
        return ~self.counts.missing & (self.exposure > 0)

    def take(self, rows: np.ndarray) -> "Outcome":
        return replace(
            self,
            counts=Counts(self.counts.low[rows], self.counts.high[rows]),
            expected=self.expected[rows],
            exposure=self.exposure[rows],
            overall=self.overall[rows] if isinstance(self.overall, np.ndarray) else self.overall,
            baseline_rate=None if self.baseline_rate is None else self.baseline_rate[rows],
        )


def build_outcome(
    formula: Formula,
    family: Family,
    columns: Mapping[str, pd.Series],
    given: Mapping[str, pd.Series],
    suppressed: tuple[int, int] | None,
    setting: Setting,
    notes: list[str],
) -> Outcome:
    """`columns` are those of the formula; `given` are those passed as expected, population, trials or se."""
    if formula.offset is not None and "expected" in given:
        raise InputError(
            "The expected counts are given twice, as an offset in the formula and as expected=. Keep one."
        )
    family.check_roles([*given, *["expected"] * (formula.offset is not None)])
    response, rows, n_rows, diseases = (
        columns[formula.response],
        setting.rows,
        setting.n_rows,
        setting.diseases,
    )
    if family.continuous:
        measured = _measured(response, given.get("se"), rows, n_rows, notes)
        _check_each_is_seen(measured.counts, diseases, response.name)
        return measured
    counts = parse_counts(response, rows, notes, suppressed)
    sizes = {role: checked_sizes(column, role, counts, rows, notes) for role, column in given.items()}
    if formula.offset is not None:
        sizes["expected"] = checked_sizes(
            offset_counts(formula, columns, rows, notes), "expected", counts, rows, notes
        )
    counts, trials = family.check_counts(counts, response, given.get("trials"), rows)

    _check_each_is_seen(counts, diseases, response.name)

    at_risk = sizes.get("population") if trials is None else trials
    overall: float | np.ndarray | None = None
    parts = _by_disease(counts, diseases)
    if "expected" in sizes:
        expected = sizes["expected"]
        notes += [note for own, part, of in parts for note in _mismatch_of_totals(part, expected[own], of)]
    elif at_risk is not None:
        rates = [_overall_rate(part, at_risk[own], response.name, of, notes) for own, part, of in parts]
        overall = rates[0] if diseases is None else np.array(rates)[diseases.codes]
        expected = at_risk * np.broadcast_to(overall, n_rows)[: len(at_risk)]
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


def _by_disease(counts: Counts, diseases: Diseases | None) -> list[tuple[np.ndarray, Counts, str]]:
    """Each disease's rows of the data, their counts, and the words that name it in a message."""
    if diseases is None:
        return [(np.arange(len(counts.low)), counts, "")]
    rows = [np.flatnonzero(diseases.codes[: len(counts.low)] == code) for code in range(len(diseases.levels))]
    return [
        (own, Counts(counts.low[own], counts.high[own]), f" for {diseases.column} {quoted(level)}")
        for own, level in zip(rows, diseases.levels, strict=True)
    ]


def _check_each_is_seen(counts: Counts, diseases: Diseases | None, response: object) -> None:
    for _, part, of in _by_disease(counts, diseases):
        if part.missing.all() and not counts.missing.all():
            raise InputError(
                f"Column {quoted(response)} is empty in every row{of}, so nothing tells its level. Fill it in, or "
                "leave it out with where= (--where COL!=VALUE)."
            )


def _measured(
    response: pd.Series, se: pd.Series | None, rows: Rows, n_rows: int, notes: list[str]
) -> Outcome:
    values, title = to_numbers(response, rows, notes), f"column {quoted(response.name)}"
    refuse_values(response, rows, abs(values) > 1e30, "which is too large to be a measurement. Correct it.")
    if (missing := np.isnan(values)).any():
        amount = counted(int(missing.sum()), "value")
        notes.append(f"Read {amount} in {title} as missing: {rows.describe(missing)}.")
    weights, known = np.ones(len(values)), values[~missing]
    origin, unit = (float(known.mean()), float(known.std())) if len(known) else (0.0, 1.0)
    is_constant = len(known) > 0 and not np.ptp(known)
    if se is not None:
        weights = precisions(se, ~missing, rows, notes)
        unit = float(np.median(weights[~missing] ** -0.5)) if is_constant else unit
        fault = (
            f"which is next to nothing beside the spread of {title}, {unit:.3g}. Give both in the same units."
        )
        refuse_values(se, rows, ~missing & (weights * unit**2 > _MOST_PRECISE**2), fault)
    elif is_constant:
        raise InputError(
            f"Every value in {title} is {origin:g}, so the size of the errors cannot be estimated. Check the "
            "column, or give the standard errors with se= (--se)."
        )
    values, ones, weights = (
        np.r_[each, np.full(n_rows - len(each), np.nan)] for each in (values, np.ones(len(values)), weights)
    )
    return Outcome(Counts(values, values), ones, weights, None, None, origin, unit)


def precisions(se: pd.Series, has_value: np.ndarray, rows: Rows, notes: list[str]) -> np.ndarray:
    """``1 / se²``, which may be missing where the value is."""
    errors = to_numbers(se, rows, notes)
    cure = "or empty the value and its standard error, and the row will be predicted."
    if (absent := np.isnan(errors) & has_value).any():
        raise InputError(
            f"Column {quoted(se.name)} is missing in {rows.describe(absent)}, so the value there cannot be "
            f"weighed. Fill it in, {cure}"
        )
    refuse_values(se, rows, errors < 0, f"but a standard error cannot be negative. Correct it, {cure}")
    fault = "but a standard error of 0 would make the value exact, and mostly comes of too small a sample."
    refuse_values(se, rows, errors == 0, f"{fault} Give a smoothed or pooled one, {cure}")
    return errors**-2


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


def _overall_rate(counts: Counts, at_risk: np.ndarray, response: object, of: str, notes: list[str]) -> float:
    """Cases per person. Suppressed counts enter by maximum likelihood, found by EM."""
    used = ~counts.missing & (at_risk > 0)
    if not counts.high[used].sum() > 0:
        raise InputError(
            f"Column {quoted(response)} has no case{of}, so there is no overall rate to compare with. Give expected="
            + (", or leave it out with where= (--where COL!=VALUE)." if of else ".")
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


def _mismatch_of_totals(counts: Counts, expected: np.ndarray, of: str) -> list[str]:
    known = ~counts.missing
    total, least, most = expected[known].sum(), counts.low[known].sum(), counts.high[known].sum()
    if least / 50 <= total <= 50 * (most + 1):
        return []
    return [
        f"The expected counts{of} sum to {total:,.6g} but the cases to {least:,.0f}, so a relative risk of 1 is far "
        "from typical. If they are populations, give them as population= (--population)."
    ]
