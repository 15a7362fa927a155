"""Scalar functions of the hyperparameters, written once and evaluated by NumPy, PyTensor or the compiled sampler."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Expression:
    """One operation on its operands. Build expressions with arithmetic and the functions of this module."""

    operation: str
    operands: tuple[Expression, ...] = ()
    name: str = ""
    numbers: tuple[float, ...] = ()

    __array_ufunc__ = None  # So that a NumPy scalar on the left defers to the reflected methods.

    def __add__(self, other: Operand) -> Expression:
        return Expression("add", (self, lift(other)))

    def __mul__(self, other: Operand) -> Expression:
        return Expression("multiply", (self, lift(other)))

    def __truediv__(self, other: Operand) -> Expression:
        return Expression("divide", (self, lift(other)))

    def __rtruediv__(self, other: float) -> Expression:
        return lift(other) / self

    def __neg__(self) -> Expression:
        return self * -1.0

    def __sub__(self, other: Operand) -> Expression:
        return self + -other

    def __rsub__(self, other: float) -> Expression:
        return -self + other

    def __pow__(self, exponent: float) -> Expression:
        return Expression("power", (self,), numbers=(float(exponent),))

    __radd__ = __add__
    __rmul__ = __mul__


Operand = Expression | float


def lift(value: Operand) -> Expression:
    """A number as an expression."""
    return value if isinstance(value, Expression) else Expression("constant", numbers=(float(value),))


def variable(name: str) -> Expression:
    """The value of the named hyperparameter."""
    return Expression("variable", name=name)


def log(value: Operand) -> Expression:
    return Expression("log", (lift(value),))


def exp(value: Operand) -> Expression:
    return Expression("exp", (lift(value),))


def chebyshev(point: Expression, coefficients: Sequence[float]) -> Expression:
    """A Chebyshev series at a point between -1 and 1."""
    return Expression("chebyshev", (point,), numbers=tuple(coefficients))


def in_order(roots: Iterable[Expression]) -> list[Expression]:
    """Every node under the roots, once, and after its operands."""
    ordered: dict[Expression, None] = {}
    pending = list(roots)[::-1]  # The inverse of a large matrix is too deep for recursion.
    while pending:
        if unseen := [operand for operand in pending[-1].operands if operand not in ordered]:
            pending += unseen[::-1]
        else:
            ordered[pending.pop()] = None
    return list(ordered)


def variables_in(roots: Iterable[Expression]) -> list[str]:
    return list(dict.fromkeys(node.name for node in in_order(roots) if node.operation == "variable"))


def substitute(expression: Expression, values: Mapping[str, Operand]) -> Expression:
    """The expression with the named variables replaced."""
    made: dict[Expression, Expression] = {}
    for node in in_order([expression]):
        if node.operation == "variable":
            made[node] = lift(values.get(node.name, node))
        else:
            operands = tuple(made[operand] for operand in node.operands)
            made[node] = Expression(node.operation, operands, numbers=node.numbers)
    return made[expression]


def evaluate(expression: Expression, values: Mapping[str, Any], arrays: Any = np) -> Any:
    """The value at the named hyperparameters, elementwise. `arrays` is `numpy` or `pytensor.tensor`."""
    known: dict[Expression, Any] = {}
    for node in in_order([expression]):
        if node.operation == "variable":
            known[node] = values[node.name]
        else:
            operands = [known[operand] for operand in node.operands]
            known[node] = _OPERATIONS[node.operation](arrays, np.array(node.numbers), *operands)
    return known[expression]


def _chebyshev(arrays: Any, coefficients: np.ndarray, point: Any) -> Any:
    # Stopping a hair short of the ends keeps the derivative of arccos finite.
    angle = arrays.arccos(arrays.clip(point, -1 + 1e-15, 1 - 1e-15))
    return (arrays.cos(angle[..., None] * np.arange(len(coefficients))) * coefficients).sum(axis=-1)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "constant": lambda arrays, numbers: numbers[0],
    "add": lambda arrays, numbers, *pair: operator.add(*pair),
    "multiply": lambda arrays, numbers, *pair: operator.mul(*pair),
    "divide": lambda arrays, numbers, *pair: operator.truediv(*pair),
    "power": lambda arrays, numbers, base: base ** numbers[0],
    "log": lambda arrays, numbers, value: arrays.log(value),
    "exp": lambda arrays, numbers, value: arrays.exp(value),
    "chebyshev": _chebyshev,
}
