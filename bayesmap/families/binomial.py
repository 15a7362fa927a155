"""The binomial and Bernoulli distributions, with the logit link."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

from bayesmap.data.columns import Rows
from bayesmap.data.counts import Counts
from bayesmap.data.numbers import refuse_values, to_numbers
from bayesmap.errors import InputError, quoted
from bayesmap.families.protocol import NUMPY, Array, Family
from bayesmap.terms.description import Equation


class Binomial(Family):
    name, law = "binomial", "Binomial(trials, p)"
    logit, scale_name, ratio_name = True, "odds", "odds ratio"
    alternatives: ClassVar[Mapping[str, str]] = {"dispersion": "beta_binomial"}

    def to_pymc(self, name: str, exposure: Array, predictor: Any, parameter: Any, **options: Any) -> Any:
        import pymc as pm

        return pm.Binomial(name, exposure.astype(np.int64), logit_p=predictor, **options)

    def log_mass(self, count: Array, exposure: Array, predictor: Any, parameter: Any, maths: Any) -> Any:
        orderings = special.gammaln(exposure + 1) - special.gammaln(exposure - count + 1)
        return (
            orderings - special.gammaln(count + 1) + count * predictor - exposure * maths.softplus(predictor)
        )

    def tail(self, count: float, upper: bool, exposure: float, predictor: Array, parameter: Any) -> Any:
        if count > exposure:
            return np.full_like(predictor, not upper)
        return beta_tail(count, exposure - count + 1, predictor, upper)

    def simulate(self, rng: Generator, exposure: Array, predictor: Array, parameter: Any) -> Any:
        return rng.binomial(exposure.astype(np.int64), np.exp(-np.logaddexp(0, -predictor)))

    def log_risk(self, predictor: Any, overall: float | Array | None, maths: Any = NUMPY) -> Any:
        return -maths.softplus(-predictor) - np.log(1 if overall is None else overall)

    def link_equations(self, predictor: str, overall: float | None, population: str | None) -> list[Equation]:
        return [("logit(p)", "=", predictor), ("risk", "=", f"p / {overall:.4g}, the overall proportion")]

    def check_roles(self, roles: Collection[str]) -> None:
        if {*roles} - {"trials", "se"}:
            cure = "Leave them out" if self.binary else "Give trials= (--trials) in their place"
            raise InputError(
                f"The {self.name} family takes no expected counts, population or offset. {cure}."
            )
        if self.binary or "se" in roles:
            super().check_roles(roles)
        elif not roles:
            raise InputError(
                f"The {self.name} family needs the column with the number of trials. Give trials= (--trials)."
            )

    def check_counts(
        self, counts: Counts, response: pd.Series, trials: pd.Series | None, rows: Rows
    ) -> tuple[Counts, Array | None]:
        if trials is None:
            fault = "but a Bernoulli outcome is 0 or 1. Recode it, or use the binomial family."
            refuse_values(response, rows, counts.high > 1, fault)
            return counts, np.ones(len(response))
        numbers = to_numbers(trials, rows, [])
        refuse_values(trials, rows, numbers % 1 > 0, "but the trials must be a whole number. Correct it.")
        fault = f"which is more than its trials in {quoted(trials.name)}. Correct one of them."
        refuse_values(response, rows, counts.low > numbers, fault)
        return Counts(counts.low, np.minimum(counts.high, numbers)), numbers


class Bernoulli(Binomial):
    name, law, binary = "bernoulli", "Bernoulli(p)", True

    def to_pymc(self, name: str, exposure: Array, predictor: Any, parameter: Any, **options: Any) -> Any:
        import pymc as pm

        return pm.Bernoulli(name, logit_p=predictor, **options)


def beta_tail(successes: float, failures: Any, log_odds: Array, upper: bool) -> Array:
    """The probability that so many successes come before so many failures if `upper`, and otherwise after them."""
    if upper:
        return special.betainc(successes, failures, special.expit(log_odds))
    return special.betainc(failures, successes, special.expit(-log_odds))
