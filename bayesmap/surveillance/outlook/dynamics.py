"""How counts carry on: the whole map's total from its recent totals, and then each area's share of it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from bayesmap.data.counts import Counts
from bayesmap.surveillance.delays.filling import filled, rough_means
from bayesmap.surveillance.detection.usual import Shape
from bayesmap.surveillance.outlook.regression import DRIFT, Features, Step, learn_step
from bayesmap.surveillance.panel import Panel

#: The weight of the newest count in each running mean, from the last count alone to the long-run level.
_WEIGHTS = np.array([1.0, 0.5, 0.2, 0.05, 0.005])
_SPANS = ("last", "short", "medium", "long")
_YEARS, _LEAST_PERIODS = 6, 30
#: The prior sds of the harmonics' coefficients.
_HARMONICS = (0.5, 0.2)
#: A history of under two years may never have shown a rise end. With each week such a rise keeps this share of its
#: pace, and turns into a fall with this chance.
_FADING, _TURN = 0.75, 0.2
#: Nor may it teach that counts always grow, so the intercept has this prior sd.
_SHORT_DRIFT = 0.05
#: The deviates between which a rise becomes a surge, and the relative variance that they allow for beyond Poisson's.
_SURGE, _QUIET_NOISE = (2.0, 4.0), 0.05
#: The least relative variance of an area in a surge, however steady its quiet past was.
_SURGE_NOISE = 0.15
_LARGEST_LOG = np.log(1e12)


class Memory(NamedTuple):
    """Running means before they are divided, as (span, path or period, area), and what they are divided by."""

    sums: np.ndarray
    weights: np.ndarray

    @classmethod
    def before_each(cls, counts: np.ndarray, sizes: np.ndarray) -> "Memory":
        """Before each period of one series, and after the last."""
        states = [cls(np.zeros((len(_WEIGHTS), 1, counts.shape[1])), np.zeros((len(_WEIGHTS), 1, 1)))]
        for own, size in zip(counts, sizes, strict=True):
            states.append(states[-1].after(own, size))
        return cls(*(np.concatenate(each, axis=1) for each in zip(*states, strict=True)))

    def after(self, counts: np.ndarray, size: float) -> "Memory":
        """A period of a small `size`, such as a Sunday, displaces less of the past."""
        kept = (1 - _WEIGHTS * min(size, 1))[:, None, None]
        return Memory(kept * self.sums + counts, kept * self.weights + size)

    def at(self, periods: slice) -> "Memory":
        return Memory(self.sums[:, periods], self.weights[:, periods])

    def for_total(self) -> tuple[np.ndarray, Features]:
        """The log of a first guess at the next total, and what may correct it."""
        logs = np.log(self.sums.sum(axis=2, keepdims=True) / self.weights.clip(1e-9) + 0.5)
        steps = zip(_SPANS, logs[:-1] - logs[1:], (0.5, 0.4, 0.3, 0.2), strict=True)
        return 0.7 * logs[0] + 0.3 * logs[1], {f"map_{span}": (step, sd) for span, step, sd in steps}

    def for_shares(self, adjacency: sparse.csr_array) -> tuple[np.ndarray, Features, np.ndarray]:
        """The logs of a first guess at the areas' next shares, what may correct them, and which areas surge."""
        usual = self.sums[-1] + 0.5
        usual = usual / usual.sum(axis=1, keepdims=True)
        cases, expected = self.sums[:-1], self.sums[:-1].sum(axis=2, keepdims=True) * usual
        own, surge = np.log((cases + 1) / (expected + 1)), _surge(cases[1], expected[1])
        features: Features = {"level": (np.log(usual), 0.1)}
        # Quiet years show that a high count is noise. They must not teach that of a surge, which has its own slopes.
        for span, values in zip(_SPANS, own, strict=True):
            features |= {f"own_{span}": (values * (1 - surge), 0.3), f"surge_{span}": (values * surge, 0.15)}
        for span, seen, foreseen in zip(_SPANS[:3], cases, expected, strict=False):
            features[f"near_{span}"] = np.log((seen @ adjacency + 1) / (foreseen @ adjacency + 1)), 0.3
        guess = special.log_softmax(np.log(usual) + 0.3 * own[0] + 0.7 * own[1], axis=1)
        weights = np.exp(guess)
        for name, (values, sd) in features.items():  # Only differences between areas can move a share.
            features[name] = values - (weights * values).sum(axis=1, keepdims=True), sd
        return guess, features, surge


