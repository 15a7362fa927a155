"""Standardised ratios with exact intervals."""

from typing import Any

import numpy as np
import pandas as pd

from bayesmap.fitting.model import Model
from bayesmap.frequentist.estimate import Estimate, MethodText, Verdict, announced
from bayesmap.frequentist.inputs import model_for
from bayesmap.frequentist.intervals import Risks
from bayesmap.graph import Graph

CLOSED_FORM = Verdict(verdict="The estimates have a closed form, so nothing had to converge.")


def smr(
    formula: str | Model,
    data: pd.DataFrame | None = None,
    expected: str | None = None,
    graph: Graph | None = None,
    **options: Any,
) -> Estimate:
    """Observed over expected cases, with the exact Poisson interval of Garwood (1936).

    The formula is like ``"observed ~ 1"``, and the other arguments are those of `negative_binomial`. The
    table of risks gains ``p_value``, the chance of at least so many cases if the risk were at the threshold.
    """
    model = model_for(
        "smr", formula, data, expected, graph, options, terms=(), covariates=False, needs_cases=False
    )
    counts = model.outcome.counts.observed
    known = np.where(model.outcome.informative, model.outcome.expected, np.nan)
    account = MethodText(
        "Standardised ratios",
        "The risk is the raw ratio of observed to expected cases, with no smoothing.",
        "Its limits are an exact Poisson confidence interval.",
        ((model.response, "~", "Poisson(expected × risk)"), ("risk", "=", f"{model.response} / expected")),
    )
    risks = Risks(counts / known, "exact", sd=np.sqrt(counts) / known)
    return announced(Estimate(model, "smr", account, risks, verdict=CLOSED_FORM))
