"""Moves for the sigmas and correlations of many diseases, one disease at a time.

A proposal for dozens of hyperparameters at once is hardly ever accepted. The main sweep therefore keeps to the
other hyperparameters and the overall size of the effects, and these moves come between its turns.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bayesmap.inference.block import sweep
from bayesmap.inference.block import whitening as w
from bayesmap.inference.block.level_moves import STRETCH, Radial, Residual, move_level
from bayesmap.inference.block.system import Layout, System, system_of_term
from bayesmap.inference.block.tape import BOUND, record, to_free
from bayesmap.inference.draws import Draws
from bayesmap.linalg.correlation import partials_of
from bayesmap.spec.specification import Specification
from bayesmap.terms.description import Correlation, Term
from bayesmap.terms.expression import exp, lift, log, variable

#: With fewer levels, the main sweep is quicker by itself.
LEAST_LEVELS = 4
_REST, _SIZE = "(rest)", "(size)"


def moved_by_level(model: Specification) -> list[Correlation]:
    """A sigma that is fixed cannot follow its level's move, and leaves its term to the main sweep."""
    return [
        each
        for each in model.correlations
        if len(each.levels) >= LEAST_LEVELS and not any(model.constants.keys() & own for own in each.sigmas)
    ]


class _Level(NamedTuple):
    rows: np.ndarray  #: among the main system's
    places: np.ndarray  #: of its variables in the residual's x
    residuals: list[Residual]  #: by chain


class LevelMoves:
    """For one term with ``across=``. Its step sizes are in each chain's tuning, from `first_step` on."""

    def __init__(
        self,
        model: Specification,
        correlation: Correlation,
        system: System,
        layout: Layout,
        chains: int,
        first_step: int,
    ) -> None:
        free = {each.name: place for place, each in enumerate(model.hyperparameters)}
        #: The free coordinates of the sigmas, as (level, sigma), and of the correlations.
        self.sigmas = np.array([[free[name] for name in own] for own in correlation.sigmas])
        self.pairs = np.array([free[name] for name in correlation.names])
        sampled = [model.hyperparameters[place] for place in self.sigmas.ravel()]
        self._lows, self._highs = np.array([model.priors[each.name].support for each in sampled]).T
        self._units = np.array([each.unit or 1.0 for each in sampled])
        self._unit = model.setting.unit
        self._first_step, self._upper = first_step, np.triu_indices(len(self.sigmas), 1)

        spans, terms = (
            Draws(model, 1).spans,
            [term for term in model.terms if term.correlation is correlation],
        )
        by_level = list(zip(*correlation.fields, strict=True))
        found = [[_in_x(system, layout, spans[name]) for name in names] for names in by_level]
        #: Each variable's place in x, and the tape's result that is its scale, as (level, variable).
        self._columns, self._scales = np.array([np.hstack(each) for each in found]).transpose(1, 0, 2)
        self._levels = [
            _level(model, term, names, sigmas, chains)
            for term, names, sigmas in zip(terms, by_level, correlation.sigmas, strict=True)
        ]

    def move(self, number: int, chain: sweep.Chain, rng: np.random.Generator, rate: float) -> None:
        """Change a chain's hyperparameters, field and predictor. The main sweep must then find its z."""
        gaussian, point = chain.gaussians[chain.current[0]], chain.points[chain.current[1]]
        values, scales = gaussian.results[-len(gaussian.free) :], gaussian.results[self._scales]
        fields, rows, sizes = point.x[self._columns] / scales, point.rows.copy(), np.ones(len(scales))
        matrix = np.eye(len(scales))
        matrix[self._upper] = matrix.T[self._upper] = values[self.pairs]
        for place, level in enumerate(self._levels):
            others = np.flatnonzero(np.arange(len(scales)) != place)
            root, failure = lapack.dpotrf(matrix[others][:, others], lower=True)
            whitening = lapack.dtrtri(root, lower=True)[0]
            slopes, regressors = whitening @ matrix[others, place], whitening @ fields[others]
            if failure or not (unexplained := 1 - slopes @ slopes) > 0:  # Singular, to rounding.
                continue
            residual = level.residuals[number]
            own, scaled = residual.points[0], np.zeros((len(others), len(residual.points[0].x)))
            scaled[:, level.places] = regressors * scales[place]
            own.x[level.places] = (fields[place] - slopes @ regressors) * scales[place]
            own.rows[:] = rows[:, level.rows]
            for each in residual.gaussians:
                each.rows[: w.WEIGHT + 1] = gaussian.rows[: w.WEIGHT + 1, level.rows]
            residual.gaussians[0].free[:-1] = gaussian.free
            residual.gaussians[0].free[-1] = np.log(unexplained) / (2 * STRETCH)
            residual.prior.inputs[1:] = values[self.sigmas[place]]
            step = np.exp(chain.tuning[self._first_step + place]) * self._unit / values[self.sigmas[place, 0]]
            rest, accepted = move_level(residual, scaled, slopes, step, rng)
            chain.tuning[self._first_step + place] += rate * (accepted - 0.4)

            sizes[place] = np.sqrt(slopes @ slopes + rest**2)
            fields[place] = (slopes @ regressors + own.x[level.places] / scales[place]) / sizes[place]
            matrix[others, place] = matrix[place, others] = root @ slopes / sizes[place]
            rows[w.SHARED, level.rows] += own.rows[w.PREDICTOR] - rows[w.PREDICTOR, level.rows]
            rows[w.PREDICTOR : w.VALUE + 1, level.rows] = own.rows[w.PREDICTOR : w.VALUE + 1]

        sigmas = to_free((values[self.sigmas] * sizes[:, None]).ravel(), self._lows, self._highs, self._units)
        pairs = to_free(partials_of(matrix), -1.0, 1.0)
        if (abs(sigmas) < BOUND).all() and (abs(pairs) < BOUND).all():
            gaussian.free[self.sigmas.ravel()], gaussian.free[self.pairs] = sigmas, pairs
            point.x[self._columns], point.rows[:] = fields * scales * sizes[:, None], rows