@dataclass(frozen=True, eq=False)
class Dynamics:
    """What a panel's past says of each next period. Areas without any count are left out of it."""

    panel: Panel
    shape: Shape
    has_counts: np.ndarray  #: by area
    adjacency: sparse.csr_array
    weekdays: np.ndarray  #: the size of a period, by its code modulo 7
    memory: Memory  #: before each period
    total: Step
    shares: Step | None  #: None for a single area

    @classmethod
    def learn(cls, panel: Panel, counts: Counts, settled: int) -> "Dynamics":
        """From the best `counts` for all periods, of which the first few are `settled` enough to learn from."""
        has_counts = np.asarray(~counts.missing.all(axis=0))
        counts = Counts(counts.low[:, has_counts], counts.high[:, has_counts])
        adjacency = panel.graph.adjacency[has_counts][:, has_counts].astype(float)
        values = filled(counts)
        whole = _without_gaps(values, counts)
        used = slice(
            max(settled - max(round(_YEARS * panel.year_length), _LEAST_PERIODS), 1), max(settled, 1)
        )
        codes = np.arange(len(values))[used]
        shape, totals = Shape.for_history(panel, len(codes)), whole[used].sum(axis=1, keepdims=True)
        weekdays = _by_weekday(whole[:settled].sum(axis=1)) if shape.weekday else np.ones(7)
        memory = Memory.before_each(whole, np.resize(weekdays, len(whole)))
        guess, features = memory.at(used).for_total()
        guess = guess + np.log(weekdays[codes % 7, None])
        is_known = (~counts.missing[used]).mean(axis=1, keepdims=True) > 0.5
        # The half case in the first guess is much of a small count, and the intercept must be free to take it out.
        drift = DRIFT if shape.season else _SHORT_DRIFT + 0.5 * len(codes) / max(np.exp(guess).sum(), 1e-9)
        features |= _season(panel, shape, codes)
        total = learn_step(np.where(is_known, totals.round(), np.nan), guess, features, drift=drift)
        shares = None
        if has_counts.sum() > 1:
            guess, features, _ = memory.at(used).for_shares(adjacency)
            seen, free = np.where(totals > 0, values[used], np.nan), 1 - np.exp(guess)
            shares = learn_step(seen, guess + np.log(totals.clip(1e-9)), features, free)
        return cls(panel, shape, has_counts, adjacency, weekdays, memory, total, shares)

    def simulate(
        self, recent: np.ndarray, ahead: int, draws: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Paths that go on from draws of the `recent` periods: counts, Poisson means, and those before an area's noise.

        All four are (path, period, area).
        """
        n_periods = self.panel.shape[0]
        start = n_periods - recent.shape[1]
        memory = self.memory.at(slice(start, start + 1))
        memory = memory._replace(sums=memory.sums.repeat(len(draws), axis=1))
        for code, counts in enumerate(recent.transpose(1, 0, 2), start):
            memory = memory.after(counts[:, self.has_counts], self.weekdays[code % 7])
        paths = np.full((3, len(draws), ahead, len(self.has_counts)), np.nan)
        has_turned, weeks = np.zeros((len(draws), 1), dtype=bool), min(52 / self.panel.year_length, 1)

        def noisy(step: Step, means: np.ndarray, least: np.ndarray | float = 0.0) -> np.ndarray:
            variance = np.maximum(step.noise(means, draws), least)
            return means * rng.gamma(1 / variance, variance)

        for period in range(ahead):
            guess, features = memory.for_total()
            features |= _season(self.panel, self.shape, np.array([n_periods + period]))
            logs = self.total.log_means(guess, features, draws)
            if period and not self.shape.season:
                has_turned |= rng.random(has_turned.shape) < _TURN * weeks
                logs = np.minimum(
                    logs, guess + np.where(has_turned, -1, _FADING ** (period * weeks)) * (logs - guess)
                )
            size = self.weekdays[(n_periods + period) % 7]
            mean = size * np.exp(logs.clip(max=_LARGEST_LOG))
            means = total = noisy(self.total, mean)
            if self.shares is not None:
                guess, features, surge = memory.for_shares(self.adjacency)
                logs = self.shares.log_means(guess, features, draws)
                mean = total * special.softmax(logs, axis=1)
                means = noisy(self.shares, mean, _SURGE_NOISE * surge) + 1e-12 * mean
                means *= total / means.sum(axis=1, keepdims=True).clip(1e-300)
            counts = rng.poisson(means.clip(max=1e15))
            paths[:, :, period, self.has_counts] = counts, means, mean
            memory = memory.after(counts, size)
        return paths[0], paths[1], paths[2]


def _surge(cases: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """From 0 to 1, how surely the last few counts stand far above their long-run level."""
    deviates = 2 * (np.sqrt(cases + 0.4) - np.sqrt(usual + 0.4)) / np.sqrt(1 + _QUIET_NOISE * usual)
    return ((deviates - _SURGE[0]) / (_SURGE[1] - _SURGE[0])).clip(0, 1)


def _without_gaps(values: np.ndarray, counts: Counts) -> np.ndarray:
    """A missing count is its area's share of the period's level, as far above or below that as it last was."""
    if not counts.missing.any():
        return values
    means = pd.DataFrame(rough_means(counts)).interpolate(limit_direction="both")
    seen, foreseen = (
        each.where(~counts.missing, 0).ewm(alpha=_WEIGHTS[2], adjust=False).mean() / _WEIGHTS[2]
        for each in (pd.DataFrame(values), means)
    )
    return np.where(counts.missing, means * (seen + 1) / (foreseen + 1), values)


def _season(panel: Panel, shape: Shape, codes: np.ndarray) -> Features:
    features: Features = {}
    for order, sd in enumerate(_HARMONICS[: int(panel.year_length // 3)] * shape.season, 1):
        turns = 2 * np.pi * order * codes[:, None] / panel.year_length
        features |= {f"cos{order}": (np.cos(turns), sd), f"sin{order}": (np.sin(turns), sd)}
    return features


def _by_weekday(totals: np.ndarray) -> np.ndarray:
    """Each day's cases over those of the week around it, in the latest 16 weeks, by its code modulo 7."""
    around = pd.Series(totals).rolling(7, center=True).mean().dropna().iloc[-112:]
    days, counts = around.index % 7, totals[around.index]
    if len(days) < 14:
        return np.ones(7)
    seen, foreseen = (np.bincount(days, each, 7) + 1 for each in (counts, around))
    # One peak would pass for a weekly pattern, so the factors count only as far as the weeks agree.
    logs = np.log((counts + 0.5) / (around + 0.5))
    typical = logs.groupby(days).transform("mean")
    within, between = ((logs - typical) ** 2).sum() / (len(days) - 7), typical.var(ddof=0) * len(days) / 6
    factors = (seen / foreseen) ** max(1 - 2 * within / max(between, 1e-12), 0)
    return factors / factors.mean()
