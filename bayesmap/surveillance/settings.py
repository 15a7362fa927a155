"""What a run is asked for, and which rule decides its alarms."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from bayesmap import limits
from bayesmap.arguments import check_fdr, check_options, check_threshold, positive_number, whole_number
from bayesmap.errors import InputError
from bayesmap.terms.quantile import check_quantile

LEAST_PERIODS = 3
FALSE_ALARMS = 2
#: The default is lowered to this share of the periods, which matters for quarters and years.
_DEFAULT_SHARE = 1 / 6
#: The share of quiet periods that may alarm. Rarer events than the first cannot be simulated in good time.
_LEAST_SHARE, _MOST_SHARE = 1 / 3000, 1 / 2


def check_hiding(below: int | None) -> None:
    if below is not None:
        whole_number(below, "hide_below= (--hide-below)", 3)
        limits.check("SUPPRESSED_RANGE", below - 1, "The number of counts to hide", "Hide fewer")


def check_delays(reported: str | None, max_delay: int | None) -> None:
    if max_delay is not None:
        whole_number(max_delay, "max_delay= (--max-delay)")
        if reported is None:
            raise InputError(
                "max_delay= (--max-delay) needs the dates of the reports. Give reported= (--reported)."
            )


@dataclass(frozen=True, eq=False)
class Settings:
    """The arguments of `surveil` of these names."""

    population: Any = None
    expected: str | None = None
    baseline: Any = None
    years: int | None = None
    false_alarms: float | None = None
    threshold: float | None = None
    fdr: float | None = None
    classic: bool = False
    quantile: float = 0.5
    window: int | None = None
    ahead: int = 3
    hide_below: int | None = None
    draws: int | None = None
    chains: int = 4
    seed: int | None = None
    progress: bool = True
    reported: str | None = None
    max_delay: int | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Settings":
        return cls(**{each.name: arguments[each.name] for each in fields(cls)})

    def __post_init__(self) -> None:
        check_options("auto", self.draws, self.chains, self.seed)
        check_quantile(self.quantile)
        if self.threshold is not None:
            check_threshold(self.threshold)
        if self.fdr is not None:
            check_fdr(self.fdr)
        if self.false_alarms is not None:
            positive_number(self.false_alarms, "false_alarms= (--false-alarms)", FALSE_ALARMS)
        whole_number(self.ahead, "ahead= (--ahead)", 0, 52)
        for value, name, least in (
            (self.years, "years= (--years)", 1),
            (self.window, "window= (--window)", LEAST_PERIODS),
        ):
            if value is not None:
                whole_number(value, name, least)
        check_hiding(self.hide_below)
        check_delays(self.reported, self.max_delay)
        self._check_together()

    def _check_together(self) -> None:
        if sum(each is not None for each in (self.expected, self.baseline, self.years)) > 1:
            raise InputError(
                "Give only one source of expected counts: expected= (--expected), "
                "baseline= (--baseline) or years= (--years)."
            )
        if not self.own_past and self.population is None and self.expected is None:
            raise InputError(
                "One rate for the whole map needs to know what the counts are measured against. "
                "Give population= (--population) or expected= (--expected)."
            )
        if self.classic and self.false_alarms is not None:
            raise InputError(
                "The classic rule does not use false_alarms= (--false-alarms). Leave that out, or classic= (--classic)."
            )

    @property
    def own_past(self) -> bool:
        """Whether the baseline is each area's own."""
        return not self.classic and all(each is None for each in (self.expected, self.baseline, self.years))

    @property
    def by_threshold(self) -> bool:
        """Whether an alarm needs a risk that is probably above the threshold."""
        return self.classic or self.threshold is not None or self.fdr is not None

    @property
    def by_rarity(self) -> bool:
        """Whether an alarm needs counts that are rare in quiet periods."""
        return self.false_alarms is not None or not self.by_threshold

    def share(self, year_length: float) -> float:
        """The share of quiet periods that may raise an alarm."""
        if self.false_alarms is None:
            return min(FALSE_ALARMS / year_length, _DEFAULT_SHARE)
        if not _LEAST_SHARE <= self.false_alarms / year_length <= _MOST_SHARE:
            raise InputError(
                f"A year has {year_length:.3g} of these periods, so false_alarms= (--false-alarms) must lie "
                f"between {1.05 * _LEAST_SHARE * year_length:.2g} and {_MOST_SHARE * year_length:.2g}, "
                f"not {self.false_alarms:g}."
            )
        return self.false_alarms / year_length