def _in_x(system: System, layout: Layout, span: range) -> np.ndarray:
    """For each of a block's variables in order, its place in x and the tape's result that is its scale."""
    first, last = len(layout.shift) + span.start, len(layout.shift) + span.stop
    columns = np.unique(layout.column[layout.start[first] : layout.start[last]])
    return np.array(
        [columns[np.argsort(system.pattern.order[columns])], np.full(len(columns), layout.scale[first])]
    )


def _level(
    model: Specification, term: Term, fields: tuple[str, ...], sigmas: tuple[str, ...], chains: int
) -> _Level:
    rest, informative = exp(STRETCH * variable(_REST)), np.flatnonzero(model.outcome.informative)
    blocks = tuple(replace(each, scale=each.scale * rest) for each in term.blocks if each.name in fields)
    rows = np.flatnonzero(np.diff(term.design[informative].indptr))
    system = system_of_term(model, replace(term, blocks=blocks), informative[rows], _REST)

    assert term.correlation is not None
    size, eta = variable(_SIZE), model.priors[term.correlation.names[0]].arguments["eta"]
    density = (len(sigmas) + 1 - len(term.correlation.levels) - 2 * eta) * log(size)
    for name in sigmas:
        prior, value = model.priors[name], size * variable(name)
        low, high = prior.support
        # Beyond an end of the prior's range a logarithm is NaN, which rejects the step.
        inside = log(value - low) + (log(high - value) if np.isfinite(high) else lift(0.0))
        density += prior.log_kernel(value) + 0.0 * inside
    tape = record([density], [_SIZE, *sigmas])

    def residual() -> Residual:
        own = system._replace(design=system.design._replace(offset=np.zeros(len(rows))))
        first, second = (w.new_gaussian(own, len(model.hyperparameters) + 1) for _ in range(2))
        prior = Radial(tape, np.zeros(1 + len(sigmas)), np.zeros(len(tape.code)), np.zeros(1), 2 * eta - 1)
        return Residual(own, (first, second), (w.new_point(own), w.new_point(own)), w.new_work(own), prior)

    return _Level(rows, np.argsort(system.pattern.order)[1:], [residual() for _ in range(chains)])
