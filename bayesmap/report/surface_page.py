"""The report of a risk surface, and the folder that the command writes for one."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.errors import listing
from bayesmap.files import PathLike, replacing
from bayesmap.report import contours, sections, wording
from bayesmap.report.findings import Finding
from bayesmap.report.folder import Writer, write_together
from bayesmap.report.outputs import check_folder, write_csv
from bayesmap.report.page import render_page
from bayesmap.report.sections import Section
from bayesmap.results.diagnostics import Diagnosis
from bayesmap.results.surface import SIZE
from bayesmap.versions import versions_of

NAMES = ("report.html", "surface.csv")
# A note on how a file was read can quote a cell, and so a coordinate.
_QUOTED_FIGURES = re.compile(r"""(?<!\w)('[^']*'|"[^"]*")( is [-+]?[\d.]*\d(e[-+]?\d+)?)?""")


@dataclass(frozen=True, eq=False)
class SurfaceContent:
    """What the sections share. It answers as `Content` does to the sections that both reports have."""

    fit: Any
    threshold: float
    size: int
    show_points: bool

    @property
    def model(self) -> Any:
        return self.fit

    @cached_property
    def risk(self) -> pd.DataFrame:
        return self.fit.risk(self.threshold, size=self.size)

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self.fit.summary()

    @property
    def diagnosis(self) -> Diagnosis:
        return self.fit.diagnose()

    @property
    def caution(self) -> str:
        return wording.caution(self.diagnosis.status)

    @property
    def bayesian(self) -> bool:
        return contours.is_bayesian(self.fit)

    @property
    def slopes(self) -> pd.DataFrame:
        """The odds ratios."""
        names = self.fit.model.slopes if self.bayesian else self.fit.adjustment.names
        with np.errstate(over="ignore"):
            return np.exp(self.summary.loc[names, ["median" if self.bayesian else "mean", "lower", "upper"]])


def surface_findings(content: SurfaceContent) -> list[Finding]:
    """The main finding first. None names a place."""
    surface, risk = content.fit, content.risk
    flag, chances = contours.flag_of(surface), risk["p_exceed"]
    high, low = (chances >= flag).mean(), (1 - chances >= flag).mean()
    if content.bayesian:
        level = (
            "higher than in the study as a whole"
            if content.threshold == 1
            else f"above {content.threshold:g}"
        )
        claim = f"Risk is very probably {level} in {_share(high)} of the window."
        detail = f"The probability of that is at least {flag:.0%} inside the solid contours."
        if not high:
            claim = f"No place has a risk that is clearly {level}."
            detail = f"None reaches a probability of {flag:.0%}. With few cases, a real excess can go unseen."
        found = [Finding(claim, detail)]
        if surface.one_cell:
            found.append(Finding(surface.one_cell, "One cell means the same risk everywhere."))
    else:
        test = surface.global_test()
        claim, detail = repr(test).split(": ")
        flat = (
            "Cross-validation found no bandwidth that shows where, so the map is flat. Try a fixed bandwidth."
        )
        found = [
            Finding(f"{claim}.", f"{detail.capitalize()} {flat if surface.constant else surface.verdict}")
        ]
        if surface.constant and test.p_value > 0.05:
            found = [
                Finding(
                    surface.verdict.split(":")[0] + ".",
                    f"No finite bandwidth does better in cross-validation. {test}",
                )
            ]
        if high or low:
            found.append(
                Finding(
                    f"The estimate is above its 95% tolerance limits in {_share(high)} of the window, "
                    f"and below in {_share(low)}.",
                    "Under a constant risk about 2.5% lies beyond each limit by chance, "
                    "and more at a chosen bandwidth.",
                )
            )
    least, most = (
        wording.ratio(value) for value in np.quantile(risk["relative_risk"], [0.025, 0.975], method="nearest")
    )
    span = (
        f"is {least} throughout" if least == most else f"runs from {least} to {most} over 95% of the window"
    )
    whose = " for a person with average covariates" * bool(surface.adjustment.names)
    found.append(
        Finding(
            f"The relative risk {span}.",
            f"It is the odds of being a case{whose}, against those in the whole study.",
        )
    )
    if len(clear := content.slopes.query("lower > 1 or upper < 1")):
        detail = (
            "The 95% interval of the odds ratio excludes 1. This is an association, not proof of a cause."
        )
        found.append(Finding(f"Risk varies with {listing(map(_covariate, clear.index))}.", detail))
    return found


def _covariate(name: str) -> str:
    return "nearness to the source" if name == "source" else name


def _share(share: float) -> str:
    return "none" if not share else "under 1%" if share < 0.01 else f"{share:.0%}"


