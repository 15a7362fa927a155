"""Each posterior draw's prediction of each count, made without that row's own effect.

A row's own effect was fitted to its count, so a prediction that keeps that effect is always close.
Drawing it afresh (Marshall and Spiegelhalter 2003) and weighting the draws gives leave-one-out predictions
(Li and others 2016).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from bayesmap.checks.integration import Outline, evaluated, over_laplace, over_mixture, over_normal
from bayesmap.checks.leave_one_out_prior import OwnEffects
from bayesmap.checks.partners import Partners
from bayesmap.families.protocol import Family
from bayesmap.inference.likelihood import Likelihood, constants, likelihood_of
from bayesmap.results.posterior import Posterior
from bayesmap.terms.quantile.noise import LaplaceNoise, MixtureNoise, Noise
from bayesmap.threads import in_threads, n_threads

Result = TypeVar("Result")

_SLAB_VALUES = 60_000
_OUTLINE_SAMPLES = 100
#: Past this, the checks take fewer samples, and fewer at a time, to stay within memory.
MANY_ROWS = 100_000


@dataclass(frozen=True, eq=False)
class Predictions:
    """A linear predictor of ``centre + scale × noise``, for the rows that have a count, as (sample, row)."""

    family: Family
    counts: Likelihood
    #: The family's own, by sample, or as (sample, value) for `counts.disease` to choose.
    parameter: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    log_likelihood: np.ndarray  #: with the noise integrated out
    quantile: float | None = None  #: given, the noise is a quantile model's error and not normal
    mixture: MixtureNoise | None = None  #: given, that error is flexible

    @classmethod
    def plain(
        cls, family: Family, counts: Likelihood, parameter: np.ndarray, predictor: np.ndarray
    ) -> "Predictions":
        """For rows that have no effect of their own."""
        logs = evaluated(counts, parameter, predictor)[0] + constants(counts)
        return cls(family, counts, parameter, predictor, np.broadcast_to(0.0, predictor.shape), logs)

    @property
    def parameter_by_row(self) -> np.ndarray:
        return np.broadcast_to(self.counts.by_row(self.parameter), self.centre.shape)

    @property
    def noise(self) -> Noise | None:
        """Its distribution, unless it is normal."""
        return self.mixture or (LaplaceNoise(self.quantile) if self.quantile else None)

    def replicates(self, rng: np.random.Generator) -> np.ndarray:
        shape = self.centre.shape
        noise = rng.standard_normal(shape) if self.noise is None else self.noise.draw(rng, shape[::-1]).T
        predictor = self.family.bounded(self.centre + self.scale * noise, 300.0)
        return self.family.simulate(rng, self.counts.exposure, predictor, self.parameter_by_row)


def evenly(total: int, wanted: int) -> np.ndarray:
    """The numbers of at most `wanted` samples, spread over all chains."""
    return np.linspace(0, total - 1, min(total, wanted)).round().astype(int)


def family_parameter(posterior: Posterior) -> np.ndarray:
    """By sample, or with several diseases as (sample, disease)."""
    values = [posterior.values[name] for name in posterior.model.family_parameters]
    if len(values) > 1:
        return np.column_stack(values)
    return values[0] if values else np.zeros(posterior.n_samples)


def _stored_as(family: Family) -> type[np.floating]:
    """Single precision, unless the outcome has units of its own and so may lie far from zero."""
    return np.float64 if family.continuous else np.float32


def predictions_of(posterior: Posterior, samples: np.ndarray) -> Predictions:
    """For all the rows with a count."""
    if posterior.is_joint:
        return Predictor(posterior, samples).collected()
    model, rows = posterior.model, np.flatnonzero(posterior.model.outcome.informative)
    parameter, centre, scale, logs = np.empty((4, len(samples), len(rows)), _stored_as(model.family))
    for part, own, places in posterior.pieces():
        made = Predictor(part, samples).collected()
        parameter[:, places], centre[:, places] = made.parameter[:, None], made.centre[:, own]
        scale[:, places], logs[:, places] = made.scale[:, own], made.log_likelihood[:, own]
    # Each row has the parameter of its own region.
    counts = likelihood_of(model, rows)._replace(disease=np.arange(len(rows), dtype=np.uint32))
    return Predictions(model.family, counts, parameter, centre, scale, logs, model.quantile)


class Predictor:
    """Makes `Predictions` a few samples at a time, since a row's conditional prior needs the whole field."""

    def __init__(self, posterior: Posterior, samples: np.ndarray) -> None:
        self.posterior, self.samples, model = posterior, samples, posterior.model
        self.rows = np.flatnonzero(model.outcome.informative)
        self.counts, self._parameter = likelihood_of(model, self.rows), family_parameter(posterior)
        self._constants = constants(self.counts)
        if posterior.has_fields:
            self._outline = self._measure_outline()
            is_parabola = model.family.precision(self._parameter) is not None
            curvature = self.counts.exposure if is_parabola else self._outline.curvature
            self._own = OwnEffects(model, self.rows, curvature)
            self._partners = None
            if self._own.ties.nnz and not is_parabola:
                self._partners = Partners(model, self.rows, self._own.ties, self._outline)
        else:
            self._predictors = posterior.by_chunk(
                lambda rows: posterior.predictor(rows)[:, samples].astype(_stored_as(model.family)), self.rows
            )

    @cached_property
    def slabs(self) -> list[slice]:
        step = max(_SLAB_VALUES // len(self.rows), 4 if len(self.rows) <= MANY_ROWS else 2)
        return [slice(start, start + step) for start in range(0, len(self.samples), step)]

    def map(self, function: Callable[[slice, Predictions], Result]) -> Iterator[Result]:
        """`function` of each slab's place among the samples and its predictions, in order."""
        batch = 4 * n_threads()
        for start in range(0, len(self.slabs), batch):
            yield from in_threads(
                lambda slab: function(slab, self._at(slab)), self.slabs[start : start + batch]
            )

    def collected(self) -> Predictions:
        """All the samples."""
        arrays = np.empty((3, len(self.samples), len(self.rows)), _stored_as(self.posterior.model.family))

        def keep(slab: slice, part: Predictions) -> float | None:
            arrays[0, slab], arrays[1, slab], arrays[2, slab] = part.centre, part.scale, part.log_likelihood
            return part.quantile

        *_, quantile = self.map(keep)
        family, parameter = self.posterior.model.family, self._parameter[self.samples]
        mixture = self._mixture_at(slice(None))
        return Predictions(family, self.counts, parameter, arrays[0], arrays[1], arrays[2], quantile, mixture)

    def _picked(self, samples: np.ndarray) -> Posterior:
        return Posterior(self.posterior.model, self.posterior.draws.pick(samples))

    def _mixture_at(self, slab: slice) -> MixtureNoise | None:
        noise = self.posterior.noise
        return noise.pick(self.samples[slab]) if isinstance(noise, MixtureNoise) else None

    def _measure_outline(self) -> Outline:
        few = self._picked(evenly(self.posterior.n_samples, _OUTLINE_SAMPLES))

        def measure(rows: np.ndarray) -> np.ndarray:
            predictor = few.predictor(rows).T
            slope = evaluated(likelihood_of(few.model, rows), family_parameter(few), predictor)[1]
            return Outline.measure(predictor, slope)

        return Outline(*np.ascontiguousarray(few.by_chunk(measure, self.rows).T))

    def _at(self, slab: slice) -> Predictions:
        family, counts = self.posterior.model.family, self.counts
        parameter = self._parameter[self.samples[slab]]
        if not self.posterior.has_fields:
            return Predictions.plain(family, counts, parameter, self._predictors[:, slab].T)
        part = self._picked(self.samples[slab])
        drawn = part.predictor(self.rows)
        if not self._own:
            return Predictions.plain(family, counts, parameter, drawn.T)
        slope = np.ascontiguousarray(evaluated(counts, parameter, drawn.T)[1].T)
        by_row = counts.by_row(parameter)
        precision = family.precision(by_row.T)
        factor = 1.0 if precision is None else precision
        tied = np.empty((2, *drawn.shape)) if self._partners else None
        centre, scale = (
            np.ascontiguousarray(each.T)
            for each in self._own.given_the_rest(part, drawn, slope, factor, tied)
        )

        exact = family.log_mass_over_normal(counts.low, counts.exposure, centre, scale, by_row)
        if exact is not None and not self._own.quantile:
            return Predictions(family, counts, parameter, centre, scale, exact)

        def function(predictor: np.ndarray) -> np.ndarray:
            return evaluated(counts, parameter, predictor)[0]

        quantile, mixture = self._own.quantile, self._mixture_at(slab)
        if mixture is not None:
            scale = scale * mixture.spreads(part.model.coefficients.centred_design(self.rows)).T
            logs = over_mixture(function, self._outline, centre, scale, mixture)
        elif quantile:
            logs = over_laplace(function, self._outline, centre, scale, quantile, drawn.T)
        else:
            logs = over_normal(function, self._outline, centre, scale)
        if self._partners and tied is not None:
            self._partners.correct(parameter, drawn.T, tied.transpose(0, 2, 1), centre, scale, logs)
        return Predictions(
            family, counts, parameter, centre, scale, logs + self._constants, quantile, mixture
        )
