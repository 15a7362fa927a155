"""The arithmetic that a formula may contain. It is interpreted here, never handed to Python to run."""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmap.errors import InputError, listing, quoted

_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "I": np.asarray,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
_CENTRING = ("center", "scale", "standardize")
_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.USub: "negative",
    ast.UAdd: "positive",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
}
FUNCTION_NAMES = (*_FUNCTIONS, *_CENTRING)


@dataclass(frozen=True)
class Calculation:
    """A column, a number, or a permitted function of further calculations."""

    function: str | None = None
    arguments: tuple["Calculation", ...] = ()
    column: str | None = None
    number: float = 0.0

    @property
    def columns(self) -> list[str]:
        own = [] if self.column is None else [self.column]
        return own + [name for argument in self.arguments for name in argument.columns]

    def evaluate(self, column: Callable[[str], np.ndarray], n_fitted: int) -> np.ndarray:
        """The values, given each column's. Centring uses only the first `n_fitted` rows."""
        if self.function is None:
            return np.array(self.number) if self.column is None else column(self.column)
        values = [argument.evaluate(column, n_fitted) for argument in self.arguments]
        with np.errstate(all="ignore"):
            if self.function in _CENTRING:
                fitted = np.atleast_1d(values[0])[:n_fitted]
                spread = 1.0 if self.function == "center" or len(fitted) < 2 else fitted.std(ddof=1) or 1.0
                return (values[0] - fitted.mean()) / spread
            function = _FUNCTIONS.get(self.function) or getattr(np, self.function)
            result = np.asarray(function(*values), dtype=float)
            # A comparison must not turn an impossible value, such as log(-1), into a 0.
            return np.where(np.isnan(sum(values)), np.nan, result)


def dotted_name(node: ast.AST) -> str | None:
    """The text of a name such as ``log`` or ``pop.total``."""
    if isinstance(node, ast.Attribute) and (owner := dotted_name(node.value)):
        return f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def read_calculation(node: ast.AST, restore: Callable[[str], str], others: list[str]) -> Calculation:
    """Check a syntax tree against what is allowed. `restore` undoes the quoting of names."""

    def read(part: ast.AST) -> Calculation:
        return read_calculation(part, restore, others)

    match node:
        case ast.Name() | ast.Attribute() if name := dotted_name(node):
            return Calculation(column=restore(name))
        case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
            return Calculation(number=float(number))
        case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]) if (
            type(operator) in _OPERATORS
        ):
            return Calculation(_OPERATORS[type(operator)], (read(left), read(right)))
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return Calculation(_OPERATORS[type(sign)], (read(operand),))
        case ast.Call(function, [argument], []) if (
            name := (dotted_name(function) or "").removeprefix("np.")
        ) in FUNCTION_NAMES:
            return Calculation(name, (read(argument),))
    raise InputError(
        f"A formula may not contain {quoted(restore(ast.unparse(node)))}. It may use columns, numbers, + - * / ** and "
        f"comparisons inside {listing(FUNCTION_NAMES, most=20)}, and the terms {listing(others, most=30)}."
    )
