"""Writing a formula from the names of columns."""

import keyword
from collections.abc import Sequence

from bayesmap.errors import InputError, quoted


def formula_name(column: str) -> str:
    """A column's name as a formula needs it, so that it stays a name whatever it contains."""
    if not isinstance(column, str) or "`" in column:
        raise InputError(
            f"{quoted(column)} cannot be a column of a formula. Give a name that is text without backticks."
        )
    is_plain = column.isascii() and column.isidentifier() and not keyword.iskeyword(column)
    return column if is_plain else f"`{column}`"


def write_formula(cases: str, covariates: str | Sequence[str], terms: Sequence[str]) -> str:
    names = [covariates] if isinstance(covariates, str) else covariates
    return f"{formula_name(cases)} ~ {' + '.join([*map(formula_name, names), *terms])}"
