"""Quantities derived from the stored draws, a chunk of rows at a time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import iadd
from typing import ClassVar, TypeVar

import numpy as np
from scipy import sparse

from bayesmap.inference.draws import Draws
from bayesmap.spec.specification import Specification
from bayesmap.terms.description import Block, NewRows, Term
from bayesmap.terms.expression import evaluate
from bayesmap.terms.quantile.noise import Noise, noise_of
from bayesmap.threads import in_threads

Result = TypeVar("Result")

_CHUNK_VALUES = 200_000  # Larger chunks fall out of the cache, and take twice as long.


def chunk_length(n_samples: int) -> int:
    """How many rows or places to take at a time, so that their samples stay in the cache."""
    return max(_CHUNK_VALUES // n_samples, 1)


@dataclass(frozen=True, eq=False)
class Posterior:
    """Arrays for rows are (row, sample), where the samples are the first chain's draws, then the second's."""

    model: Specification
    draws: Draws

    #: Whether one set of coefficients and effects holds for all the rows.
    is_joint: ClassVar[bool] = True
    #: Whether it can give the values of each term's fields, and not only the rows' predictors.
    has_fields: ClassVar[bool] = True

    @property
    def shape(self) -> tuple[int, int]:
        """Chains, and draws in each."""
        return self.draws.chains, len(self.draws)

    @property
    def n_samples(self) -> int:
        return self.draws.chains * len(self.draws)

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        """Every scalar's samples, the fixed hyperparameters included."""
        fixed = {name: np.full(self.n_samples, value) for name, value in self.model.constants.items()}
        return fixed | {name: self.draws.scalar(name).ravel() for name in self.draws.scalar_names}

    def values_at(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """`values`, in shapes that broadcast against these rows' samples."""
        return self.model.values_for(self.values, self.model.diseases_at(rows))

    def regions_at(self, rows: np.ndarray) -> np.ndarray:
        """For each row, the number of the joint posterior that holds it."""
        return np.zeros(len(rows), dtype=int)

    @property
    def terms(self) -> tuple[Term, ...]:
        """The terms whose effects it can give."""
        return self.model.terms

    @cached_property
    def parameters(self) -> dict[str, np.ndarray]:
        """The coefficients on their own scale, then the hyperparameters, each as (chain, draw)."""
        coefficients, scalar = self.model.coefficients, self.draws.scalar
        names = [*coefficients.names, *(each.name for each in self.model.hyperparameters)]
        named = {name: scalar(name) for name in names} | self.draws.added
        intercepts = {}
        for own, centred, means in zip(
            coefficients.intercepts, coefficients.centred_intercepts, coefficients.centres, strict=True
        ):
            shift = sum(named[name] * mean for name, mean in zip(coefficients.names, means, strict=True))
            for term in self.model.measured:
                shift = shift + (self.values[term.slope] * self.values[term.mean]).reshape(self.shape)
            intercepts[own] = scalar(centred) - shift
        return intercepts | named

    @cached_property
    def noise(self) -> Noise | None:
        """The distribution of a quantile model's errors at unit scale, in each sample."""
        return None if (block := self.model.error_block) is None else noise_of(block, self.values)

    def pieces(self) -> list[tuple["Posterior", np.ndarray | slice, np.ndarray | slice]]:
        """The joint posteriors that hold the rows with a count, and those rows' places there and here."""
        return [(self, slice(None), slice(None))]

    def scale(self, block: Block) -> np.ndarray:
        if block not in self._scales:
            self._scales[block] = np.broadcast_to(evaluate(block.scale, self.values), self.n_samples)
        return self._scales[block]

    @cached_property
    def _scales(self) -> dict[Block, np.ndarray]:
        return {}

    def field(self, block: Block, columns: np.ndarray | None = None) -> np.ndarray:
        """A block's unit field, as (column, sample)."""
        return self.draws.field(block.name, columns).reshape(self.n_samples, -1).T

    def applied(self, design: sparse.csr_array, blocks: Iterable[Block]) -> np.ndarray:
        """``design @ effect`` for the effect that is the sum of these scaled blocks."""
        return self._add_effect(np.zeros((design.shape[0], self.n_samples)), design, blocks)

    def _add_effect(self, total: np.ndarray, design: sparse.csr_array, blocks: Iterable[Block]) -> np.ndarray:
        from bayesmap.linalg.arrays import add_product  # A dry run does without Numba.

        columns, places = np.unique(design.indices, return_inverse=True)
        parts = (np.multiply(self.field(block, columns), self.scale(block), order="C") for block in blocks)
        narrow = sparse.csr_array((design.data, places, design.indptr), shape=(design.shape[0], len(columns)))
        return add_product(total, narrow, reduce(iadd, parts))

    def effect(self, term: Term, columns: np.ndarray) -> np.ndarray:
        """A term's own values, at these of its columns."""
        picked = (np.ones(len(columns)), columns, np.arange(len(columns) + 1))
        return self.applied(sparse.csr_array(picked, shape=(len(columns), term.design.shape[1])), term.blocks)

    def fixed_part(self, design: np.ndarray) -> np.ndarray:
        """The centred design times the coefficients."""
        coefficients = self.draws.scalars.reshape(self.n_samples, -1)[:, len(self.model.hyperparameters) :]
        # With one column, a matrix product takes several times as long.
        return design * coefficients.T if design.shape[1] == 1 else design @ coefficients.T

    def without_terms(self, new: NewRows, rows: np.ndarray, design: np.ndarray) -> np.ndarray:
        """The linear predictor of some new rows, given their centred design, less that of the model's terms."""
        return self.fixed_part(design)

    def predictor(self, rows: np.ndarray, without: Iterable[Block] = ()) -> np.ndarray:
        """The linear predictor, optionally less some blocks."""
        total, left_out = self.fixed_part(self.model.coefficients.centred_design(rows)), list(without)
        for term in self.model.terms:
            if not (blocks := [block for block in term.blocks if block not in left_out]):
                continue
            if loading := term.loading:
                factor = evaluate(loading.factor, self.values | {loading.name: loading.values[rows, None]})
                total += factor * self.applied(term.design[rows], blocks)
            else:
                self._add_effect(total, term.design[rows], blocks)
        return total

    def log_risk(self, rows: np.ndarray) -> np.ndarray:
        return self.to_log_risk(self.predictor(rows), self.model.diseases_at(rows))

    def log_quantile(self, rows: np.ndarray) -> np.ndarray:
        """The log risk without a quantile model's error."""
        errors = [block for _, block in self.model.blocks if block.quantile]
        return self.to_log_risk(self.predictor(rows, errors), self.model.diseases_at(rows))

    def to_log_risk(self, predictor: np.ndarray, diseases: np.ndarray | None = None) -> np.ndarray:
        """`diseases` are the rows' codes. Under a logit link, each has its own overall proportion."""
        overall = self.model.overall_of(diseases)
        return self.model.family.log_risk(
            predictor, overall[:, None] if isinstance(overall, np.ndarray) else overall
        )

    def chunks(self, rows: np.ndarray) -> list[np.ndarray]:
        """The rows in pieces whose samples take a few megabytes."""
        length = chunk_length(self.n_samples)
        return [rows[start : start + length] for start in range(0, len(rows), length)]

    def by_chunk(
        self, function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray | None = None
    ) -> np.ndarray:
        """`function` of chunks of rows, on all cores, stacked in the rows' order."""
        rows = np.arange(self.model.n_rows) if rows is None else rows
        order = self.reading_order(rows)
        return np.concatenate(in_threads(function, self.chunks(rows[order])))[np.argsort(order)]

    def reading_order(self, rows: np.ndarray) -> np.ndarray:
        """Rows that lie together in the largest field are read together."""
        widest = max(
            (term.design for term in self.model.terms), key=lambda design: design.shape[1], default=None
        )
        if widest is None or not widest.nnz:
            return np.arange(len(rows))
        return np.argsort(widest.indices[np.minimum(widest.indptr[rows], widest.nnz - 1)], kind="stable")
