"""The error that makes the rest of the predictor a quantile of the risk (Rotejanaprasert and Lawson 2018)."""

from numbers import Real

import numpy as np
from scipy import sparse

from bayesmap.errors import InputError, quoted
from bayesmap.terms.description import Block, Hyperparameter, NewRows, Term
from bayesmap.terms.precision import independent
from bayesmap.terms.priors import PC
from bayesmap.terms.setting import Setting

ERROR = "quantile_error"
SIGMA = Hyperparameter(f"{ERROR}_sigma", "scale of each row's asymmetric Laplace error", PC())


def check_quantile(quantile: float) -> float:
    if not isinstance(quantile, Real) or not 0.001 <= quantile <= 0.999:
        raise InputError(f"The quantile lies between 0.001 and 0.999, such as 0.9, not {quoted(quantile)}.")
    return float(quantile)


def laplace_errors(setting: Setting, quantile: float) -> Term:
    """An error for each row, with density ``τ (1 - τ) / σ × exp(-ε (τ - [ε < 0]) / σ)``, so that P(ε ≤ 0) = τ."""
    axes, rows = setting.grid
    design = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))
    block = Block(f"{ERROR}_unit", independent(len(rows)), SIGMA.value, quantile=quantile)
    equations = ((ERROR, "~", f"AsymmetricLaplace(0, {SIGMA.name}), below 0 with probability {quantile:g}"),)
    remark = (
        f"Without {ERROR}, the predictor is the {quantile:g} quantile of the risk. The Laplace distribution is a "
        "working assumption: where it is wrong, intervals for the quantile and the coefficients can be too narrow."
    )

    def design_at(new: NewRows) -> sparse.csr_array:
        return sparse.csr_array((len(new.data), len(rows)))

    return Term(ERROR, axes, design, design_at, (block,), (SIGMA,), equations, (remark,))