def _maps_section(content: SurfaceContent) -> Section:
    surface = content.fit
    west, south, east, north = surface.points.window.bounds
    lines = (
        "a probability of 95% that risk is"
        if content.bayesian
        else "the 95% tolerance limits, where the estimate is"
    )
    captions = {
        "relative_risk": f"Red is high and blue is low. Contours mark {lines} high (solid) or low (dashed).",
        "p_exceed": "How sure the excess is."
        if content.bayesian
        else "Among estimates from labels that owe nothing to place. It is no probability of an excess.",
    }
    options = {"threshold": content.threshold, "size": content.size, "show_points": content.show_points}
    options["withhold"] = not content.show_points

    def draw(column: str, ax: Any) -> None:
        surface.plot(column, ax=ax, **options)

    size = contours.figure_size(north - south, east - west)
    pictures = [
        (
            contours.column_title(surface, column, content.threshold),
            contours.picture(partial(draw, column), size),
            caption,
        )
        for column, caption in captions.items()
    ]
    grid = surface.on_grid(content.size, content.threshold)[0]
    remark = (
        "The maps show every address. Do not publish this page."
        if content.show_points
        else "No address is shown."
    )
    if not content.show_points and (surface.revealing(grid) & grid.inside).any():
        remark += (
            " Grey squares are withheld, because at this bandwidth the estimate there could point to one. "
            "A larger bandwidth shows more."
        )
    return Section("surface", "Maps", {"pictures": pictures, "remark": remark})


def _notes(content: SurfaceContent) -> list[str]:
    points = content.fit.points
    names = {points.case_column, *points.axes.names, *points.covariates.columns}

    def withheld(match: re.Match[str]) -> str:
        text = match[1][1:-1]
        return "(a value withheld)" if text not in names and re.search(r"\d.?\d", text) else match[0]

    return [
        note if content.show_points else _QUOTED_FIGURES.sub(withheld, note) for note in content.fit.notes
    ]


def render_surface_report(content: SurfaceContent, title: str | None) -> bytes:
    surface = content.fit
    cases = int(surface.points.case.sum())
    figures = [[wording.whole(cases), "cases"], [wording.whole(len(surface.points.case) - cases), "controls"]]
    like_content: Any = content
    failed = sections.failed_checks(like_content) if content.bayesian else {}
    parts = [
        Section(
            "findings",
            "Findings",
            {"findings": surface_findings(content), "figures": figures, **failed},
            cautioned=False,
        ),
        _maps_section(content),
    ]
    if len(slopes := content.slopes):
        parts.append(Section("odds", "Covariates", {"rows": list(slopes.itertuples())}))
    parts.append(Section("notes", "Notes on the data", {"notes": _notes(content)}, cautioned=False))
    if content.bayesian:
        parts += filter(None, [sections.checks_section(like_content)])
        parts += [
            build(like_content)
            for build in (sections.diagnostics_section, sections.model_section, sections.run_section)
        ]
    else:
        values = {"surface": surface, "versions": versions_of("numpy", "scipy"), "curve": _curve(surface)}
        parts += [
            sections.model_section(like_content),
            Section("kernel", "Bandwidth and seed", values, cautioned=False),
        ]
    return render_page(like_content, parts, title or "Risk surface from cases and controls")


def _curve(surface: Any) -> str | None:
    """A picture of the cross-validation criterion."""

    def draw(ax: Any) -> None:
        for (group, curve), chosen in zip(surface.estimate.curves.items(), surface.bandwidths, strict=True):
            finite = curve[np.isfinite(curve.index)]
            (line,) = ax.plot(finite.index, finite, label=group.capitalize())
            ax.plot(chosen, curve[chosen], "o", color=line.get_color())
            if np.inf in curve.index:
                ax.axhline(curve[np.inf], color="grey", linestyle="dashed", label="Infinite bandwidth")
                # Tiny bandwidths are bad enough to flatten the part that matters.
                span = max(curve[np.inf] - curve.min(), curve.median() - curve.min(), 1e-3 * curve.min())
                ax.set_ylim(curve.min() - 0.5 * span, curve.min() + 6 * span)
        ax.set(
            xscale="log",
            xlabel="Bandwidth" + (", km" if surface.points.axes.unit else ""),
            ylabel="Criterion",
        )
        ax.legend(frameon=False)

    return contours.picture(draw, (6.0, 3.0)) if surface.estimate.curves else None


def write_surface_report(
    surface: Any,
    path: PathLike,
    *,
    threshold: float = 1.0,
    size: int = SIZE,
    title: str | None = None,
    show_points: bool = False,
) -> Path:
    """Write the findings, maps and diagnostics of a `Surface` as one HTML file that works offline.

    Unless `show_points`, it has no address, no quoted coordinate and no peak that stands on one lone case.
    """
    page = render_surface_report(SurfaceContent(surface, threshold, size, show_points), title)
    with replacing(path) as scratch:
        scratch.write_bytes(page)
    return Path(path).expanduser()


def write_surface_outputs(
    content: SurfaceContent, folder: PathLike, title: str | None, inputs: Iterable[PathLike]
) -> list[Path]:
    """Write report.html and surface.csv, in the way of `write_outputs`."""
    writers: dict[str, Writer] = {
        "surface.csv": lambda path: write_csv(content.risk, path),
        "report.html": lambda path: path.write_bytes(render_surface_report(content, title)),
    }
    return write_together(check_folder(folder, inputs, NAMES), NAMES, writers)
