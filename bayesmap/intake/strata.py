"""From a row for each stratum to a row for each area and period, with its expected count."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.data import adding
from bayesmap.data.columns import find_column, has_column
from bayesmap.data.counts import Counts
from bayesmap.data.dimensions import cells_of, combined, first_rows, folded_levels, n_groups
from bayesmap.data.frames import as_pandas, is_table
from bayesmap.data.numbers import to_numbers
from bayesmap.data.standardising import check_constant, observed_totals, standardise
from bayesmap.errors import InputError, listing, quoted
from bayesmap.intake.draft import Draft
from bayesmap.intake.lookup import second_table
from bayesmap.intake.options import Options, Roles

# Two years of cases against the rates of one come to about this ratio.
_OTHER_SPAN = 1.8

#: Starts the note that says how the expected counts were made.
STANDARDISED = "The expected counts are standardised for"


def check_strata(options: Options, roles: Roles) -> None:
    if options.rates is not None and not options.strata:
        raise InputError(
            "rates= (--rates) gives a rate for each stratum. Name the columns of strata with strata= (--strata)."
        )
    if options.strata and "expected" in roles.sizes:
        raise InputError(
            "strata= (--strata) makes the expected counts, so they are given twice. Leave out expected= (--expected)."
        )
    if options.strata and "population" not in roles.sizes:
        raise InputError(
            "strata= (--strata) needs each stratum's population. Name its column with population= (--population)."
        )


def standardise_strata(draft: Draft) -> None:
    """A stratum that is also in the formula keeps its own rows. So does each disease, which has its own rates."""
    roles, options, frame = draft.roles, draft.options, draft.frame
    cases, rates, source = str(roles.cases), options.rates, "the rates given"
    population = find_column(frame, roles.sizes["population"], "the population of each stratum")
    if rates is None:
        source = "the data's own rates"
    elif isinstance(rates, str | os.PathLike):
        name, rates = second_table(rates, "rates", draft.notes)
        source = f"the rates in {name}"
    elif is_table(rates):
        rates = as_pandas(rates)
    if options.totals is None:
        adding.refuse_named_totals(frame, draft.strata, draft.rows)

    strata = list(dict.fromkeys([*filter(None, [roles.across]), *draft.strata]))
    if roles.across is not None and rates is not None:
        _check_rates_by_disease(rates, roles.across, len(strata))
    kept = [name for name in strata if name in roles.others]
    by, counts = [str(roles.area), *roles.time, *kept], draft.counts()
    group = combined([draft.series(kept), draft.periods], len(frame))
    said = options.absent == "zero"
    expected = standardise(
        frame, counts, cases, population, strata, group, by, rates, draft.notes, may_differ=said
    )
    if rates is not None:
        totals, across = counts.summed(group), roles.across
        diseases, labels = (0 * group, [""]) if across is None else folded_levels(frame[across])
        for code, level in enumerate(labels):
            own, of = diseases[first_rows(group)] == code, f" for {quoted(level)}" * (across is not None)
            _caution_on_level(draft, Counts(totals.low[own], totals.high[own]), expected[own], source + of)
    people = np.nan_to_num(to_numbers(frame[population], draft.rows, []))
    for name in roles.others:
        if name in frame and name != population:
            check_constant(frame, name, group, by)
    caution_on_lacking(draft, group, [name for name in draft.strata if name not in by], people)
    summed = adding.added_up(frame, group, {}, {population: people}, (), draft.rows)
    keys = {name: frame[name].iloc[first_rows(group)].array for name in by}
    summed = summed.assign(
        **keys, **{cases: observed_totals(counts, group, draft.notes), "expected": expected}
    )
    used = [name for name in roles.others if name in summed and name != population]
    draft.frame = summed[list(dict.fromkeys([*by, cases, "expected", *used, population, *summed.columns]))]
    draft.roles, draft.dimensions = replace(roles, sizes={**roles.sizes, "expected": "expected"}), kept
    within = f" within each {quoted(roles.across)}" * (roles.across is not None)
    named = [name for name in draft.strata if name != roles.across] or draft.strata
    draft.notes.append(f"{STANDARDISED} {listing(map(quoted, named))}{within}, at {source}.")


def _check_rates_by_disease(rates: Any, across: str, n_strata: int) -> None:
    if isinstance(rates, pd.DataFrame):
        is_lacking = not has_column(rates, across)
    else:
        is_lacking = isinstance(rates, pd.Series | Mapping) and pd.Series(rates).index.nlevels < n_strata
    if is_lacking:
        raise InputError(
            f"Each {quoted(across)} needs its own standard rates, but rates= (--rates) does not tell them apart. "
            f"Add the column {quoted(across)} to the rates, or put it first in each key."
        )


def _caution_on_level(draft: Draft, counts: Counts, expected: np.ndarray, source: str) -> None:
    known = ~counts.missing
    least, most, total = counts.low[known].sum(), counts.high[known].sum(), expected[known].sum()
    if least > _OTHER_SPAN * total + 5 * np.sqrt(least) or total > _OTHER_SPAN * most + 5 * np.sqrt(total):
        draft.cautions.append(
            f"At {source}, {total:,.0f} cases are expected, but there are {least:,.0f}. Check that the rates are "
            "per person, and that the rates, the population and the cases cover the same length of time."
        )


def caution_on_lacking(draft: Draft, group: np.ndarray, columns: list[str], people: np.ndarray) -> None:
    """Name the groups that lack a level which has people elsewhere, since its people are then not counted."""
    across = [draft.roles.across] if draft.roles.across else []  # A disease may be of one sex alone.
    diseases, levels = cells_of(draft.frame, across), cells_of(draft.frame, [*across, *columns])
    is_peopled, once = np.bincount(levels, people) > 0, first_rows(combined([group, levels], len(group)))
    lacking = (
        np.bincount(group[once], is_peopled[levels[once]])
        < np.bincount(diseases[first_rows(levels)], is_peopled)[diseases[first_rows(group)]]
    )
    if lacking.any() and n_groups(group) > 1:
        draft.cautions.append(
            f"The strata differ between areas: those of {draft.rows.describe(first_rows(group)[lacking])} lack a "
            f"level of {listing(map(quoted, columns))} that others have, so its people are not counted there. If the "
            "file leaves out the rows without a case, those risks are too high: download it with its zeros, or give "
            "the populations with population= (--population FILE) and absent='zero' (--absent zero)."
        )
