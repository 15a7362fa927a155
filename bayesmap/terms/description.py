"""How a term describes itself. PyMC, the block sampler and the Laplace fit all read this, and nothing else."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bayesmap.terms.expression import Expression, variable
from bayesmap.terms.precision import Precision
from bayesmap.terms.priors import PC, POSITIVE, Prior

#: Left side, relation and right side, in plain text.
Equation = tuple[str, str, str]


@dataclass(frozen=True)
class Hyperparameter:
    """A scalar on which a precision or a likelihood depends."""

    name: str
    meaning: str
    default: Prior
    domain: tuple[float, float] = POSITIVE

    @property
    def value(self) -> Expression:
        return variable(self.name)


def standard_deviation(name: str, of: str) -> Hyperparameter:
    """A sigma with the default prior, under which it passes 1 with probability 0.01."""
    return Hyperparameter(name, f"standard deviation of {of}", PC(1.0, 0.01))


@dataclass(frozen=True, eq=False)
class Axis:
    """A named dimension with the user's labels."""

    name: str
    labels: pd.Index

    def __len__(self) -> int:
        return len(self.labels)


@dataclass(frozen=True, eq=False)
class Grouping:
    """The level of each row, such as its area; -1 where it is not known."""

    axis: Axis
    codes: np.ndarray

    def design(self) -> sparse.csr_array:
        rows = np.flatnonzero(self.codes >= 0)
        return sparse.csr_array(
            (np.ones(len(rows)), (rows, self.codes[rows])), shape=(len(self.codes), len(self.axis))
        )


@dataclass(frozen=True, eq=False)
class Block:
    """A Gaussian field, of which ``scale * field`` is a part of its term's effect."""

    name: str
    precision: Precision
    scale: Expression
    #: If given, the independent values are not normal but asymmetric Laplace, with this share below zero.
    quantile: float | None = None


@dataclass(frozen=True, eq=False)
class Term:
    """An effect that is the sum of its scaled blocks. ``design @ effect`` enters the linear predictor."""

    name: str
    axes: tuple[Axis, ...]
    design: sparse.csr_array
    blocks: tuple[Block, ...]
    hyperparameters: tuple[Hyperparameter, ...]
    equations: tuple[Equation, ...]
    remarks: tuple[str, ...] = ()
