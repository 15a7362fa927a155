"""Proposals for the hyperparameters: moves that preserve a normal mixture shaped like their posterior."""

import math

import numpy as np

from bayesmap.inference.block.noise import normal, uniform
from bayesmap.linalg.records import Cube, Generator, Matrix, Record, Vector
from bayesmap.linalg.routines import inner_routine

_WIDE_SHARE, _WIDE_FACTOR = 0.03, 2.0
_TAIL_SHARE, _MOST_TAILS_SHARE, _TAIL_FACTOR = 0.035, 0.18, 3.5


class Mixture(Record):
    """After the fitted components come one that is long in each coordinate, and one that is wide in all.

    They keep the tails from being lighter than the posterior's, where a chain would stick. A weakly informed sigma
    has a long tail towards zero, and the wide component alone is spread too thin to reach it.
    """

    weight: Vector
    mean: Matrix
    root: Cube  #: lower triangular
    inverse_root: Cube
    log_scale: Vector  #: log weight less the log determinant of the root


def mixture_of(
    weights: np.ndarray, means: np.ndarray, covariances: np.ndarray, caution: float = 1.0
) -> Mixture:
    """`caution` multiplies the weights of the spare components."""
    centre = weights @ means
    overall = np.einsum("k,kij->ij", weights, covariances) + (weights * (means - centre).T) @ (means - centre)
    dimension = len(centre)
    tails = 1.2 * overall + _TAIL_FACTOR**2 * np.eye(dimension)[:, None] * np.diag(np.diag(overall))
    spare = np.r_[np.full(dimension, min(_TAIL_SHARE, _MOST_TAILS_SHARE / max(dimension, 1))), _WIDE_SHARE]
    weights = np.r_[weights * (1 - caution * spare.sum()), caution * spare]
    roots = np.linalg.cholesky(np.concatenate([covariances, tails, [_WIDE_FACTOR**2 * overall]]))
    log_scale = np.log(weights) - np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    return Mixture(
        weights, np.vstack([means, *[centre] * len(spare)]), roots, np.linalg.inv(roots), log_scale
    )


def own_components(mixture: Mixture) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights, means and covariances from which it was made."""
    own = slice(len(mixture.weight) - mixture.mean.shape[1] - 1)
    weights, roots = mixture.weight[own], mixture.root[own]
    return weights / weights.sum(), mixture.mean[own], roots @ roots.transpose(0, 2, 1)


def blend(
    one: tuple[np.ndarray, ...], other: tuple[np.ndarray, ...], share: float, caution: float = 1.0
) -> Mixture:
    """Of two sets of `own_components`, of which the second gets this `share`."""
    means, covariances = (np.concatenate([one[place], other[place]]) for place in (1, 2))
    return mixture_of(np.r_[(1 - share) * one[0], share * other[0]], means, covariances, caution)


def log_densities(mixture: Mixture, points: np.ndarray) -> np.ndarray:
    """Each component's weighted log density, less a constant, as (point, component)."""
    white = (points - mixture.mean[:, None]) @ mixture.inverse_root.transpose(0, 2, 1)
    return mixture.log_scale - 0.5 * (white**2).sum(axis=2).T


def fit_mixture(points: np.ndarray, fallback: np.ndarray, most_components: int) -> Mixture:
    """Fit by EM, with covariances drawn towards the overall one, and that towards the `fallback` covariance."""
    distinct, dimension = len(np.unique(points, axis=0)), points.shape[1]
    centred = points - points.mean(axis=0)
    trust = distinct / (distinct + dimension + 2)
    overall = trust * centred.T @ centred / len(points) + (1 - trust) * fallback
    n_components = int(np.clip(distinct // (30 * max(dimension, 1)), 1, most_components)) if dimension else 1
    if n_components == 1:
        return mixture_of(np.ones(1), points.mean(axis=0)[None], overall[None])

    # Slices across the most skewed direction start the components where one normal fits worst.
    white = np.linalg.solve(np.linalg.cholesky(overall), centred.T).T
    along = white @ ((white**2).sum(axis=1) @ white)
    shares = np.eye(n_components)[np.argsort(np.argsort(along)) * n_components // len(points)]
    prior = 2.0 * (dimension + 2) * len(points) / distinct
    for _ in range(15):
        counts = shares.sum(axis=0) + 1e-9
        means = shares.T @ points / counts[:, None]
        apart = points - means[:, None]
        scatter = (apart * shares.T[:, :, None]).transpose(0, 2, 1) @ apart
        mixture = mixture_of(
            counts / counts.sum(), means, (scatter + prior * overall) / (counts + prior)[:, None, None]
        )
        logs = log_densities(mixture, points)[:, :n_components]
        shares = np.exp(logs - logs.max(axis=1, keepdims=True))
        shares /= shares.sum(axis=1, keepdims=True)
    return mixture


@inner_routine
def _log_density(mixture: Mixture, point: Vector, shares: Vector) -> float:
    """Also leaves each component's share of the density in `shares`."""
    peak, total = -np.inf, 0.0
    for component in range(len(shares)):
        shares[component] = mixture.log_scale[component]
        for row in range(len(point)):
            shares[component] -= 0.5 * _whitened(mixture, component, point, row) ** 2
        peak = shares[component] if shares[component] > peak else peak
    for component in range(len(shares)):
        shares[component] = math.exp(shares[component] - peak)
        total += shares[component]
    for component in range(len(shares)):
        shares[component] /= total
    return peak + math.log(total)


@inner_routine
def _whitened(mixture: Mixture, component: int, point: Vector, row: int) -> float:
    total = 0.0
    for column in range(row + 1):
        total += mixture.inverse_root[component, row, column] * (
            point[column] - mixture.mean[component, column]
        )
    return total


@inner_routine
def _choose(shares: Vector, left: float) -> int:
    for component in range(len(shares) - 1):
        left -= shares[component]
        if left < 0:
            return component
    return len(shares) - 1


@inner_routine
def leap(mixture: Mixture, angle: float, rng: Generator, old: Vector, new: Vector, shares: Vector) -> float:
    """Turn the whitened point by `angle` towards fresh noise; a right angle gives an independent draw.

    Returns what the proposal adds to the log acceptance ratio.
    """
    shares = shares[: len(mixture.weight)]
    before = _log_density(mixture, old, shares)
    source = target = _choose(shares, uniform(rng))
    if uniform(rng) < math.sin(angle) ** 4:
        target = _choose(mixture.weight, uniform(rng))
    for row in range(len(old)):
        new[row] = mixture.mean[target, row]
    for column in range(len(old)):
        white = math.cos(angle) * _whitened(mixture, source, old, column) + math.sin(angle) * normal(rng)
        for row in range(column, len(old)):
            new[row] += mixture.root[target, row, column] * white
    return before - _log_density(mixture, new, shares)


@inner_routine
def walk(mixture: Mixture, step: float, rng: Generator, old: Vector, new: Vector) -> None:
    """A random walk, which finds its way where the mixture does not reach."""
    for row in range(len(old)):
        new[row] = old[row]
    for column in range(len(old)):
        white = step * normal(rng) / _WIDE_FACTOR
        for row in range(column, len(old)):
            new[row] += mixture.root[-1, row, column] * white
