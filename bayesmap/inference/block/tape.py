"""Expressions as a list of instructions, so that one compiled sampler serves every model."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesmap.linalg.records import Integers, IntegerTable, Record, Vector
from bayesmap.linalg.routines import inner_routine
from bayesmap.terms.expression import Expression, exp, in_order, log, variable
from bayesmap.terms.priors import Prior

_OPERATIONS = ("input", "constant", "add", "multiply", "divide", "power", "log", "exp", "chebyshev")
_INPUT, _CONSTANT, _ADD, _MULTIPLY, _DIVIDE, _POWER, _LOG, _EXP, _CHEBYSHEV = range(len(_OPERATIONS))

#: Free coordinates stay within this, where a share is 1e-13 from its end and rounding takes over.
BOUND = 7.6
#: Searches start at -0.5, which this puts just off a signed value's origin. From a slope of the wrong sign they
#: can end at a false mode.
_SIGNED_SHIFT = 0.52


class Tape(Record):
    """Instruction i leaves its result in register i."""

    code: IntegerTable  #: operation, two operands, and the range of its numbers
    numbers: Vector
    outputs: Integers  #: the register of each result


def from_free(
    name: str, prior: Prior, unit: float = 1.0, origin: float = 0.0
) -> tuple[Expression, Expression]:
    """A hyperparameter as a function of an unconstrained coordinate, and that coordinate's log prior.

    On the log or logit scale the tails are exponential. That scale grows here as the square of the
    coordinate, which makes them normal, so a normal proposal covers them.
    """
    free, (low, high) = variable(name), prior.support
    root = (1 + free * free / 4) ** 0.5
    link = free * root
    jacobian = link + log((1 + free * free / 2) / root)
    if math.isinf(low):
        value, jacobian = origin + unit * (link + _SIGNED_SHIFT), jacobian - link
    elif math.isinf(high):
        value = low + unit * exp(link)
    else:
        value, jacobian = low + (high - low) / (1 + exp(-link)), jacobian - 2 * log(1 + exp(link))
    return value, prior.log_kernel(value) + jacobian


def to_free(values: np.ndarray, low: Any, high: Any, unit: Any = 1.0) -> np.ndarray:
    """The reverse of `from_free`, for values with a lower end. It is NaN outside their range."""
    with np.errstate(invalid="ignore", divide="ignore"):
        link = np.log((values - low) / np.where(np.isinf(high), unit, high - values))
    return link * np.sqrt(2 / (1 + np.sqrt(1 + link * link)))


def record(outputs: Sequence[Expression], inputs: Sequence[str]) -> Tape:
    """The instructions that compute the outputs from the named inputs."""
    registers = {node: place for place, node in enumerate(in_order(outputs))}
    code, numbers = [], list[float]()
    for node in registers:
        if node.operation == "variable":
            code.append([_INPUT, inputs.index(node.name), 0, 0, 0])
            continue
        one, other = [*(registers[operand] for operand in node.operands), 0, 0][:2]
        span = len(numbers), len(numbers) + len(node.numbers)
        code.append([_OPERATIONS.index(node.operation), one, other, *span])
        numbers += node.numbers
    return Tape(
        np.array(code), np.array(numbers, dtype=float), np.array([registers[each] for each in outputs])
    )


@inner_routine
def play(tape: Tape, inputs: Vector, registers: Vector, results: Vector) -> None:
    code, numbers = tape.code, tape.numbers
    for step in range(len(code)):
        operation, first = code[step, 0], code[step, 3]
        one, other = registers[code[step, 1]], registers[code[step, 2]]
        if operation == _INPUT:
            result = inputs[code[step, 1]]
        elif operation == _CONSTANT:
            result = numbers[first]
        elif operation == _ADD:
            result = one + other
        elif operation == _MULTIPLY:
            result = one * other
        elif operation == _DIVIDE:
            result = one / other
        elif operation == _POWER:
            result = one ** numbers[first]
        elif operation == _LOG:
            result = math.log(one)
        elif operation == _EXP:
            result = math.exp(one)
        else:  # Clenshaw's recurrence.
            last = before = 0.0
            for place in range(code[step, 4] - 1, first, -1):
                last, before = numbers[place] + 2 * one * last - before, last
            result = numbers[first] + one * last - before
        registers[step] = result
    for place in range(len(results)):
        results[place] = registers[tape.outputs[place]]
