"""Diseases that hold the cases of others, such as all cancers beside some of their sites.

A level that is the exact sum of others is found with the other totals. One that also holds diseases which the table
lacks is found here, by its name or by counts that move together more closely than separate cases can.
"""

import re
from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy import special

from bayesmap.data.columns import folded
from bayesmap.data.dimensions import combined, folded_levels, n_groups
from bayesmap.data.labels import label
from bayesmap.data.totals import is_total_level
from bayesmap.errors import listing, quoted
from bayesmap.intake.draft import Draft

_ALL = {"all", "any", "alle", "todos", "todas", "tous", "toutes", "tutti", "tutte"}
_REST = {"other", "others", "remaining", "andere", "otros", "otras", "autres", "altri"}
_BUT = {"excl", "excluding", "except", "but", "without"}
_WHOLE = re.compile(r"\b(?:total|combined|(?:ins)?gesamt|all (?:sites|causes|cancers))$|\bc00 c?9\d")
_FALSE_ALARMS = 1e-3


def words_of(name: object) -> list[str]:
    """Without case and punctuation, so that lung_exp, "Lung (exp)" and lungExp are alike."""
    return re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label(name))))


def caution_on_overlaps(draft: Draft) -> None:
    if draft.options.totals is False:
        return
    across = str(draft.roles.across)
    codes, labels = folded_levels(draft.frame[across])
    found = {level: "other levels" for level in labels if _names_a_total(level)}
    if len(found) == len(labels):  # As in lung_total and oral_total, the word is then about something else.
        found = {}
    # Shares of the same trials vary less than Poisson counts do.
    if not (draft.roles.measured or draft.roles.people or "trials" in draft.roles.sizes):
        held: dict[str, dict[int, None]] = {}
        for whole, parts in _nested(table := _counts_by_disease(draft, codes)):
            held.setdefault(labels[whole], {}).update(dict.fromkeys(parts))
        for level, own in held.items():
            names = listing(quoted(labels[part]) for part in own)
            found[level] = f"{names}, whose counts it follows more closely than chance allows"
        if not found and (largest := _above_all_others(table)) is not None:
            draft.notes.append(
                f"In column {quoted(across)}, {quoted(labels[largest])} has at least as many cases as all the other "
                "levels together, in every area. If it holds their cases, subtract them or leave it out."
            )
    for level, what in found.items():
        draft.cautions.append(
            f"In column {quoted(across)}, {quoted(level)} seems to hold {what}. Those cases then count twice, so "
            "the correlations are too high and the intervals too narrow. Subtract them, or leave it out with "
            "where= (--where COL!=VALUE). If it holds none, say so with totals=False (--no-totals)."
        )


def _names_a_total(level: str) -> bool:
    words = words_of(level)
    main = words[: next((place for place, word in enumerate(words) if word in _BUT), len(words))]
    # Alone and in capitals, ALL is acute lymphoblastic leukaemia.
    if not main or level == "ALL" or _REST.intersection(main):
        return False
    return main[0] in _ALL or is_total_level(main[0]) or bool(_WHOLE.search(" ".join(main)))


def _counts_by_disease(draft: Draft, codes: np.ndarray) -> np.ndarray:
    """As (disease, cell), with NaN where a count is not known exactly."""
    others = [name for name in draft.dimensions if name != draft.roles.across]
    cells, counts = combined([draft.series(others), draft.periods], len(codes)), draft.bounds()
    table = np.full((n_groups(codes), n_groups(cells)), np.nan)
    table[codes, cells] = np.where(counts.exact, counts.low, np.nan)
    return table


def _nested(table: np.ndarray) -> Iterator[tuple[int, list[int]]]:
    """Each disease with those that it holds: one of them, or all the smaller ones together."""
    known = np.isfinite(table)
    order = np.argsort(-np.nansum(table, axis=1) / known.sum(axis=1).clip(1), kind="stable").tolist()
    tried = [(whole, [part]) for whole, part in combinations(order, 2)]
    tried += [(order[0], order[1:])] * (len(order) > 2)
    for whole, parts in tried:
        both = known[whole] & known[parts].all(axis=0)
        larger, smaller = table[whole, both], table[parts][:, both].sum(axis=0)
        if (larger >= smaller).all() and _chance_of_closeness(larger, smaller) < _FALSE_ALARMS / len(tried):
            yield whole, parts


def _above_all_others(table: np.ndarray) -> int | None:
    """Where counts are large, nothing more than this tells a total from a common disease."""
    whole = table[:, np.isfinite(table).all(axis=0)]
    largest = int(whole.sum(axis=1).argmax())
    is_above = len(table) > 2 and whole.any() and (2 * whole[largest] >= whole.sum(axis=0)).all()
    return largest if is_above else None


def _chance_of_closeness(one: np.ndarray, other: np.ndarray) -> float:
    """The lower tail of Pearson's statistic for one's share of the two.

    However closely two risks agree, separate cases split their total at least as unevenly as a binomial does.
    """
    totals = (one + other)[used := one + other > 0]
    if len(totals) < 2 or not other.any():
        return 1.0
    share = one.sum() / totals.sum()
    spread, mean = share * (1 - share), len(totals) - 1
    statistic = ((one[used] - share * totals) ** 2 / (totals * spread)).sum()
    # Small counts widen the statistic, so the chi-squared law is matched to its variance.
    variance = max((2 + (1 - 6 * spread) / (totals * spread)).sum(), 2 * mean)
    return float(special.gammainc(mean**2 / variance, statistic * mean / variance))
