"""Moves for the hyperparameters of many diseases, one disease at a time.

A proposal for dozens of hyperparameters at once is hardly ever accepted. The main sweep therefore keeps to those that
the diseases have in common and to the overall size of the others, and these moves come between its turns. Each
changes a chain's hyperparameters, field and predictor, after which the main sweep must find its z again.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

import bayesmap.inference.block.whitening as w
from bayesmap.inference.block.level_moves import STRETCH, Radial, Residual, move_correlated, move_own
from bayesmap.inference.block.sweep import Chain
from bayesmap.inference.block.system import Layout, System, system_of_terms
from bayesmap.inference.block.tape import BOUND, Tape, record, to_free
from bayesmap.inference.draws import Draws
from bayesmap.linalg.correlation import partials_of
from bayesmap.spec.specification import Specification
from bayesmap.terms.description import Correlation, Hyperparameter, Term
from bayesmap.terms.expression import exp, lift, log, variable, variables_in

#: With fewer levels, the main sweep is quicker by itself.
LEAST_LEVELS = 4
_REST, _SIZE = "(rest)", "(size)"
_ACCEPTED = 0.4


def has_many_levels(model: Specification) -> bool:
    return model.diseases is not None and len(model.diseases.levels) >= LEAST_LEVELS


def level_moves(model: Specification, system: System, layout: Layout, chains: int) -> list["LevelMoves"]:
    """In the order of their turns. The last may change a dispersion, and so outdate the main sweep's stand-in."""
    if not has_many_levels(model):
        return []
    spans = Draws(model, 1).spans
    in_x = {block.name: _in_x(system, layout, spans[block.name]) for _, block in model.blocks}
    # A sigma that is fixed cannot follow its level's move, and leaves its term to the main sweep.
    moves: list[LevelMoves] = [
        CorrelationMoves(model, each, in_x, chains)
        for each in model.correlations
        if not any(model.constants.keys() & own for own in each.sigmas)
    ]
    own = OwnMoves(model, system, in_x, chains)
    return [*moves, own] if own.taken else moves


class _Level(NamedTuple):
    """Some terms of one level, as a model of their own."""

    rows: np.ndarray  #: among the main system's
    places: np.ndarray  #: of its variables in the residual's x
    residuals: list[Residual]  #: by chain

    @classmethod
    def of(cls, system: System, rows: np.ndarray, n_free: int, chains: int) -> "_Level":
        def residual() -> Residual:
            own = system._replace(design=system.design._replace(offset=np.zeros(len(rows))))
            first, second = (w.new_gaussian(own, n_free + 1) for _ in range(2))
            return Residual(own, (first, second), (w.new_point(own), w.new_point(own)), w.new_work(own))

        return cls(rows, np.argsort(system.pattern.order)[1:], [residual() for _ in range(chains)])

    def enter(self, number: int, gaussian: w.Gaussian, rows: np.ndarray, x: np.ndarray) -> Residual:
        """Give a chain's residual the main sweep's coordinates, stand-in and `rows`, and its own field."""
        residual = self.residuals[number]
        residual.points[0].x[self.places], residual.points[0].rows[:] = x, rows[:, self.rows]
        for each in residual.gaussians:
            each.rows[: w.WEIGHT + 1] = gaussian.rows[: w.WEIGHT + 1, self.rows]
        residual.gaussians[0].free[:-1] = gaussian.free
        return residual

    def leave(self, number: int, rows: np.ndarray) -> np.ndarray:
        """Bring the main sweep's `rows` up to date, and return the residual's field."""
        own = self.residuals[number].points[0]
        rows[w.SHARED, self.rows] += own.rows[w.PREDICTOR] - rows[w.PREDICTOR, self.rows]
        rows[w.PREDICTOR : w.VALUE + 1, self.rows] = own.rows[w.PREDICTOR : w.VALUE + 1]
        return own.x[self.places]


