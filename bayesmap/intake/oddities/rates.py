"""Areas whose rate or population stands apart from all the others'."""

import warnings
from collections.abc import Iterator

import numpy as np

from bayesmap.data.columns import find_column, has_column
from bayesmap.data.counts import bounds_of
from bayesmap.errors import quoted
from bayesmap.intake.oddities.grid import Grid

_LEAST_AREAS, _LEAST_CASES = 4, 20
#: A rate is odd at this multiple of the usual one, or at the second if the area is unusually small too.
_HIGH, _HIGH_IF_SMALL = 20, 8
#: Rates that trail off evenly are a wide spread, so an odd one must also be this far from the next.
_GAP = 4
_ODD_POPULATION, _OTHER_UNIT = 5, 80
# Surveillance is there to find a rate that has just become high.
_RECENT = 4


def outlying_areas(grid: Grid) -> Iterator[str]:
    used = slice(-_RECENT if grid.draft.roles.grid and len(grid.counts) > _RECENT else None)
    known = ~np.isnan(grid.counts[used]) & (grid.sizes[used] > 0)
    cases, sizes = (np.where(known, each[used], 0).sum(axis=0) for each in (grid.counts, grid.sizes))
    areas = np.flatnonzero(sizes > 0)
    if len(areas) < _LEAST_AREAS or not cases.any():
        return
    cases, sizes = cases[areas], sizes[areas]
    order = np.argsort(cases / sizes)
    # The usual rate is the median's, with small areas weighing less, or where that has few cases the pooled one.
    weights = np.cumsum(sizes[order].clip(max=np.quantile(sizes, 0.8)))
    middle, rest = order[np.searchsorted(weights, weights[-1] / 2)], order[:-1]
    usual = (
        cases[middle] / sizes[middle] if cases[middle] >= 5 else max(cases[rest].sum(), 1) / sizes[rest].sum()
    )
    ratios, expected = cases / sizes / usual, usual * sizes

    top = order[::-1][cases[order[::-1]] >= _LEAST_CASES / 4]
    gaps = np.flatnonzero(ratios[top] >= _GAP * np.r_[ratios[top[1:]], 1])
    least = np.where(sizes < np.median(sizes) / _ODD_POPULATION, _HIGH_IF_SMALL, _HIGH)
    high = top[: gaps[gaps < max(len(areas) / 3, 1)].max(initial=-1) + 1]
    if len(high := high[(ratios[high] >= least[high]) & (cases[high] >= _LEAST_CASES)]):
        yield (
            f"The rate in {grid.areas(areas[high])} is {'up to ' * (len(high) > 1)}{ratios[high].max():,.0f} times "
            f"that of the rest, and no other area comes near. Check the count and what it is measured against, "
            f"and that the row is no total.{grid.rows(None, areas[high])}"
        )
    large = expected >= 1.5 * _LEAST_CASES
    low = large & (ratios <= 1 / _HIGH)
    if low.any() and not (large & ~low & (ratios < _GAP / _HIGH)).any():
        yield (
            f"There is next to no case in {grid.areas(areas[low])}: {cases[low].sum():,.0f} where the rest of the map "
            f"suggests {expected[low].sum():,.0f}. Check that the cases are not missing or counted in another area, "
            f"and that the population is right.{grid.rows(None, areas[low])}"
        )


def odd_populations(grid: Grid) -> Iterator[str]:
    """Those that leap within an area, or that disagree with the map's column of the same name."""
    people = np.where(grid.people > 0, grid.people, np.nan)
    if (~np.isnan(people)).any(axis=0).sum() < _LEAST_AREAS:
        return
    name, graph = grid.draft.roles.sizes["population"], grid.draft.graph
    if (cases := np.nansum(grid.counts)) >= np.nansum(people):
        yield (
            f"There are {cases:,.0f} cases, but {quoted(name)} adds up to only {np.nansum(people):,.0f}. Check that it "
            "holds the people at risk, and not thousands of them."
        )
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Areas without any.
        usual = np.nanmedian(people, axis=0)
    if (leaps := abs(np.log(people[1:] / people[:-1])) > np.log(_OTHER_UNIT)).any():
        period, areas = leaps.any(axis=1).argmax() + 1, np.flatnonzero(leaps.any(axis=0))
        yield (
            f"In {grid.areas(areas)}, {quoted(name)} changes more than {_OTHER_UNIT}-fold from one period to the "
            f"next, first in {grid.draft.label(period)}. Check its unit.{grid.rows([period], areas)}"
        )
    attributes = None if graph is None else graph.attributes
    if attributes is None or attributes.columns.has_duplicates or not has_column(attributes, name):
        return
    theirs = bounds_of(attributes[find_column(attributes, name, "the population")]).observed
    logs = np.log(usual / np.where(theirs > 0, theirs, np.nan))
    if (~np.isnan(logs)).sum() >= _LEAST_AREAS:
        areas = np.flatnonzero(abs(logs - np.nanmedian(logs)) > np.log(_ODD_POPULATION))
        if len(areas := areas[np.fmax(usual, theirs)[areas] >= 1_000]):
            yield (
                f"The data and the map disagree on {quoted(name)} in {grid.areas(areas)}, as with "
                f"{usual[areas[0]]:,.0f} against {theirs[areas[0]]:,.0f}. The data's were used. Check them, and "
                f"that the ids mean the same areas in both.{grid.rows(None, areas)}"
            )
