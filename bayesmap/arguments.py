"""Checks of the arguments that many functions share. Each takes the name by which a message calls the value."""

import secrets
import sys
from numbers import Integral, Real
from typing import Any, TypeGuard

from bayesmap.errors import InputError, quoted

#: The ways to fit a `Model`.
METHODS = ("auto", "block", "nuts", "laplace")


def is_whole(value: object) -> TypeGuard[int]:
    """Whether it is one of Python's or NumPy's integers. True and False are not."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def whole_number(value: Any, name: str, least: int = 1, most: int | None = None) -> int:
    if not is_whole(value) or value < least or (most is not None and value > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number {span}, not {quoted(value)}.")
    return int(value)


def positive_number(
    value: Any, name: str, example: float | None = None, most: float = sys.float_info.max
) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= most:
        such = "" if example is None else f", such as {example:g}"
        raise InputError(f"{name} must be a number above 0{such}, not {quoted(value)}.")
    return float(value)


def chosen_seed(seed: Any) -> int:
    """The user's seed, or without one a fresh one that is short enough to write down."""
    return secrets.randbelow(10**9) if seed is None else whole_number(seed, "seed= (--seed)", 0)
