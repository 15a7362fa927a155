"""Further peaks of the hyperparameters' posterior, which arise where one term can take over another's variation."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayesmap.inference.block.approximation import Approximation
from bayesmap.inference.block.proposal import Mixture, blend, log_densities, mixture_of, own_components
from bayesmap.inference.block.tape import BOUND, from_free
from bayesmap.inference.block.whitening import PREDICTOR
from bayesmap.spec.specification import Specification
from bayesmap.terms.expression import evaluate

#: Peaks in all, and climbs from the starts around each.
MOST_PEAKS, _MOST_CLIMBS = 12, 4
#: How far a start lies from its peak at least, on the free scale. It takes a sigma of 0.1 to 0.02.
_STRIDE = 0.75
#: Falls in log density from a peak: of a start that is worth a climb, and of a place worth keeping.
_HOPELESS, _NEGLIGIBLE = 40.0, 8.0
#: A lower start is still worth a climb if an heir has made good all but this share of the fall.
_UNRECOVERED = 0.2
#: The log of the factor by which a place must be proposed too seldom, to need a component of its own.
_NEGLECTED = 3.0
#: The share of the proposals that the peaks keep between them.
_KEPT_SHARE = 0.3


class Peak(NamedTuple):
    """A normal approximation on the free scale, at a mode or on a shelf of the posterior."""

    centre: np.ndarray
    root: np.ndarray  #: of the covariance
    height: float

    @property
    def log_mass(self) -> float:
        return self.height + float(np.linalg.slogdet(self.root)[1])


class _Start(NamedTuple):
    point: np.ndarray
    moved: int  #: the coordinate that was switched off or on
    neglect: float


def find_peaks(model: Specification, approximation: Approximation) -> list[Peak]:
    """The peaks that matter, the heaviest first. The approximation is left at that one."""
    best = approximation.search()
    first = Peak(best, approximation.root, approximation.log_marginal(best))
    peaks, is_whole = [first], len(best) == len(model.hyperparameters)
    for base in (
        peaks if np.isfinite(first.height) and is_whole else ()
    ):  # Each new peak is searched from in its turn.
        starts = sorted(_starts(model, approximation, base, peaks), key=lambda each: -each.neglect)
        for start in starts[: min(_MOST_CLIMBS, MOST_PEAKS - len(peaks))]:
            approximation.root = base.root
            found = _ascend(approximation, start, peaks)
            if found is not None and found.height > max(peak.height for peak in peaks):
                found = _confirmed(approximation, found, first)
            if found is not None and _neglect(peaks, found.centre, found.height) > _NEGLECTED:
                peaks.append(found)
        if len(peaks) == MOST_PEAKS:
            break
    peaks.sort(key=lambda peak: -peak.log_mass)
    approximation.root = peaks[0].root
    if peaks[0] is first:
        approximation.log_marginal(best)
    else:
        approximation.fit_at(peaks[0].centre)
        approximation.settle(peaks[0].centre, 0.01)
    return [peak for peak in peaks if peak.log_mass > peaks[0].log_mass - _NEGLIGIBLE]


def _confirmed(approximation: Approximation, found: Peak, first: Peak) -> Peak | None:
    """Far from where it was fitted, the stand-in can show a great height that the likelihood does not have."""
    centre = approximation.centre.copy()
    height = min(approximation.settle(found.centre, 0.05), found.height)
    is_settled = abs(approximation.point.rows[PREDICTOR] - approximation.centre).max(initial=0.0) < 0.05
    approximation.centre[:] = centre
    approximation.settle(first.centre, 0.01)
    return found._replace(height=height) if is_settled and height > first.height - _NEGLIGIBLE else None


def mixture_at(peaks: Sequence[Peak]) -> Mixture:
    masses = np.exp([peak.log_mass - max(each.log_mass for each in peaks) for peak in peaks])
    return mixture_of(masses / masses.sum(), *_moments(peaks))


def keeping(peaks: Sequence[Peak], fitted: Mixture) -> Mixture:
    """The mixture with a component at each peak, however seldom the warm-up has been there."""
    if len(peaks) == 1:
        return fitted
    at_peaks = np.full(len(peaks), 1 / len(peaks)), *_moments(peaks)
    return blend(own_components(fitted), at_peaks, _KEPT_SHARE)


def _moments(peaks: Sequence[Peak]) -> tuple[np.ndarray, np.ndarray]:
    return np.array([peak.centre for peak in peaks]), np.array([peak.root @ peak.root.T for peak in peaks])


def _is_known(point: np.ndarray, peaks: Sequence[Peak]) -> bool:
    """Whether it lies within three standard deviations of a peak."""
    return any(np.linalg.norm(np.linalg.solve(peak.root, point - peak.centre)) < 3 for peak in peaks)


def _neglect(peaks: Sequence[Peak], point: np.ndarray, height: float) -> float:
    """The log ratio of posterior to proposal at the point, less that at the first peak."""
    logs = log_densities(mixture_at(peaks), np.array([peaks[0].centre, point]))
    return height - peaks[0].height - float(np.diff(np.logaddexp.reduce(logs, axis=1))[0])


def _starts(
    model: Specification, approximation: Approximation, base: Peak, known: list[Peak]
) -> Iterator[_Start]:
    """Points around a peak, each with one coordinate moved down or up to where its prior is highest."""
    best, grid = base.centre, np.arange(1 - BOUND, BOUND - 1, 0.05)
    places = np.arange(len(best))
    for place, each in enumerate(model.hyperparameters):
        log_prior = from_free("free", model.priors[each.name], each.unit or 1.0, each.origin)[1]
        heights = evaluate(log_prior, {"free": grid})
        for side in (-1, 1):
            if not (beyond := side * (grid - best[place]) >= _STRIDE).any():
                continue
            moved = np.where(places == place, grid[beyond][heights[beyond].argmax()], best)
            # A smaller term may take over from one that is switched off.
            heirs = places[best < best[place]] if side < 0 else ()
            points = [moved, *(np.where(places == heir, best[place], moved) for heir in heirs)]
            falls = base.height - np.array([approximation.log_marginal(point) for point in points])
            for which in (0, *(1 + np.argsort(falls[1:])[:1])):  # With no heir, and with the best.
                point, fall = points[which], falls[which]
                if fall < max(_HOPELESS, _UNRECOVERED * falls[0]) and not _is_known(point, known):
                    yield _Start(point, place, _neglect(known, point, base.height - fall))


def _ascend(approximation: Approximation, start: _Start, known: list[Peak]) -> Peak | None:
    """Climb with one coordinate held, and then freely, but not onto a known peak. None if the place is too low."""
    point, floor = start.point, max(peak.height for peak in known) - _NEGLIGIBLE
    for _ in range(8):
        point, gain = approximation.climb(point, rough=True, held=start.moved)
        height = approximation.log_marginal(point)
        if gain < 0.3 or height + 4 * gain < floor - _NEGLIGIBLE:
            break
    if height < floor - _NEGLIGIBLE or _neglect(known, point, max(height, floor)) < _NEGLECTED:
        return None
    for _ in range(10):
        moved, gain = approximation.climb(point, rough=False)
        if gain < 0.05 or _is_known(moved, known):
            break
        point = moved
    height = approximation.log_marginal(point)
    return Peak(point, approximation.root, height) if height > floor else None
