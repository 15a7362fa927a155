"""The turn that the errors of a flexible quantile model take between the main sweeps."""

import numpy as np
from scipy import special

from bayesmap.inference.block import error_moves
from bayesmap.inference.block.approximation import Approximation
from bayesmap.inference.block.prior_density import hyperparameters_from_free
from bayesmap.inference.block.sweep import Chain
from bayesmap.inference.block.system import Layout, System
from bayesmap.inference.block.tape import record
from bayesmap.spec.specification import Specification
from bayesmap.terms.expression import lift, substitute
from bayesmap.terms.quantile import SIGMA
from bayesmap.terms.quantile.noise import MixtureNoise, noise_of
from bayesmap.terms.quantile.shape import AMPLITUDES

#: The free coordinate at which a parameter of either sign is nearly zero.
_NEUTRAL = -0.5


class ErrorMoves:
    """For the sd, the shape and the spread of flexible errors, which the main sweep leaves alone."""

    def __init__(self, model: Specification, system: System, layout: Layout, chains: int) -> None:
        term, self._block = model.blocks[-1]
        assert self._block.spread is not None and self._block.quantile is not None
        spread, self._model, self._system, self._layout = self._block.spread, model, system, layout
        self._names = names = [each.name for each in model.hyperparameters]
        self.taken = [names.index(each.name) for each in term.hyperparameters if each.name in names]
        self.together: list[list[int]] = []
        self.first_steps = [1.0] * 2 * len(self.taken)

        values, log_priors = hyperparameters_from_free(model)
        outputs = [SIGMA.value, *AMPLITUDES, *(each.value for each in spread.growths)]
        log_prior = sum((log_priors[names[place]] for place in self.taken), lift(0.0))
        n_intercepts = len(model.coefficients.intercepts)
        entries = layout.start[np.r_[np.arange(n_intercepts), spread.columns]]
        self._errors = error_moves.Errors(
            record([log_prior, *(substitute(each, values) for each in outputs)], names),
            self._block.quantile,
            system.design.offset,
            np.ascontiguousarray(spread.design[np.argsort(~model.outcome.informative, kind="stable")].T),
            layout.column[entries],
            layout.entry[entries],
            np.r_[np.zeros(n_intercepts, int), 1 + np.arange(len(spread.columns))],
            np.eye(layout.n_free + 1 + len(spread.columns))[self.taken] / np.sqrt(1 + system.n_own),
        )
        self.directions = self._errors.directions
        self._visited: list[list[np.ndarray]] = [[] for _ in range(chains)]
        self._workspaces = [error_moves.new_workspace(self._errors, system.n_own) for _ in range(chains)]

    def first_coordinates(self, lift: np.ndarray) -> np.ndarray:
        """Normal errors with the sd that suits the data, found along with the directions of the main sweep."""
        free = np.zeros(self._layout.n_free)
        free[self.taken] = _NEUTRAL
        if SIGMA.name in self._names:
            wider = np.vstack([lift, np.eye(len(free))[place := self._names.index(SIGMA.name)]])
            free[place] = Approximation(self._system, self._layout, wider).search(rough=True)[-1]
        return free

    def move(
        self, number: int, chain: Chain, tuning: np.ndarray, rng: np.random.Generator, rate: float
    ) -> None:
        gaussian, point = chain.gaussians[chain.current[0]], chain.points[chain.current[1]]
        shared = self._errors, self._system.likelihood, gaussian.parameters
        own, before = self._workspaces[number], gaussian.free[self.taken]
        error_moves.move(
            *shared, gaussian.free, gaussian.rows, point, chain.work.rows, own, tuning, rate, rng
        )
        if rate:
            self._visited[number].append(np.r_[before, own.at_mean * self._errors.units])

    def learn(self) -> None:
        """Step along directions in which the latest parameters are uncorrelated, with the coefficients following."""
        visited, n_free = np.vstack([each[len(each) // 3 :] for each in self._visited]), self._layout.n_free
        own, coefficients = np.hsplit(visited - visited.mean(axis=0), [len(self.taken)])
        owners, former = self._errors.owners, self.directions[:, self.taken]
        followers = coefficients @ (np.eye(owners[-1] + 1) / np.bincount(owners))[owners]
        # The former directions count as a few draws, and steady a short window.
        covariance = (own.T @ own + 2 * len(former) * former.T @ former) / (len(own) + 2 * len(former))
        root = np.linalg.cholesky(covariance)
        self.directions[:, self.taken] = root.T
        self.directions[:, n_free:] = np.linalg.solve(root, own.T @ followers / len(own))
        self._visited = [[] for _ in self._visited]

    def complete(self, draws: np.ndarray) -> None:
        """Give their own law to the errors that no count informs, which the main sweep drew as normal."""
        layout, model = self._layout, self._model
        if not len(layout.idle_place):
            return
        for own in draws:
            values = {name: np.full(len(own), value) for name, value in model.constants.items()}
            noise = noise_of(self._block, values | dict(zip(self._names, own.T, strict=False)))
            assert isinstance(noise, MixtureNoise)
            rows = model.setting.grid[1]
            design = model.coefficients.centred_design(rows[~model.outcome.informative[rows]])
            drawn = noise.from_uniform(special.ndtr(own[:, layout.idle_place].T))
            own[:, layout.idle_place] = (noise.spreads(design) * drawn).T
