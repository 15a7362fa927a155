"""What the report and the atlas both say of a joint fit: each disease in brief, the correlations and the loadings."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesmap.errors import counted, listing
from bayesmap.report import scales, wording
from bayesmap.report.content import Content
from bayesmap.report.rows import Count
from bayesmap.results.diseases.covariation import IMPLIED, shared_terms
from bayesmap.results.diseases.levels import Levels
from bayesmap.results.diseases.parts import has_parts

#: Up to this many pairs are listed with a chart of their intervals, and more are shown as a matrix.
_MOST_LISTED = 15
_NAMED = 3


def in_brief(content: Content, rows: np.ndarray) -> dict[str, str]:
    """The figures of one disease, whose positions in ``content.risk`` are `rows`."""
    risk, kinds, write = content.risk.iloc[rows], content.kinds[rows], content.measure.write
    cases = wording.whole(risk["observed"].sum()) if content.measure.is_ratio else ""
    return {
        "cases": "at least " * bool(cases and (kinds == Count.HIDDEN).any()) + cases,
        "rows": f"{len(rows):,}",
        "high": f"{(risk['p_exceed'] >= scales.FLAG).sum():,}",
        "low": f"{(1 - risk['p_exceed'] >= scales.FLAG).sum():,}",
        "span": " to ".join(map(write, risk["mean"].quantile([0.05, 0.95]))),
        "hidden": f"{(kinds == Count.HIDDEN).sum():,}",
        "predicted": f"{(kinds == Count.ABSENT).sum():,}",
    }


def _by_term(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    return (
        [(str(name), part) for name, part in table.groupby("term", sort=False)]
        if "term" in table
        else [("", table)]
    )


def _signed(value: float) -> str:
    return f"{value:z.2f}".replace("-", "−")


def _is_beside_shared(content: Content, table: pd.DataFrame) -> bool:
    """A term's own correlations leave out a map that the diseases share, and so understate how alike they are."""
    return has_parts(content.fit.posterior) and not (table["kind"] == IMPLIED).all()


def correlation_values(content: Content, diseases: Levels) -> list[dict[str, object]]:
    """For each term, its pairs by the places of their diseases."""
    scale, found = scales.correlation_scale(), []
    for name, table in _by_term(content.fit.correlations()):
        places = zip(*(each.tolist() for each in np.triu_indices(len(diseases), 1)), strict=True)
        figures = table[["mean", "lower", "upper"]].to_numpy()
        pairs = {
            place: {
                "mean": _signed(mean),
                "lower": _signed(lower),
                "upper": _signed(upper),
                "is_clear": not lower <= 0 <= upper,
                "places": [round(50 + 48 * each, 1) for each in (mean, lower, upper)],
                "fill": fill,
                "is_dark": scales.is_dark(fill),
            }
            for place, (mean, lower, upper), fill in zip(
                places, figures, scale.fills(table["mean"]), strict=True
            )
        }
        is_implied, is_listed = (table["kind"] == IMPLIED).all(), len(pairs) <= _MOST_LISTED
        found.append(
            {"term": name, "pairs": pairs, "is_implied": is_implied, "is_listed": is_listed, "scale": scale}
            | {"is_beside_shared": _is_beside_shared(content, table)}
        )
    return found


def loading_values(content: Content, diseases: Levels) -> list[tuple[str, list[tuple[str, ...]]]]:
    """For each shared term, a row of text for each disease."""
    if not shared_terms(content.fit.posterior):
        return []
    found = []
    for name, table in _by_term(content.fit.loadings()):
        loadings, relative = (
            wording.intervals(table[columns].to_numpy())
            for columns in (["median", "lower", "upper"], ["relative", "relative_lower", "relative_upper"])
        )
        shares = [
            "{:.0%} ({:.0%} to {:.0%})".format(*row)
            for row in table[["share", "share_lower", "share_upper"]].to_numpy()
        ]
        rows: list[tuple[str, ...]] = list(zip(diseases.titles, loadings, relative, shares, strict=True))
        found.append((name, rows))
    return found


def rows_by_disease(content: Content, diseases: Levels) -> list[np.ndarray]:
    """Positions in ``content.risk``."""
    codes = diseases.codes[content.risk.index]
    return [np.flatnonzero(codes == code) for code in range(len(diseases))]


def section_values(content: Content, diseases: Levels) -> dict[str, object]:
    briefs = [in_brief(content, rows) for rows in rows_by_disease(content, diseases)]
    return {
        "names": diseases.titles,
        "heading": wording.opening(content.model.captions.label(diseases.column)),
        "briefs": briefs,
        "unit": "area" if content.model.key_columns == [content.model.area, diseases.column] else "row",
        "correlations": correlation_values(content, diseases),
        "loadings": loading_values(content, diseases),
    }


def findings(content: Content, diseases: Levels) -> Iterator[tuple[str, str]]:
    """Each claim, with the figures behind it."""
    label = content.model.captions.label(diseases.column)
    flagged = [int(content.flagged[rows].sum()) for rows in rows_by_disease(content, diseases)]
    if any(flagged):
        order = np.argsort(flagged, kind="stable")[::-1]
        counts = listing((f"{flagged[code]:,} for {diseases.titles[code]}" for code in order), most=8)
        level = "its own expected level" if content.measure.is_ratio else "the same level"
        yield f"Each {label} is judged against {level}.", f"The flagged rows are {counts}."
    yield from correlation_findings(content, diseases)


def correlation_findings(content: Content, diseases: Levels) -> Iterator[tuple[str, str]]:
    (one, other), names = np.triu_indices(len(diseases), 1), diseases.titles
    for term, table in _by_term(content.fit.correlations()):
        means, lower, upper = table[["mean", "lower", "upper"]].to_numpy().T
        is_clear, within = (lower > 0) | (upper < 0), f" in {term}" * bool(term)
        strongest = np.lexsort((-abs(means), ~is_clear))[:_NAMED]
        figures = wording.series(
            [
                f"{_signed(means[at])} ({_signed(lower[at])} to {_signed(upper[at])}) for {names[one[at]]} with "
                f"{names[other[at]]}"
                for at in strongest
            ]
        )
        if _is_beside_shared(content, table):
            within += ", apart from the pattern that they share"
        lead = "The correlation is" if len(table) <= _NAMED else "The strongest correlations are"
        detail = f"{lead} {figures}, with 95% intervals in brackets."
        if (table["kind"] == IMPLIED).all():
            yield (
                f"The model assumes a shared pattern{within}, and estimates how much it matters.",
                f"{detail} These follow from the loadings, which cannot be negative.",
            )
        elif len(table) == 1:
            verdict = "clearly" if is_clear[0] else "not clearly"
            yield f"{wording.opening(names[0])} and {names[1]} are {verdict} correlated{within}.", detail
        else:
            verb = "is" if is_clear.sum() <= 1 else "are"
            number = "all" if is_clear.all() else is_clear.sum() or "none"
            yield (
                f"Of {counted(len(table), 'pair')}, {number} {verb} clearly correlated{within}.",
                detail,
            )
