"""The atlas: several diseases on one page that needs nothing else."""

import base64
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bayesmap.errors import counted
from bayesmap.files import PathLike
from bayesmap.report import scales, trends, wording
from bayesmap.report.diseases import sheets, together
from bayesmap.report.diseases.content import AtlasContent
from bayesmap.report.page import render_page, write_page
from bayesmap.results.diseases.joint import high_draws
from bayesmap.results.protocol import AreaFit, Section

#: The page holds one bit for each cell and draw. It has as many draws as fit in these bytes, within these limits.
_DRAW_BYTES, _FEWEST_DRAWS, _MOST_DRAWS = 4_000_000, 256, 4096


def atlas(
    fits: AreaFit | Mapping[Any, AreaFit],
    path: PathLike = "atlas.html",
    *,
    threshold: float | None = None,
    title: str | None = None,
) -> Path:
    """Write the maps of several diseases, side by side, as one HTML file that works offline.

    The page has a menu of the diseases, each area's profile over them all, and the probability that an area is high
    for several at once. A joint fit adds its correlations, and any shared and specific maps. An earlier file is
    replaced only by a complete one.

    Parameters
    ----------
    fits
        A fit with ``across=``, or a dict from each disease's name to its own fit, as `fit_many` gives. Separate
        fits are matched by the areas' ids. They know nothing of one another, so their page has no correlations.
    threshold
        What counts as high: by default a relative risk of 1, or a joint continuous outcome's overall mean.
    title
        The page's heading.
    """
    return write_page(render_atlas(AtlasContent.of(fits, threshold), title), path)


def render_atlas(content: AtlasContent, title: str | None = None) -> bytes:
    sections = [section for build in SECTIONS if (section := build(content)) is not None]
    return render_page(content, sections, title or content.title)


def _high_counts(content: AtlasContent) -> np.ndarray:
    """For how many diseases each area is clearly high, as (layer, area)."""
    return (content.table["p_exceed"] >= scales.FLAG).to_numpy().reshape(content.grid.cells.shape).sum(axis=0)


def headline(content: AtlasContent) -> str:
    counts, measure = _high_counts(content)[content.first_layer], content.measure
    when = ", ".join(content.grid.layers[content.first_layer])
    level = measure.side(content.threshold, above=True)
    if not content.joint and not measure.is_ratio:  # Their common centre is no mean.
        level = f"above {measure.level(content.threshold)}"
    lead = f"Of {counted(len(counts), 'area')}{f' ({when})' * bool(when)}"
    some, several, size = int((counts > 0).sum()), int((counts > 1).sum()), len(content.names)
    if not some:
        return f"{lead}, none is clearly {level} for any of the {size} {content.plural}."
    return (
        f"{lead}, {some:,} {'is' if some == 1 else 'are'} clearly {level} for at least one of the {size} "
        f"{content.plural}, and {f'{several:,}' if several else 'none'} for {'both' if size == 2 else 'more than one'}."
    )


def overview_section(content: AtlasContent) -> Section:
    chances = content.table["p_exceed"].to_numpy().reshape(content.grid.cells.shape)[:, content.first_layer]
    flagged, joint = chances[chances >= scales.FLAG], content.joint
    values = {
        "verdicts": content.doubts,
        "cautions": content.gathered(lambda fit: fit.model.cautions),
        "term_cautions": content.gathered(lambda fit: fit.term_cautions),
        "failing": [
            name for name, failed in zip(content.names, content.failed_checks, strict=True) if failed
        ],
        "headline": headline(content),
        "n_flagged": len(flagged),
        "n_false": round(float((1 - flagged).sum())),
        "findings": list(together.correlation_findings(joint, joint.diseases))
        if joint and joint.diseases
        else [],
    }
    return Section("overview", "Overview", values, cautioned=False)


