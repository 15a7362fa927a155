"""The block sampler: its chains, their warm-up, and the threads that run them."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from bayesmap.inference.block import sweep
from bayesmap.inference.block import whitening as w
from bayesmap.inference.block.approximation import Approximation, usable_spread
from bayesmap.inference.block.flexible import ErrorMoves
from bayesmap.inference.block.levels import LevelMoves, level_moves
from bayesmap.inference.block.peaks import MOST_PEAKS, Peak, find_peaks, keeping, mixture_at
from bayesmap.inference.block.proposal import Mixture, blend, fit_mixture, mixture_of, own_components
from bayesmap.inference.block.skew import is_worth_bending
from bayesmap.inference.block.system import build
from bayesmap.linalg.quads import aligned_zeros
from bayesmap.linalg.records import Record
from bayesmap.spec.specification import Specification
from bayesmap.threads import n_threads

#: Sweeps of all chains together in each window of the warm-up, after each of which everything is refitted.
_WINDOWS = (24, 40, 80, 160, 280)
_WALKING_WINDOWS, _EXTRA_WINDOWS, _MOST_COMPONENTS, _LEAST_INDEPENDENT = 2, 4, 4, 25
_MANY_ROWS, _TRUSTED, _ENOUGH_ACCEPTED = 20_000, 0.5, 0.55
#: Changes whenever a chain's arrays change their meaning.
_EDITION = 2
#: How many times as long the warm-up is for flexible errors, whose shape moves in small steps.
_FOR_ERRORS = 4


class BlockSampler:
    """Exact MCMC for a latent Gaussian model. The draws depend on the seed, and not on the number of threads."""

    def __init__(
        self,
        model: Specification,
        chains: int,
        seed: int,
        report: Callable[[int], None] = lambda sweeps: None,
    ) -> None:
        self.system, self.layout = build(model)
        self.width = self.layout.n_free + len(self.layout.scale)
        self.rngs = [np.random.default_rng(each) for each in np.random.SeedSequence(seed).spawn(chains)]
        self._model, self._report = model, report
        self._by_level = level_moves(model, self.system, self.layout, chains)
        self._errors = ErrorMoves(model, self.system, self.layout, chains) if model.arguments.errors else None
        #: The moves that take turns with the main sweep.
        self._turns: list[LevelMoves | ErrorMoves] = [*filter(None, [self._errors]), *self._by_level]
        plane = _first_plane(self.layout.n_free, self._turns)
        width = len(plane.lift)
        self.chains = [self._new_chain(width) for _ in range(chains)]
        mixture = mixture_of(np.ones(1), np.zeros((1, width)), np.eye(width)[None])
        self.plan = sweep.Plan(mixture, plane, min(width, 2), 1.0, 0.0, 1, True)

    def warm_up(self, announce: Callable[[int], None] = lambda sweeps: None) -> None:
        """Start near the Gaussian approximation, then tune. Nothing changes after this.

        `announce` hears how many sweeps are planned, at first and whenever the plan changes.
        """
        peaks = self._start()
        windows = [total * (_FOR_ERRORS if self._errors else 1) for total in _WINDOWS]
        is_large = len(self.system.design.offset) >= _MANY_ROWS and len(peaks) == 1 and not self._turns
        accepted = self._tune_briefly(peaks, announce) if is_large else 0.0
        if accepted < _TRUSTED:
            accepted = self._tune(windows, peaks, announce)
        # When most proposals are accepted, a second one in the same sweep adds less than it costs.
        moves = 1 if accepted > _ENOUGH_ACCEPTED else 2
        self.plan = self.plan._replace(
            hyper_moves=min(self.plan.hyper_moves, moves), walk_share=0.03, learning_rate=0.0
        )

    def draw(self, number: int, thin: int = 1, spare: np.ndarray | None = None) -> np.ndarray:
        """The next draws, as (chain, draw, variable) in the order of `Layout`. They may overwrite a `spare` batch."""
        draws = np.empty((len(self.chains), number, self.width)) if spare is None else spare[:, :number]
        self.plan = self.plan._replace(thin=thin)
        self._run(draws)
        if self._errors:
            self._errors.complete(draws)
        return draws

    @property
    def finest_spread(self) -> float:
        """The least posterior sd of a row's predictor, in units of the field with the greatest scale."""
        chain = self.chains[0]
        scales = chain.gaussians[chain.current[0]].results[self.layout.scale]
        return float(chain.work.rows[w.SPREAD].min(initial=np.inf) / abs(scales).max(initial=1.0))

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """All that `restore` needs to go on with the very same draws, as plain values and arrays."""
        arrays = {f"mixture_{name}": values for name, values in self.plan.mixture._asdict().items()}
        arrays["order"] = self.system.pattern.order
        if self._by_level:
            arrays["measure"] = self.plan.plane.measure
        if self._errors:
            arrays["error_directions"] = self._errors.directions
        for number, chain in enumerate(self.chains):
            arrays |= {f"chain_{number}_{name}": values for name, values in _essentials(chain).items()}
        plan = {name: value for name, value in self.plan._asdict().items() if not isinstance(value, Record)}
        generators = [rng.bit_generator.state for rng in self.rngs]
        plain = {"edition": _EDITION, "plan": plan, "generators": generators, "skewed": self.system.is_skewed}
        return plain, arrays

    def restore(self, plain: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
        """In place of the warm-up, which only the state of another factor's layout needs again."""
        for rng, state in zip(self.rngs, plain["generators"], strict=True):
            rng.bit_generator.state = state
        if plain.get("edition") != _EDITION or not np.array_equal(arrays["order"], self.system.pattern.order):
            return self.warm_up()
        mixture = Mixture(*(arrays[f"mixture_{name}"] for name in self.plan.mixture._asdict()))
        self.plan = sweep.Plan(mixture, self.plan.plane, **plain["plan"])
        self.system = self.system._replace(is_skewed=plain["skewed"])
        if self._by_level:
            self.plan.plane.measure[:] = arrays["measure"]
        if self._errors:
            self._errors.directions[:] = arrays["error_directions"]
        for number, chain in enumerate(self.chains):
            for name, values in _essentials(chain).items():
                values[...] = arrays[f"chain_{number}_{name}"]
            chain.gaussians[1].rows[:] = chain.gaussians[0].rows
            if not self.plan.restart:
                w.prepare(self.system, chain.work, chain.gaussians[0])
                w.evaluate(self.system, chain.work, chain.gaussians[0], chain.points[0])

    def _tune(self, windows: list[int], peaks: list[Peak], announce: Callable[[int], None]) -> float:
        """Shape the proposal anew after each window. Return the share that the last one accepted."""
        announce(sum(windows))
        history = np.empty((len(self.chains), 0, self.layout.n_free))
        for number, total in enumerate(windows):
            points, accepted = self._window(number, total, walking=number < _WALKING_WINDOWS)
            recent, history = history[:, -points.shape[1] // 2 :], np.concatenate([history, points], axis=1)
            self._refit_proposal(
                points if number <= _WALKING_WINDOWS else np.concatenate([recent, points], axis=1), peaks
            )
            is_last = number == len(windows) - 1 and len(windows) < len(_WINDOWS) + _EXTRA_WINDOWS
            if is_last and _independent_points(points @ self.plan.plane.measure.T) < _LEAST_INDEPENDENT:
                windows.append(2 * total)  # They are too few to shape a proposal.
                announce(2 * total)
            elif is_last:
                continue
            if self._errors and number:  # The last window only tunes the lengths of their steps.
                self._errors.learn()
        return accepted

    def _tune_briefly(self, peaks: list[Peak], announce: Callable[[int], None]) -> float:
        """On much data the approximation proposes so well that half the sweeps can shape the proposal.

        It gives up as soon as too few are accepted, and returns that share.
        """
        announce(sum(_WINDOWS[:-1]))
        self._window(0, _WINDOWS[0], walking=True)
        visited = []
        for number, total in enumerate(_WINDOWS[1:-1], 1):
            points, accepted = self._window(number, total, walking=False)
            if accepted < _TRUSTED:
                return accepted
            visited.append(points)
        approximate = own_components(self.plan.mixture)
        self._refit_proposal(np.concatenate(visited, axis=1), peaks)
        # The errors of the two partly cancel, and so much data leave little in the tails.
        mixture = blend(own_components(self.plan.mixture), approximate, 0.4, caution=0.4)
        self.plan = self.plan._replace(mixture=mixture)
        return accepted

    def _window(self, number: int, total: int, walking: bool) -> tuple[np.ndarray, float]:
        """The free coordinates that the chains visit, and the share of their proposals that is accepted."""
        self.plan = self.plan._replace(walk_share=1.0 if walking else 0.1, learning_rate=0.5 / (1 + number))
        points = np.empty((len(self.chains), max(total // len(self.chains), 6), self.layout.n_free))
        self._run(points)
        accepted = sum(chain.counts[sweep.HYPER_ACCEPTED] for chain in self.chains) / self._sweeps()
        self._refit_stand_in()
        return points, accepted

    def _new_chain(self, width: int) -> sweep.Chain:
        system, layout = self.system, self.layout
        points = w.new_point(system), w.new_point(system)
        steps = [step for moves in self._turns for step in moves.first_steps]
        return sweep.Chain(
            (w.new_gaussian(system, layout.n_free), w.new_gaussian(system, layout.n_free)),
            points,
            np.zeros(2, np.int64),
            w.new_work(system),
            aligned_zeros(len(points[0].z)),
            np.zeros(_MOST_COMPONENTS + MOST_PEAKS + width + 1),
            np.zeros((2, width)),
            np.log([4.0, 1.5, 2 / np.sqrt(max(width, 1)), *steps]),
            np.zeros(3),
            np.zeros_like(points[0].rows),
        )

    def _start(self) -> list[Peak]:
        lift = self.plan.plane.lift
        origin = self._errors.first_coordinates(lift) if self._errors else 0.0
        approximation = Approximation(self.system, self.layout, lift, origin)
        peaks = find_peaks(self._model, approximation)
        self.plan = self.plan._replace(mixture=mixture_at(peaks))
        rows = approximation.gaussian.rows
        self.set_stand_in(approximation.centre, approximation.spread, rows[: w.THIRD + 1])
        if not (self._turns or self.system.quantile):  # Those would have to undo the bend in every sweep.
            is_skewed = is_worth_bending(rows[w.THIRD], approximation.spread, rows[w.NOISE])
            self.system = self.system._replace(is_skewed=is_skewed)
        # The heaviest peaks get a chain each, so that R-hat can tell if no chain passes between them.
        homes = peaks + peaks[:1] * len(self.chains)
        for chain, rng, (best, root, _) in zip(self.chains, self.rngs, homes, strict=False):
            gaussian, point = chain.gaussians[0], chain.points[0]
            for reach in (1.0, 0.3, 0.0):  # Scattered starts, so that R-hat can tell if the chains disagree.
                gaussian.free[:] = origin + (best + reach * root @ rng.uniform(-2, 2, len(best))) @ lift
                point.z[:] = reach * 0.7 * rng.standard_normal(len(point.z))
                point.z[self.system.pattern.size : len(point.x)] = 0.0
                value = w.prepare(self.system, chain.work, gaussian)
                if np.isfinite(value + w.evaluate(self.system, chain.work, gaussian, point)):
                    break
            else:
                raise FloatingPointError("The block sampler found no valid start. Try method='nuts'.")
        return peaks

    def set_stand_in(self, centre: np.ndarray, spread: np.ndarray, rows: np.ndarray) -> None:
        """Give every chain a new stand-in, which changes their speed and not their target."""
        for chain in self.chains:
            chain.work.rows[w.CENTRE], chain.work.rows[w.SPREAD] = centre, spread
            for gaussian in chain.gaussians:
                gaussian.rows[: len(rows)], gaussian.totals[w.CURRENT] = rows, 0.0
        self.plan = self.plan._replace(restart=True)

    def _refit_stand_in(self) -> None:
        """Regress each row's slope on its predictor, and pool the chains' tuning."""
        first, sweeps = self.chains[0], sum(chain.counts[sweep.SWEEPS] for chain in self.chains)
        distance, square, slope, product = np.sum([chain.moments for chain in self.chains], axis=0) / sweeps
        centre, variance = first.work.rows[w.CENTRE] + distance, np.maximum(square - distance**2, 0.0)
        work, rows = first.work.rows, np.empty((3, len(centre)))
        w.measure_rows(self.system, first.gaussians[first.current[0]].parameters, work, rows)
        former = work[w.SPREAD] ** 2 * 8 / sweeps  # Counts as a few draws, and steadies a short window.
        weight = (rows[w.WEIGHT] * former + distance * slope - product) / (variance + former)
        work[w.CENTRE], rows[: w.THIRD] = centre, (slope, np.maximum(weight, 0.0))
        w.complete_stand_in(self.system, work, rows)
        self.set_stand_in(centre, usable_spread((variance + former) / (1 + 8 / sweeps)), rows)
        tuning = np.mean([chain.tuning for chain in self.chains], axis=0)
        for chain in self.chains:
            chain.tuning[:], chain.counts[:], chain.moments[:] = tuning, 0.0, 0.0

    def _refit_proposal(self, points: np.ndarray, peaks: list[Peak]) -> None:
        if self._by_level:
            # A mean that is weighted by precision is nearly independent of the differences between the levels.
            weights = self.plan.plane.lift / (points.var(axis=(0, 1)) + 1e-6)
            self.plan.plane.measure[:] = weights / weights.sum(axis=1, keepdims=True)
        if len(self.plan.plane.lift):
            wide = self.plan.mixture.root[-1] / 2
            in_plane = points.reshape(-1, points.shape[2]) @ self.plan.plane.measure.T
            mixture = fit_mixture(in_plane, wide @ wide.T, _MOST_COMPONENTS)
            self.plan = self.plan._replace(mixture=keeping(peaks, mixture))

    def _run(self, outputs: np.ndarray | Sequence[np.ndarray]) -> None:
        stop = np.zeros(1, np.int64)
        reported = self._sweeps()
        with ThreadPoolExecutor(min(n_threads(), len(self.chains))) as pool:
            try:
                tasks = [pool.submit(self._run_chain, *own, stop) for own in enumerate(outputs)]
                while True:
                    waiting = wait(tasks, timeout=0.1).not_done
                    self._report((done := self._sweeps()) - reported)
                    reported = done
                    if not waiting:
                        break
            finally:
                stop[0] = 1
        for task in tasks:
            task.result()
        self.plan = self.plan._replace(restart=False)

    def _run_chain(self, number: int, draws: np.ndarray, stop: np.ndarray) -> None:
        plan, chain, rng = self.plan, self.chains[number], self.rngs[number]
        if not self._turns:
            return sweep.run(self.system, self.layout, plan, chain, rng, draws, stop)
        single = plan._replace(thin=1, has_turns=True)
        lengths = [len(moves.first_steps) for moves in self._turns]
        tunings = np.split(chain.tuning[sweep.STEP + 1 :], np.cumsum(lengths[:-1], dtype=int))
        for place in np.repeat(np.arange(len(draws)), plan.thin):
            if stop[0]:
                return
            for moves, tuning in zip(self._turns, tunings, strict=True):
                moves.move(number, chain, tuning, rng, plan.learning_rate)
            sweep.run(self.system, self.layout, single, chain, rng, draws[place : place + 1], stop)
            single = single._replace(restart=False)

    def _sweeps(self) -> int:
        return int(sum(chain.counts[sweep.SWEEPS] for chain in self.chains))


def _first_plane(n_free: int, turns: list[LevelMoves | ErrorMoves]) -> sweep.Plane:
    """Each coordinate that the other moves leave, and the mean of each kind of those that they take."""
    axes = np.eye(n_free)
    taken = [place for moves in turns for place in moves.taken]
    together = [axes[places].sum(axis=0) for moves in turns for places in moves.together]
    lift = np.vstack([np.delete(axes, taken, axis=0), *together])
    return sweep.Plane(lift / lift.sum(axis=1, keepdims=True), lift)


def _independent_points(points: np.ndarray) -> float:
    """A rough effective size of the slowest coordinate, by twelve batch means."""
    if not points.shape[2]:
        return np.inf
    series = points.reshape(-1, points.shape[2])
    means = np.array([batch.mean(axis=0) for batch in np.array_split(series, 12)])
    return float((12 * series.var(axis=0) / (means.var(axis=0, ddof=1) + 1e-300)).min())


def _essentials(chain: sweep.Chain) -> dict[str, np.ndarray]:
    """Views of the arrays from which the rest of a chain follows."""
    gaussian, point = chain.gaussians[chain.current[0]], chain.points[chain.current[1]]
    stand_in, work = gaussian.rows[: w.THIRD + 1], chain.work.rows[: w.OWN_VARIANCE + 1]
    position = {"z": point.z, "x": point.x, "rows": point.rows[: w.PREDICTOR + 1]}
    return {"free": gaussian.free, "stand_in": stand_in, "work": work, "tuning": chain.tuning, **position}
