"""Groups of rows, and the samples of one figure for each: a pooled risk or a standardised rate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmap.data.counts import Counts
from bayesmap.data.standard_populations import Strata
from bayesmap.errors import counted
from bayesmap.results import quantiles, tables
from bayesmap.results.effects import beside
from bayesmap.results.prediction import COUNTS
from bayesmap.results.summaries.groups import Groups
from bayesmap.results.summaries.rows import RowSet
from bayesmap.results.totals import Totals, shares_within
from bayesmap.spec.outcome import Outcome

TOO_CERTAIN = "too certain: it adds up regions that were fitted apart"

Pair = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Pool:
    """In each draw, a group's figure is the sum of its rows' risks times their `weights`."""

    rows: RowSet
    groups: Groups
    codes: np.ndarray  #: each row's group, or -1 if it is left out
    people: np.ndarray | None  #: in each row, if that is known
    strata: Strata | None  #: if the figure is a standardised rate

    @cached_property
    def _used(self) -> Pair:
        """The rows that are in a group, and their groups."""
        used = np.flatnonzero(self.codes >= 0)
        return used, self.codes[used]

    @cached_property
    def _shares(self) -> np.ndarray:
        """Each row's share of its group. With strata, each of them has its share of the standard."""
        (used, codes), family, shares = self._used, self.rows.model.family, np.zeros(len(self.rows))
        by_people = self.strata is not None or family.continuous or family.logit
        sizes = (self.people if by_people and self.people is not None else self.rows.outcome.expected)[used]
        if self.strata is None:
            if family.logit and isinstance(overall := self.rows.outcome.overall, np.ndarray):
                sizes = sizes * overall[used]  # Each disease's risk is relative to its own proportion.
            shares[used] = shares_within(codes, sizes)
        else:
            stratum, standard = self.strata.codes[used], self.strata.shares
            shares[used] = shares_within(codes * len(standard) + stratum, sizes) * standard[stratum]
        return shares

    @property
    def _at_risk(self) -> np.ndarray:
        """The people whom each row's count is among; NaN if there are none."""
        people = self.rows.outcome.exposure if self.rows.model.family.logit else self.people
        assert people is not None
        return np.where(people > 0, people, np.nan)

    @cached_property
    def weights(self) -> np.ndarray:
        if self.strata is None or self.rows.model.family.continuous:
            return self._shares
        sizes = pd.DataFrame({"expected": self.rows.outcome.expected, "people": self._at_risk})
        strata = [each for each in (self.strata.codes, self.rows.diseases) if each is not None]
        # A row without people takes the baseline rate of its stratum.
        totals = sizes.dropna().reindex(sizes.index).groupby(strata).transform("sum")
        rates = (sizes["expected"] / sizes["people"]).fillna(totals["expected"] / totals["people"])
        usual = 0 if self.rows.outcome.overall is None else self.rows.outcome.overall
        return tables.PER * self._shares * np.where(rates.isna(), usual, rates)

    @cached_property
    def totals(self) -> Totals:
        used, codes = self._used
        order = self.rows.source.reading_order(self.rows.places[used])
        return Totals(self.rows.posterior, used[order], codes[order])

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Of each group's rows; NaN for a group without any."""
        (used, codes), n_groups = self._used, len(self.groups)
        has_rows = np.bincount(codes, minlength=n_groups) > 0
        return np.where(has_rows, np.bincount(codes, values[used], n_groups), np.nan)

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return self.sum(np.where(self._shares > 0, self._shares * values, 0))

    @property
    def raw_rates(self) -> np.ndarray:
        """The standardised rates straight from the data."""
        observed = self.rows.outcome.counts.observed
        return self._mean(
            observed if self.rows.model.family.continuous else tables.PER * observed / self._at_risk
        )

    @cached_property
    def outcome(self) -> Outcome:
        """The groups as if each were one row. Counts are added up, and a continuous outcome's values are averaged."""
        own, family = self.rows.outcome, self.rows.model.family
        if family.continuous:
            mean, variance = self._mean(own.counts.low), self._mean(self._shares / own.exposure)
            return replace(own, counts=Counts(mean, mean), expected=np.ones(len(mean)), exposure=1 / variance)
        ends = (self.sum(np.where(own.exposure == 0, 0, end)) for end in (own.counts.low, own.counts.high))
        expected, exposure, rate = self.sum(own.expected), self.sum(own.exposure), None
        overall = own.overall
        if isinstance(overall, np.ndarray):
            overall = 1 / self._mean(1 / overall)
        if self.people is not None and not family.logit:
            people, usual = (
                self.sum(self.people),
                np.full(len(expected), np.nan if overall is None else overall),
            )
            rate = np.divide(expected, people, usual, where=(people > 0) & (expected >= 0))
        return replace(
            own,
            counts=Counts(*ends),
            expected=expected,
            exposure=exposure,
            overall=overall,
            baseline_rate=rate,
        )

    @property
    def per_risk(self) -> np.ndarray | None:
        """Each group's rate per 100,000 at a risk of 1, if its people are known."""
        if self.rows.model.family.logit:
            overall = self.outcome.overall
            return np.full(len(self.groups), tables.PER * (1 if overall is None else overall))
        return None if self.outcome.baseline_rate is None else tables.PER * self.outcome.baseline_rate

    def figures(self, batch: np.ndarray) -> np.ndarray:
        """The samples of these groups' figures."""
        rows = self.rows
        return self.totals.of(
            batch, lambda chunk: self.weights[chunk, None] * rows.risk(rows.predictor(chunk), chunk)
        )

    def _with(
        self, batch: np.ndarray, more: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    ) -> Pair:
        """`figures`, and the totals of a function of some rows, their predictor and their risk."""

        def samples(chunk: np.ndarray) -> np.ndarray:
            risk = self.rows.risk(predictor := self.rows.predictor(chunk), chunk)
            return np.hstack([self.weights[chunk, None] * risk, more(chunk, predictor, risk)])

        figures, others = np.split(self.totals.of(batch, samples), 2, axis=1)
        return figures, others

    def with_cases(self, batch: np.ndarray) -> Pair:
        """`figures`, and the mean number of cases in each group."""
        family, expected = self.rows.model.family, self.rows.outcome.expected

        def cases(chunk: np.ndarray, _: np.ndarray, risk: np.ndarray) -> np.ndarray:
            share = family.share_counted(family.parameter_in(self.rows.values(chunk)))
            return expected[chunk, None] * risk * share

        return self._with(batch, cases)

    def with_counts(self, batch: np.ndarray, seed: int) -> Pair:
        """`figures`, and a simulated total count for each group, or for a continuous outcome a simulated mean."""
        family, exposure = self.rows.model.family, np.nan_to_num(self.rows.outcome.exposure)

        def counts(chunk: np.ndarray, predictor: np.ndarray, _: np.ndarray) -> np.ndarray:
            rng, shares = np.random.default_rng([seed, chunk[0], COUNTS]), self._shares[chunk, None]
            drawn = family.draw(
                rng, exposure[chunk, None], family.bounded(predictor, 100.0), self.rows.values(chunk)
            )
            return np.where(shares > 0, shares * drawn, 0) if family.continuous else drawn

        sizes = self.outcome.exposure[batch, None]
        if family.adds_up:
            rng, figures = np.random.default_rng([seed, batch[0], COUNTS]), self.figures(batch)
            totals = family.draw(rng, np.nan_to_num(sizes), np.log(np.maximum(figures, 1e-300)), {})
        else:
            figures, totals = self._with(batch, counts)
        return figures, np.where(np.isnan(sizes), np.nan, totals)

    def has_moment(self, order: int) -> np.ndarray:
        """Under a quantile model, a group's mean or sd is infinite if that of one of its rows is."""
        own = self.rows.outcome
        is_uninformed = ~own.informative | (self.rows.given is not None)
        limits = quantiles.finite_moments(
            self.rows.posterior, own.counts.observed, is_uninformed, self.rows.diseases
        )
        return ~(self.sum((limits <= order) & (self.weights > 0)) > 0)

    @property
    def spans_regions(self) -> np.ndarray:
        """The groups whose rows come from several regions of a fit by regions."""
        regions = self.rows.source.regions_at(self.rows.places)
        (used, codes), any_one = self._used, np.zeros(len(self.groups), dtype=int)
        any_one[codes] = regions[used]
        return self.sum(regions != any_one[self.codes]) > 0


def keyed(figures: pd.DataFrame, *pools: Pool) -> pd.DataFrame:
    """A table of the groups, with whatever must be known to read its figures."""
    if (strata := pools[0].strata) is not None:
        figures["standard"] = strata.title
    if (spans := np.any([pool.spans_regions for pool in pools], axis=0)).any():
        figures["caution"] = np.where(spans, TOO_CERTAIN, None)  # type: ignore[call-overload]
        pools[0].rows.notes.append(
            f"In {counted(int(spans.sum()), 'group')}, the rows come from regions that were fitted apart. Their errors "
            "are then taken as independent, so the total is too certain. For its interval, fit the whole map."
        )
    return beside(pools[0].groups.keys, figures)