class CorrelationMoves:
    """For the sigmas and correlations of one term with ``across=``."""

    def __init__(
        self, model: Specification, correlation: Correlation, in_x: dict[str, np.ndarray], chains: int
    ) -> None:
        free = {each.name: place for place, each in enumerate(model.hyperparameters)}
        self._sigmas = np.array([[free[name] for name in own] for own in correlation.sigmas])
        self._pairs = np.array([free[name] for name in correlation.names])
        #: The coordinates that the main sweep leaves alone, and the sets of them that it moves as one.
        self.taken, self.together = [*self._sigmas[:, 0], *self._pairs], [list(self._sigmas[:, 0])]
        self.first_steps = [0.05] * len(self._sigmas)
        sampled = [model.hyperparameters[place] for place in self._sigmas.ravel()]
        self._lows, self._highs = np.array([model.priors[each.name].support for each in sampled]).T
        self._units, self._unit = np.array([each.unit or 1.0 for each in sampled]), model.setting.unit
        self._upper = np.triu_indices(len(self._sigmas), 1)
        self._others = [np.delete(np.arange(len(self._sigmas)), place) for place in range(len(self._sigmas))]

        by_level = list(zip(*correlation.fields, strict=True))
        found = [np.hstack([in_x[name] for name in names]) for names in by_level]
        #: Each variable's place in x, and the tape's result that is its scale, as (level, variable).
        self._columns, self._scales = np.array(found).transpose(1, 0, 2)
        terms = [term for term in model.terms if term.correlation is correlation]
        self._levels = [_residual_of(model, *each, chains) for each in zip(terms, by_level, strict=True)]
        self._eta = model.priors[correlation.names[0]].arguments["eta"]
        self._priors = [_radial_prior(model, each, len(terms), self._eta) for each in correlation.sigmas]

    def move(
        self, number: int, chain: Chain, tuning: np.ndarray, rng: np.random.Generator, rate: float
    ) -> None:
        gaussian, point = chain.gaussians[chain.current[0]], chain.points[chain.current[1]]
        values, scales = gaussian.results[-len(gaussian.free) :], gaussian.results[self._scales]
        fields, rows, sizes = point.x[self._columns] / scales, point.rows.copy(), np.ones(len(scales))
        matrix, sigmas = np.eye(len(scales)), values[self._sigmas]
        matrix[self._upper] = matrix.T[self._upper] = values[self._pairs]
        for place, (level, others, tape) in enumerate(
            zip(self._levels, self._others, self._priors, strict=True)
        ):
            root, failure = lapack.dpotrf(matrix[others][:, others], lower=True)
            whitening = lapack.dtrtri(root, lower=True)[0]
            slopes, regressors = whitening @ matrix[others, place], whitening @ fields[others]
            if failure or not (unexplained := 1 - slopes @ slopes) > 0:  # Singular, to rounding.
                continue
            residual = level.enter(
                number, gaussian, rows, (fields[place] - slopes @ regressors) * scales[place]
            )
            residual.gaussians[0].free[-1] = np.log(unexplained) / (2 * STRETCH)
            scaled = np.zeros((len(others), len(residual.points[0].x)))
            scaled[:, level.places] = regressors * scales[place]
            inputs = np.array([0.0, *sigmas[place]])
            prior = Radial(tape, inputs, np.empty(len(tape.code)), np.empty(1), 2 * self._eta - 1)
            step = np.exp(tuning[place]) * self._unit / sigmas[place, 0]
            rest, accepted = move_correlated(residual, prior, scaled, slopes, step, rng)
            tuning[place] += rate * (accepted - _ACCEPTED)

            sizes[place] = np.sqrt(slopes @ slopes + rest**2)
            fields[place] = (slopes @ regressors + level.leave(number, rows) / scales[place]) / sizes[place]
            matrix[others, place] = matrix[place, others] = root @ slopes / sizes[place]

        free = to_free((sigmas * sizes[:, None]).ravel(), self._lows, self._highs, self._units)
        pairs = to_free(partials_of(matrix), -1.0, 1.0)
        if (abs(free) < BOUND).all() and (abs(pairs) < BOUND).all():
            gaussian.free[self._sigmas.ravel()], gaussian.free[self._pairs] = free, pairs
            point.x[self._columns], point.rows[:] = fields * scales * sizes[:, None], rows


class _Own(NamedTuple):
    level: _Level
    places: np.ndarray  #: of its hyperparameters among the free coordinates
    powers: np.ndarray
    columns: np.ndarray  #: of its variables in the main system's x
    loaded: (
        np.ndarray
    )  #: the entries of the main design that each hyperparameter multiplies, as (it, slot, row)


