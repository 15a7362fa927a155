"""The published models of several diseases on one map."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayesmap.arguments import check_choice
from bayesmap.fitting.model import Model
from bayesmap.graph import Graph
from bayesmap.intake.options import Names
from bayesmap.models.areal import AREA_EFFECTS
from bayesmap.terms.writing import formula_name, write_formula

# A shared field has one scale, for which the loadings stand, and the original BYM has two.
_SHARED_EFFECTS = tuple(each for each in AREA_EFFECTS if each != "bym")


def multivariate(
    data: pd.DataFrame,
    cases: str = "observed",
    area: str = "id",
    disease: str = "disease",
    covariates: str | Sequence[str] = (),
    graph: Graph | None = None,
    *,
    spatial: str = "bym2",
    time: Names | None = None,
    trend: str = "rw1",
    **options: Any,
) -> Model:
    """Correlated maps: ``log(risk) = Intercept[disease] + covariates[disease] + area[disease] + period[disease]``.

    Each disease has its own field and sigma, and the fields have a correlation matrix with an LKJ prior.

    Parameters
    ----------
    cases, area, disease
        Names of columns. With ``diseases=``, `cases` and `disease` name the new ones.
    covariates
        Names of columns, each of which has a slope for each disease.
    spatial
        The area effect, as `effect` is in `bym`, which is also accepted here.
    time, trend
        The periods, and the trend over them that each disease has: ``"rw1"``, ``"rw2"`` or ``"ar1"``.
    **options
        The other arguments of `Model`, such as ``expected=``, ``population=`` or ``diseases=``.

    Examples
    --------
    >>> import bayesmap as bm
    >>> table = bm.datasets.scotland().assign(other=5)
    >>> model = bm.models.multivariate(table, "cases", diseases=["observed", "other"], population="expected")
    >>> model.formula
    'cases ~ bym2(id, across=disease)'
    """
    spatial = options.pop("effect", spatial)
    check_choice(spatial, AREA_EFFECTS, "area effect")
    terms = [f"{spatial}({formula_name(area)}, across={formula_name(disease)})"]
    formula = _formula(cases, disease, covariates, terms, time, trend)
    return Model(formula, data, graph, area=area, time=time, **options)


def shared_component(
    data: pd.DataFrame,
    cases: str = "observed",
    area: str = "id",
    disease: str = "disease",
    covariates: str | Sequence[str] = (),
    graph: Graph | None = None,
    *,
    spatial: str = "bym2",
    time: Names | None = None,
    trend: str = "rw1",
    **options: Any,
) -> Model:
    """The model of Knorr-Held and Best (2001): one field that the diseases share, and a specific one for each.

    ``log(risk) = Intercept[disease] + loading[disease] × shared + specific[disease]``, with any covariates and
    trends. The specific fields are independent, each with its own sigma. The fields are Gaussian, where the
    paper's are partitions into clusters. The arguments are those of `multivariate`.
    """
    spatial = options.pop("effect", spatial)
    check_choice(spatial, _SHARED_EFFECTS, "area effect")
    where, which = formula_name(area), formula_name(disease)
    kind = f", spatial='{spatial}'" * (spatial != "bym2")
    terms = [f"shared({where}, across={which}{kind})", f"{spatial}({where}, by={which}, separate=True)"]
    formula = _formula(cases, disease, covariates, terms, time, trend)
    return Model(formula, data, graph, area=area, time=time, **options)


def _formula(
    cases: str,
    disease: str,
    covariates: str | Sequence[str],
    terms: list[str],
    time: Names | None,
    trend: str,
) -> str:
    check_choice(trend, ("rw1", "rw2", "ar1"), "trend")
    which, names = formula_name(disease), [covariates] if isinstance(covariates, str) else covariates
    slopes = [f"{formula_name(name)}:{which}" for name in names]
    if time is not None:
        when = formula_name(time if isinstance(time, str) else time[-1])
        terms = [*terms, f"{trend}({when}, by={which}, separate=True)"]
    return write_formula(cases, (), [*slopes, *terms])
