"""The model of how high the risk is, against the baseline."""

import numpy as np
import pandas as pd

from bayesmap.fitting.model import Model
from bayesmap.graph import Graph
from bayesmap.intake.steps import Prepared
from bayesmap.terms.formula import parse
from bayesmap.terms.priors import Fixed, Prior, Uniform
from bayesmap.terms.quantile import SIGMA, check_quantile
from bayesmap.terms.writing import formula_name

THRESHOLD, FDR = 1.5, 0.05
# Outbreaks are rare, so a scale that is learnt from quiet periods falls to 0 and smooths the next one away.
LEAST_ERROR_SCALE, LEAST_GROUP_SIGMA = 0.1, 0.4
#: The correlation of a neighbourhood's effect from one period to the next.
PERSISTENCE = 0.7


def outbreak_model(
    table: pd.DataFrame | Prepared,
    graph: Graph,
    *,
    area: str,
    time: str,
    cases: str,
    group: str,
    expected: str,
    population: str | None = None,
    quantile: float = 0.5,
    weeks: str | None = None,
) -> Model:
    """An area effect, a trend, an effect that neighbours share for some periods, and a heavy-tailed error."""
    tau = check_quantile(quantile)
    counts, where, when, near = map(formula_name, (cases, area, time, group))
    formula = f"{counts} ~ bym2({where}) + rw1({when}) + iid({near}):ar1({when})"
    if graph.n_areas == 1:  # The intercept is the only area's effect.
        formula = f"{counts} ~ rw1({when}) + ar1({when})"
    shared = "_".join(call.name for call in parse(formula).terms[-1])
    # At every quantile, the least scale gives the error one standard deviation.
    least = LEAST_ERROR_SCALE * np.sqrt(8) / np.hypot(1 / tau, 1 / (1 - tau))
    priors: dict[str, Prior] = {
        SIGMA.name: Uniform(least, 3),
        f"{shared}_sigma": Uniform(LEAST_GROUP_SIGMA, 5),
        f"{shared}_rho": Fixed(PERSISTENCE),
    }
    return Model(
        formula,
        table,
        graph,
        expected,
        population,
        quantile=tau,
        priors=priors,
        area=area,
        time=time,
        weeks=weeks,
    )
