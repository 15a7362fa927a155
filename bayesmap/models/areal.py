"""Published models by name. Each writes a formula and returns a `Model`."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayesmap.arguments import check_choice
from bayesmap.fitting.model import Model
from bayesmap.graph import Graph
from bayesmap.terms.writing import formula_name, write_formula

AREA_EFFECTS = ("bym2", "bym", "icar", "leroux", "car", "iid")


def bym(
    data: pd.DataFrame,
    cases: str = "observed",
    area: str = "id",
    covariates: str | Sequence[str] = (),
    graph: Graph | None = None,
    *,
    effect: str = "bym2",
    **options: Any,
) -> Model:
    """The model of Besag, York and Mollié (1991), by default in the form of Riebler and others (2016).

    ``log(risk) = Intercept + covariates + sigma (sqrt(mixing) u + sqrt(1 - mixing) v)``, where ``u`` is a scaled
    ICAR effect and ``v`` is independent.

    Parameters
    ----------
    cases, area, covariates
        Names of columns.
    effect
        The area effect: ``"bym2"``, the original ``"bym"``, ``"icar"``, ``"leroux"``, ``"car"`` or ``"iid"``.
    **options
        The other arguments of `Model`, such as ``expected=`` or ``population=``.
    """
    check_choice(effect, AREA_EFFECTS, "area effect")
    formula = write_formula(cases, covariates, [f"{effect}({formula_name(area)})"])
    return Model(formula, data, graph, area=area, **options)