class OwnMoves:
    """For what each level has to itself: its loadings, its dispersion, and the hyperparameters of ``separate=True``."""

    def __init__(
        self, model: Specification, system: System, in_x: dict[str, np.ndarray], chains: int
    ) -> None:
        assert model.diseases is not None
        free = {each.name: place for place, each in enumerate(model.hyperparameters)}
        informative, kinds = np.flatnonzero(model.outcome.informative), dict[str, list[int]]()
        self._design, self._levels = system.design, list[_Own]()
        for code, name in enumerate(model.diseases.levels):
            terms = [term for term in model.terms if term.level == (model.parsed.across, name)]
            private = [term for term in terms if not term.correlation and not term.blocks[0].is_shared]
            if not (moved := _own_hyperparameters(model, private, terms, code)):
                continue
            rows = np.flatnonzero(model.diseases.codes[informative] == code)
            level = _Level.of(
                system_of_terms(model, private, informative[rows], moved), rows, len(free), chains
            )
            columns = [in_x[block.name][0] for term in private for block in term.blocks]
            loaded = np.zeros((len(moved), len(system.design.column), len(rows)), bool)
            for entries, each in zip(loaded, moved, strict=True):
                kinds.setdefault(each.name.replace(f"[{name}]", ""), []).append(free[each.name])
                for block in (block for term in terms for block in term.blocks if block.is_shared):
                    if each.name in variables_in([block.scale]):
                        entries |= np.isin(system.design.column[:, rows], in_x[block.name][0])
            places = np.array([free[each.name] for each in moved])
            powers = np.array([each.power for each in moved], float)
            self._levels.append(_Own(level, places, powers, np.hstack([np.empty(0, int), *columns]), loaded))
        self.together = list(kinds.values())
        self.taken = [place for places in self.together for place in places]
        self.first_steps = [0.3, 0.05] * len(self.taken)

    def move(
        self, number: int, chain: Chain, tuning: np.ndarray, rng: np.random.Generator, rate: float
    ) -> None:
        gaussian, point = chain.gaussians[chain.current[0]], chain.points[chain.current[1]]
        parts, steps, accepted = gaussian.entry * point.x[self._design.column], np.exp(tuning), 0 * tuning
        start = 0
        for level, places, powers, columns, loaded in self._levels:
            residual = level.enter(number, gaussian, point.rows, point.x[columns])
            residual.work.rows[: w.SPREAD + 1] = chain.work.rows[: w.SPREAD + 1, level.rows]
            own = slice(start, start := start + 2 * len(places))
            effects = np.ascontiguousarray((loaded * parts[:, level.rows]).sum(axis=1))
            move_own(residual, places, powers, effects, steps[own], accepted[own], rng)
            gaussian.free[places] = residual.gaussians[0].free[places]
            point.x[columns] = level.leave(number, point.rows)
        tuning += rate * (accepted - _ACCEPTED)


LevelMoves = CorrelationMoves | OwnMoves


def _own_hyperparameters(
    model: Specification, private: list[Term], terms: list[Term], code: int
) -> list[Hyperparameter]:
    """Those on which nothing depends but one level's `private` terms, its loadings and its likelihood."""

    def names_in(terms: list[Term]) -> set[str]:
        blocks = [block for term in terms for block in term.blocks]
        return set(variables_in(each for block in blocks for each in (block.scale, *block.precision.weights)))

    owners = [*private, *(term for term in terms if term.blocks[0].is_shared)]
    names = names_in(owners) - names_in([term for term in model.terms if term not in owners])
    names.update(model.family_parameters[code : code + 1])
    return [each for each in model.hyperparameters if each.name in names]


def _in_x(system: System, layout: Layout, span: range) -> np.ndarray:
    """For each of a block's variables in order, its place in x and the tape's result that is its scale."""
    first, last = len(layout.shift) + span.start, len(layout.shift) + span.stop
    columns = np.unique(layout.column[layout.start[first] : layout.start[last]])
    return np.array(
        [columns[np.argsort(system.pattern.order[columns])], np.full(len(columns), layout.scale[first])]
    )


def _residual_of(model: Specification, term: Term, fields: tuple[str, ...], chains: int) -> _Level:
    """A level's correlated fields, at the scale that the other levels leave unexplained."""
    rest, informative = exp(STRETCH * variable(_REST)), np.flatnonzero(model.outcome.informative)
    blocks = tuple(replace(each, scale=each.scale * rest) for each in term.blocks if each.name in fields)
    rows = np.flatnonzero(np.diff(term.design[informative].indptr))
    system = system_of_terms(model, [replace(term, blocks=blocks)], informative[rows], [], _REST)
    return _Level.of(system, rows, len(model.hyperparameters), chains)


def _radial_prior(model: Specification, sigmas: tuple[str, ...], n_levels: int, eta: float) -> Tape:
    size = variable(_SIZE)
    density = (len(sigmas) + 1 - n_levels - 2 * eta) * log(size)
    for name in sigmas:
        prior, value = model.priors[name], size * variable(name)
        low, high = prior.support
        # Beyond an end of the prior's range a logarithm is NaN, which rejects the step.
        inside = log(value - low) + (log(high - value) if np.isfinite(high) else lift(0.0))
        density += prior.log_kernel(value) + 0.0 * inside
    return record([density], [_SIZE, *sigmas])
