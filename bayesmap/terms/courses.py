"""Each area's own course over time, as a few coefficients that are drawn towards those of its neighbours."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse

from bayesmap.errors import InputError
from bayesmap.terms import precision
from bayesmap.terms.description import Axis, Block, Hyperparameter, NewRows, Term
from bayesmap.terms.interactions import kronecker
from bayesmap.terms.priors import PC, UNIT, Beta
from bayesmap.terms.setting import Setting, axis_name


def own_season(setting: Setting, name: str, column: str, *, period: float | None = None) -> Term:
    """A wave of `period` steps, by default a year, whose height and timing vary between areas."""
    _count_periods(setting, "own_season", column)
    assert setting.calendar is not None
    length = setting.calendar.year_length if period is None else period
    if not isinstance(length, int | float) or not length > 2:
        raise InputError(
            f"own_season({column}) needs a cycle of more than 2 periods. "
            f"Write it like own_season({column}, period=12)."
        )

    def wave(codes: np.ndarray) -> np.ndarray:
        return np.column_stack([np.cos(2 * np.pi * codes / length), np.sin(2 * np.pi * codes / length)])

    return _varying(setting, name, wave, ["cosine", "sine"], f"a cosine and a sine of period {length:g}")


def own_trend(setting: Setting, name: str, column: str) -> Term:
    """A straight line from -1 in the first period to 1 in the last, with a slope for each area."""
    half = max(_count_periods(setting, "own_trend", column) - 1, 1) / 2
    return _varying(
        setting, name, lambda codes: codes[:, None] / half - 1, ["slope"], "time, scaled from −1 to 1"
    )


def _count_periods(setting: Setting, kind: str, column: str) -> int:
    if setting.periods is None:
        raise InputError(f"{kind}({column}) needs periods. Name their column with time= (--time).")
    return len(setting.periods.axis)


def _varying(
    setting: Setting, name: str, shapes: Callable[[np.ndarray], np.ndarray], labels: list[str], meaning: str
) -> Term:
    """The `shapes` of time, each times a Leroux field of its own."""
    areas, periods = setting.grouping(str(setting.area_column)), setting.periods
    assert periods is not None
    sigma = Hyperparameter(f"{name}_sigma", "scale of the areas' own coefficients", PC())
    mixing = Hyperparameter(f"{name}_mixing", "spatial dependence, from 0 (none) to 1 (ICAR)", Beta(), UNIT)
    field = precision.leroux(setting.neighbours, mixing.value, constrained=False)
    block = Block(f"{name}_structured", kronecker(field, precision.independent(len(labels))), sigma.value)

    def design(places: np.ndarray, codes: np.ndarray) -> sparse.csr_array:
        rows, columns = np.indices((len(places), len(labels)))
        entries = shapes(codes).ravel(), (rows.ravel(), (places[:, None] * len(labels) + columns).ravel())
        return sparse.csr_array(entries, shape=(len(places), len(areas.axis) * len(labels)))

    def design_at(new: NewRows) -> sparse.csr_array:
        return design(areas.locate(new), periods.locate(new))

    axes = areas.axis, Axis(axis_name(f"{name}_part", setting.reserved), pd.Index(labels))
    equations = (
        (name, "=", f"{sigma.name} × u × {meaning}"),
        ("u", "~", f"Normal(0, precision {mixing.name} × (D − W) + (1 − {mixing.name}) × I)"),
    )
    fitted = design(areas.codes, periods.codes)
    return Term(name, axes, fitted, design_at, (block,), (sigma, mixing), equations)
