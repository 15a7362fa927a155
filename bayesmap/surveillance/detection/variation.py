"""Learning from the history how quiet periods stray from the usual."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize, sparse, special

from bayesmap.data.counts import Counts
from bayesmap.inference.block.approximation import derivatives
from bayesmap.surveillance.detection.tails import log_normal_chance
from bayesmap.surveillance.detection.tracking import Noise, Track, follow
from bayesmap.threads import unlocked_property

#: The centre and the sd of each normal prior, on the logit scale for those between 0 and 1 and otherwise the log.
_PRIORS = {
    "map_variance": (np.log(0.3**2), 2.0),
    "map_persistence": (1.5, 1.5),
    "map_jitter": (np.log(0.05**2), 2.0),
    "area_variance": (np.log(0.15**2), 2.0),
    "area_persistence": (2.5, 1.5),
    "area_jitter": (np.log(0.2**2), 2.0),
    "batches": (np.log(0.03), 1.5),
    "easing": (-2.5, 1.5),
}
_CENTRES, _WIDTHS = np.array([_PRIORS[name] for name in Noise._fields]).T
_IS_SHARE = np.array([name.endswith(("persistence", "easing")) for name in Noise._fields])
_PROPOSALS = 150
#: The counts, and the least number of areas, in a sample of a large map.
_CELLS, _LEAST_AREAS = 25_000, 50
#: A season that has not been seen has at least this sd on the log scale, and this pace in a year.
_UNSEEN_ON_MAP, _UNSEEN_IN_AREA = (0.7, 3.0), (0.2, 2.5)


def _noise(free: np.ndarray) -> Noise:
    return Noise(*np.where(_IS_SHARE, special.expit(free), np.exp(free)))


@dataclass(frozen=True, eq=False)
class Variation:
    noise: Noise  #: at the posterior mode
    draws: np.ndarray  #: from its posterior, as (draw, field)
    spread: np.ndarray  #: each area's variances over those of `noise`
    regional: float  #: the share of an area's variance that it has in common with its surroundings
    log_normal: float  #: the probability that its passing noise is log-normal, and not gamma

    def with_unseen_season(self, year_length: float, typical: float) -> "Variation":
        """With room for the rises and falls of a season that the history is too short to show, at a `typical` count."""
        values = np.vstack([self.noise, self.draws])
        each: Any = Noise(*values.T)  # Its fields are views of the columns.
        for variance, persistence, (sd, pace), eased in (
            (each.map_variance, each.map_persistence, _UNSEEN_ON_MAP, 1.0),
            (each.area_variance, each.area_persistence, _UNSEEN_IN_AREA, each.eased(np.array(typical))),
        ):
            steps = np.maximum(variance * (1 - persistence**2), min(pace / year_length, sd / 2) ** 2 / eased)
            variance[:] = np.maximum(variance, np.maximum(sd**2 / eased, steps))
            persistence[:] = np.sqrt(1 - steps / variance)
        return replace(self, noise=Noise(*values[0]), draws=values[1:])


@dataclass(frozen=True, eq=False)
class Past:
    """The counts to learn from, as (period, area), with those of outbreaks missing."""

    counts: Counts
    usual: np.ndarray
    scored: np.ndarray  #: the periods that the likelihood covers

    def follow(self, noise: Noise, spread: np.ndarray) -> tuple[Track, float]:
        low, high = self.counts.low[None], self.counts.high[None]
        return follow(low, high, self.usual, noise, spread, scored=self.scored)

    @unlocked_property
    def _sample(self) -> tuple["Past", np.ndarray]:
        """On a large map, a sample of the areas settles the few parameters well enough."""
        n_periods, n_areas = self.usual.shape
        wanted = n_areas if self.usual.size <= 2 * _CELLS else max(_CELLS // n_periods, _LEAST_AREAS)
        areas = np.sort(np.random.default_rng(0).permutation(n_areas)[:wanted])
        low, high, usual = (
            each.take(areas, axis=1) for each in (self.counts.low, self.counts.high, self.usual)
        )
        return Past(Counts(low, high), usual, self.scored), areas

    def log_posterior(self, free: np.ndarray, spread: np.ndarray) -> float:
        sample, areas = self._sample
        value = (
            sample.follow(_noise(free), spread[areas])[1] - 0.5 * (((free - _CENTRES) / _WIDTHS) ** 2).sum()
        )
        return value if np.isfinite(value) else -1e300

    def mode(self, spread: np.ndarray, start: np.ndarray = _CENTRES) -> np.ndarray:
        level = self.log_posterior(start, spread)
        return optimize.minimize(
            lambda free: level - self.log_posterior(free, spread),
            start,
            method="L-BFGS-B",
            bounds=np.column_stack([_CENTRES - 4 * _WIDTHS, _CENTRES + 4 * _WIDTHS]),
            options={"eps": 1e-3, "gtol": 0.2, "ftol": 1e-6, "maxiter": 60},
        ).x

    def forecasts(self, noise: Noise, spread: np.ndarray) -> tuple[Track, np.ndarray, np.ndarray]:
        """The filter, its means one period ahead at the map's level, and where a count can be held against them."""
        track = self.follow(noise, spread)[0].at(0)
        means = self.usual * track.area_factor * track.level[:, None]
        return track, means, self.counts.exact & (means > 0) & self.scored[:, None]

    def surprises(self, noise: Noise, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Pearson residuals one period ahead, and the shares of their variance that are extra and that are shared.

        The first share is all that Poisson counts lack, and the second leaves out the batches. All are 0 in a gap.
        """
        track, means, known = self.forecasts(noise, spread)
        excess = track.area_variance * means + spread * noise.passing(means)
        shared = excess - spread * noise.batches
        residuals = np.where(known, track.counts - means, 0) / np.sqrt(
            np.where(known, means, 1) * (1 + excess)
        )
        return residuals, known * excess / (1 + excess), known * shared / (1 + excess)


def rough_variation(past: Past, start: np.ndarray | None) -> tuple[Variation, np.ndarray]:
    """The mode alone, and its coordinates for the next search."""
    n_areas = past.usual.shape[1]
    free = past.mode(np.ones(n_areas), _CENTRES if start is None else start)
    return Variation(_noise(free), np.array([_noise(free)]), _spread(past, _noise(free)), 0.0, 0.0), free


def learn_variation(past: Past, start: np.ndarray, adjacency: sparse.csr_array) -> Variation:
    spread = _spread(past, _noise(start))
    free = past.mode(spread, start)
    draws = [_noise(each) for each in _posterior_draws(past, free, spread)]
    noise = _noise(free)
    return Variation(
        noise, np.array(draws), spread, _regional(past, noise, spread, adjacency), _tail(past, noise, spread)
    )


def _tail(past: Past, noise: Noise, spread: np.ndarray) -> float:
    track, means, known = past.forecasts(noise, spread)
    jitter, other = (
        spread * noise.area_jitter * noise.eased(means),
        track.area_variance + spread * noise.batches / means.clip(1e-9),
    )
    return log_normal_chance(track.counts[known], means[known], jitter[known], other[known])


def _posterior_draws(past: Past, mode: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """By importance resampling from the normal approximation."""
    rng = np.random.default_rng(0)
    hessian = derivatives(lambda free: past.log_posterior(free, spread), mode, np.full(len(mode), 0.05))[2]
    curvatures, axes = np.linalg.eigh(-hessian * np.outer(_WIDTHS, _WIDTHS))
    white = rng.standard_normal((_PROPOSALS, len(mode)))
    points = mode + _WIDTHS * (white / np.sqrt(curvatures.clip(1)) @ axes.T)
    logs = np.array([past.log_posterior(each, spread) for each in points]) + 0.5 * (white**2).sum(axis=1)
    weights = special.softmax(logs)
    weights = weights.clip(max=_PROPOSALS**-0.5)  # Ionides (2008): no one point may take all the weight.
    return rng.choice(points, _PROPOSALS, p=weights / weights.sum())


def _spread(past: Past, noise: Noise) -> np.ndarray:
    """Each area's extra variance over the common one, drawn towards 1 as far as chance explains the differences."""
    residuals, extra, _ = past.surprises(noise, np.ones(past.usual.shape[1]))
    # The residual of a rare count has a very long tail, so such a count says next to nothing.
    weights = extra * past.usual / (1 + past.usual)
    terms, sizes = weights * (residuals.clip(-4, 4) ** 2 - 1), (weights * extra).sum(axis=0)
    if (telling := sizes > 0).sum() < 3:
        return np.ones(len(sizes))
    found = terms.sum(axis=0)[telling] / sizes[telling]
    errors = ((terms**2).sum() / (weights**2).sum() * (weights**2).sum(axis=0))[telling] / sizes[telling] ** 2
    found -= np.average(found, weights=1 / (errors + 0.1))
    between = max(np.average(found**2 - errors, weights=(errors + 0.1) ** -2), 0)
    spread = np.ones(len(sizes))
    spread[telling] += found * between / (between + errors + 1e-12)
    return spread.clip(0.3, 5)


def smoother(adjacency: sparse.csr_array) -> sparse.csr_array:
    """Turns independent standard normal values into standard normal ones that are shared over two borders."""
    near = adjacency + sparse.eye_array(adjacency.shape[0])
    twice = near @ near
    return sparse.csr_array(sparse.diags_array(twice.power(2).sum(axis=1) ** -0.5) @ twice)


def _regional(past: Past, noise: Noise, spread: np.ndarray, adjacency: sparse.csr_array) -> float:
    """The share at which simulated neighbours' residuals would be as alike as those of the history."""
    residuals, _, shared = past.surprises(noise, spread)
    (one, other), smooth = sparse.triu(adjacency).nonzero(), smoother(adjacency)
    alike = smooth[one].multiply(smooth[other]).sum(axis=1) * np.sqrt(shared[:, one] * shared[:, other])
    residuals, n_areas = residuals.clip(-3, 3), len(spread)
    # Taking out the map's level makes any two areas' residuals slightly opposed.
    any_two = (residuals.sum(axis=1) ** 2 - (residuals**2).sum(axis=1)) / max(n_areas * (n_areas - 1), 1)
    products = residuals[:, one] * residuals[:, other] - any_two[:, None]
    return float(np.clip((products * alike).sum() / ((alike**2).sum() + 1 / 0.3**2), 0, 1))
