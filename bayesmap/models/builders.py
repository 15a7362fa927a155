"""Published models by name. Each writes a formula and returns a `Model`."""

import keyword
from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayesmap.errors import InputError, quoted, suggestion
from bayesmap.graph import Graph
from bayesmap.models.model import Model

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


def check_choice(choice: object, choices: Sequence[object], what: str) -> None:
    if choice not in choices:
        raise InputError(f"There is no {what} {quoted(choice)}. {suggestion(choice, choices)}")


def formula_name(column: str) -> str:
    """A column's name as a formula needs it, so that it stays a name whatever it contains."""
    if not isinstance(column, str) or "`" in column:
        raise InputError(
            f"{quoted(column)} cannot be a column of a formula. Give a name that is text without backticks."
        )
    return (
        column
        if column.isascii() and column.isidentifier() and not keyword.iskeyword(column)
        else f"`{column}`"
    )


def write_formula(cases: str, covariates: str | Sequence[str], terms: Sequence[str]) -> str:
    names = [covariates] if isinstance(covariates, str) else covariates
    return f"{formula_name(cases)} ~ {' + '.join([*map(formula_name, names), *terms])}"