def profile_section(content: AtlasContent) -> Section:
    grid, measure, periods = content.grid, content.measure, content.grid.periods
    # The page opens with the area that stands out most.
    chances = np.nansum(content.table["p_exceed"].to_numpy().reshape(grid.cells.shape), axis=0)
    first = np.lexsort((chances[content.first_layer], _high_counts(content)[content.first_layer]))[-1]
    scale = measure.scale(content.table["mean"])
    data = {"first": int(first), "neighbours": grid.neighbours, "threshold": content.threshold}
    data |= {"colours": scale.colours, "breaks": scale.breaks, **trends.axis_data(measure, len(periods))}
    values: dict[str, object] = {"periods": len(periods), "ticks": []}
    if len(periods) > 1:
        places, strata = {name: place for place, name in enumerate(periods)}, dict[tuple[str, ...], int]()
        data["periodOfLayer"] = [places[layer[0]] for layer in grid.layers]
        data["stratumOfLayer"] = [strata.setdefault(layer[1:], len(strata)) for layer in grid.layers]
        values["ticks"] = trends.period_ticks(periods, 2)
    return Section("profile", "Area profile", values, data)


def joint_section(content: AtlasContent) -> Section:
    """The reader chooses the diseases, so the page works the probabilities out itself."""
    grid, scale, joint = content.grid, scales.joint_scale(), content.joint
    values: dict[str, object] = {"scale": scale, "fills": [*scale.colours, scales.NO_VALUE]}
    data: dict[str, object] = {"breaks": scale.breaks}
    if joint is None:
        # Fits with one seed share random numbers, so their draws must not be paired.
        data["chances"] = np.floor(10_000 * content.table["p_exceed"].fillna(0) + 1e-6).astype(int).tolist()
        return Section("joint", "High together", values, data)
    posterior = joint.fit.posterior
    affordable = int(np.clip(_DRAW_BYTES // grid.cells.size // 4 * 32, _FEWEST_DRAWS, _MOST_DRAWS))
    kept = np.linspace(0, posterior.n_samples, min(affordable, posterior.n_samples), endpoint=False).astype(
        int
    )
    bits = high_draws(posterior, content.threshold, kept)
    bits = np.pad(bits, ((0, 0), (0, -bits.shape[1] % 4)))  # The script reads 32 draws at a time.
    cells = grid.spread([bits[each.risk.index] for each in grid.diseases], 0)
    data |= {"bits": base64.b64encode(cells.tobytes()).decode(), "draws": len(kept)}
    values |= {"draws": len(kept), "all_draws": posterior.n_samples, "error": round(100 / np.sqrt(len(kept)))}
    return Section("joint", "High together", values, data)


def correlations_section(content: AtlasContent) -> Section:
    values: dict[str, object] = {"correlations": [], "loadings": []}
    if (joint := content.joint) and joint.diseases:
        values["correlations"] = together.correlation_values(joint, joint.diseases)
        values["loadings"] = together.loading_values(joint, joint.diseases)
    return Section("correlations", "Correlations", values, cautioned=bool(values["correlations"]))


def briefs_section(content: AtlasContent) -> Section:
    briefs = [together.in_brief(each.content, each.rows) for each in content.grid.diseases]
    names = [
        f"{name} ({mark})" if mark else name for name, mark in zip(content.names, content.marks, strict=True)
    ]
    values = {"briefs": briefs, "names": names, "heading": wording.opening(content.subject)}
    return Section("brief", "In brief", values | {"unit": "row" if content.layer_labels else "area"})


def notes_section(content: AtlasContent) -> Section:
    notes = content.gathered(lambda fit: fit.notes)
    return Section("notes", "Notes on the data", {"notes": notes}, cautioned=False)


def methods_section(content: AtlasContent) -> Section:
    if content.joint:
        return Section("methods", "Methods", {"methods": content.joint.fit.methods()})
    return Section("fits", "The fits", {}, cautioned=False)


def run_section(content: AtlasContent) -> Section | None:
    if content.joint is None:
        return None
    return Section("run", "Seed and versions", {"run": content.joint.fit.run}, cautioned=False)


#: In the order of the page, in which their scripts run too.
SECTIONS: tuple[Callable[[AtlasContent], Section | None], ...] = (
    overview_section,
    sheets.maps_section,
    profile_section,
    joint_section,
    sheets.parts_section,
    correlations_section,
    briefs_section,
    notes_section,
    methods_section,
    run_section,
)
