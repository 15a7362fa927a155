"""The Gaussian approximation to the field, and the search for the hyperparameters at which it fits best."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

import bayesmap.inference.block.whitening as w
from bayesmap.inference.block.system import Layout, System
from bayesmap.inference.block.tape import BOUND
from bayesmap.inference.likelihood import first_guess

_LEAST_SPREAD, _MOST_SPREAD = 1e-4, 2.0


def usable_spread(variance: np.ndarray) -> np.ndarray:
    """A spread over which three nodes can measure a row's curvature."""
    return np.sqrt(np.clip(variance, _LEAST_SPREAD**2, _MOST_SPREAD**2))


class Approximation:
    """A stand-in fitted over each row's own uncertainty, so that it centres on the mean and not the mode."""

    def __init__(
        self, system: System, layout: Layout, lift: np.ndarray | None = None, origin: np.ndarray | float = 0.0
    ) -> None:
        """With `lift`, it searches only along those rows from the `origin` of the free coordinates."""
        self._origin = origin
        self.system, self._lift = system, np.eye(layout.n_free) if lift is None else lift
        self.gaussian = w.new_gaussian(system, layout.n_free)
        self.point = w.new_point(system)
        self.work = w.new_work(system)
        self.centre, self.spread = self.work.rows[w.CENTRE], self.work.rows[w.SPREAD]
        self.centre[:], self.spread[:] = first_guess(system.likelihood), _LEAST_SPREAD
        self._latest = np.full(len(self._lift), -0.5)
        self.gaussian.free[:] = origin + self._latest @ self._lift
        #: A square root of the hyperparameters' covariance, on the free scale.
        self.root = 0.3 * np.eye(len(self._lift))

    def log_marginal(self, free: np.ndarray) -> float:
        """At these hyperparameters, with the stand-in where it is."""
        self._latest, self.gaussian.free[:] = free, self._origin + free @ self._lift
        value = w.prepare(self.system, self.work, self.gaussian) + self.gaussian.totals[w.MEAN_REMAINDER]
        return value if np.isfinite(value) else -np.inf

    def settle(self, free: np.ndarray, tolerance: float, steps: int = 50) -> float:
        """Move the stand-in to these hyperparameters by damped Newton steps, and return the log marginal."""
        gaussian = self.gaussian
        self.point.z[:] = 0.0
        for _ in range(steps):
            if not self.system.has_parameter:
                gaussian.totals[w.MEAN_REMAINDER] = w.fit_stand_in(
                    self.system, gaussian.results, self.work.rows, gaussian.rows
                )
            gaussian.totals[w.CURRENT] = 0.0
            if np.isinf(value := self.log_marginal(free)):
                break
            w.evaluate(self.system, self.work, gaussian, self.point)
            change = self.point.rows[w.PREDICTOR] - self.centre
            self.centre += np.clip(change * self._trust(), -1.0, 1.0)
            if abs(change).max(initial=0.0) < tolerance:
                break
        return value

    def _trust(self) -> np.ndarray | float:
        """In modes, a row's share of the weights can be far under its curvature, and a full step would overshoot."""
        if not len(to_modes := self.system.design.modes.to_modes):
            return 1.0
        rows = np.empty((3, len(self.centre)))
        w.measure_rows(self.system, self.gaussian.parameters, self.work.rows, rows)
        shares = (to_modes.T**2 @ self.gaussian.rows[w.WEIGHT].reshape(len(to_modes), -1)).ravel()
        return np.minimum((shares + 1e-300) / (rows[w.WEIGHT] + 1e-300), 1.0)

    def measure_spread(self, draws: int, damping: float) -> None:
        """Follow `settle`. The same noise serves every call, so that the search has a fixed point."""
        rng, point = np.random.default_rng(0), self.point
        mean, squares = point.rows[w.PREDICTOR].copy(), np.zeros(len(self.centre))
        for _ in range(draws):
            rng.standard_normal(out=point.z[: self.system.pattern.size])
            w.evaluate(self.system, self.work, self.gaussian, point)
            squares += (point.rows[w.PREDICTOR] - mean) ** 2
        spread = usable_spread(squares / draws + self.gaussian.rows[w.NOISE] ** 2)
        self.spread += (1 - damping) * (spread - self.spread)

    def fit_at(self, free: np.ndarray) -> None:
        """Move the stand-in to these hyperparameters, and its spread most of the way."""
        self.settle(free, 0.05)
        self.measure_spread(12, damping=0.4)
        self.settle(free, 0.05, steps=3)

    def search(self, rough: bool = False) -> np.ndarray:
        """Alternate between the stand-in and the hyperparameters. Return the best, and leave the Gaussian there.

        A `rough` search takes the hyperparameters for uncorrelated, and stops sooner.
        """
        free = self._latest
        for round_ in range(40):
            self.fit_at(free)
            free, gain = self.climb(free, rough)
            if gain < (0.5 if rough else 0.05) and round_ >= 2:
                break
        self.settle(free, 0.01)
        return free

    def climb(self, free: np.ndarray, rough: bool, held: int | None = None) -> tuple[np.ndarray, float]:
        """One Newton step and its gain. A `rough` step can leave one coordinate where it is."""
        if not len(free):
            return free, 0.0
        steps = np.clip(0.3 * np.linalg.norm(self.root, axis=1), 1e-3, 0.1)
        value, gradient, hessian = derivatives(self.log_marginal, free, steps, mixed=not rough)
        if held is not None:
            gradient[held] = 0.0
        curvatures, axes = np.linalg.eigh(-np.nan_to_num(hessian, posinf=0.0, neginf=0.0))
        self.root = axes / np.sqrt(np.maximum(abs(curvatures), 0.5))
        slopes = np.nan_to_num(gradient, posinf=1e100, neginf=-1e100) @ axes  # With room to be divided.
        moves = np.clip(slopes / np.maximum(abs(curvatures), 0.5), -1.0, 1.0)
        for share in (1.0, 0.4, 0.1, 0.02):
            moved = np.clip(free + share * axes @ moves, 1 - BOUND, BOUND - 1)
            if (gain := self.log_marginal(moved) - value) > 0:
                return moved, gain
        return free, 0.0


def derivatives(
    function: Callable[[np.ndarray], float], at: np.ndarray, steps: np.ndarray, mixed: bool = True
) -> tuple[float, np.ndarray, np.ndarray]:
    """The value, gradient and Hessian, by finite differences. Without the `mixed` ones it is diagonal."""
    value, moves = function(at), np.diag(steps)
    up, down = (np.array([function(at + sign * move) for move in moves]) for sign in (1, -1))
    with np.errstate(invalid="ignore"):
        hessian = np.diag(up - 2 * value + down)
        for one, other in combinations(range(len(at)), 2) if mixed else ():
            both = function(at + moves[one] + moves[other])
            hessian[one, other] = hessian[other, one] = both - up[one] - up[other] + value
        return value, (up - down) / (2 * steps), hessian / np.outer(steps, steps)
