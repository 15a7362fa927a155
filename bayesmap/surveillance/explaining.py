"""The sentences in which an alarm explains itself."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayesmap.errors import counted, listing
from bayesmap.surveillance.tables import records

WHOLE_MAP = "The whole map"


def cases_in_words(low: float, high: float) -> str:
    return counted(int(low), "case") if low == high else f"{low:,.0f} to {high:,.0f} cases"


def usual_in_words(lower: float, upper: float) -> str:
    if upper == lower:
        return "none is usual" if upper == 0 else f"{upper:,.0f} is usual"
    return f"{lower:,.0f} to {upper:,.0f} are usual"


def rarity_in_words(chance: float, least: float, unit: str, year_length: float) -> str:
    """`least` is the smallest chance that the simulation can tell."""
    years = 1 / chance / year_length
    if chance <= least:
        years -= years % 10 ** math.floor(math.log10(years))
    wait = (
        counted(int(float(f"{years:.2g}") + 0.5), "year")
        if years >= 1.5
        else counted(round(1 / chance), unit)
    )
    often = "less than" if chance <= least else "about"
    return f"A quiet {unit} would look this unusual {often} once in {wait}."


def figures_in_words(row: Mapping[str, Any], cases: str, span: str, compared: str) -> str:
    since = f" It has been raised since {row['since']}." * (row["since"] != row["period"])
    return (
        f"{cases} {span}, where {usual_in_words(row['usual_lower'], row['usual_upper'])}{compared}. The excess "
        f"is about {row['excess']:,.0f} ({row['excess_lower']:,.0f} to {row['excess_upper']:,.0f}).{since}"
    )


def place_of(signal: Mapping[str, Any]) -> str:
    names = signal["areas"].split("; ")
    return WHOLE_MAP if signal["scale"] == "total" else listing(names, 8 if len(names) <= 8 else 6)


def _briefly(signal: Mapping[str, Any]) -> str:
    if signal["scale"] == "zone" and signal["n_areas"] > 2:
        return f"a zone of {signal['n_areas']:,} areas around {signal['areas'].split('; ')[0]}"
    return "the whole map's total" if signal["scale"] == "total" else place_of(signal)


def headline(signals: pd.DataFrame, period: str) -> str:
    """One period's alarms in a sentence."""
    if signals.empty:
        return f"No area has an alarm in {period}."
    places = [_briefly(each) for each in records(signals)]
    more = f"; and {len(places) - 4:,} more" * (len(places) > 4)
    return (
        f"{counted(len(places), 'alarm')} in {period}: {'; '.join(places[:4])}{more}".removesuffix(".") + "."
    )


def wave_in_words(cases: str, usual: str, is_within: bool, ahead: Sequence[str]) -> str:
    kind = "an ordinary seasonal wave" if is_within else "a seasonal wave, high but short of an alarm"
    leaders = f"{listing(ahead)} {'are' if len(ahead) > 1 else 'is'}" if ahead else "no area is"
    return f"This is {kind}, with {cases} where {usual} at this time of year, and {leaders} ahead of it."


def with_places(signals: pd.DataFrame) -> list[dict[str, Any]]:
    return [each | {"place": place_of(each)} for each in records(signals)]
