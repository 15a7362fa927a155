"""What the report says of a kernel estimate."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmap.report.figures.maps import picture
from bayesmap.report.findings import Finding
from bayesmap.report.sections import model_section
from bayesmap.results.protocol import Section
from bayesmap.surfaces.contours import Legend
from bayesmap.surfaces.page import SurfaceContent
from bayesmap.versions import versions_of

if TYPE_CHECKING:
    from bayesmap.frequentist.kernel.result import KernelRisk

#: A tolerance contour bounds the places whose estimate is beyond this share of the simulations.
TOLERANCE = 0.975
LEGEND = Legend(
    TOLERANCE,
    "Share of simulations with a lower risk",
    "Among estimates from labels that owe nothing to place. It is no probability of an excess.",
    "the 95% tolerance limits, where the estimate is",
)


def kernel_findings(surface: "KernelRisk", content: SurfaceContent) -> list[Finding]:
    test, (high, low) = surface.global_test(), content.marked
    claim, detail = repr(test).split(": ")
    flat = "Cross-validation found no bandwidth that shows where, so the map is flat. Try a fixed bandwidth."
    found = [Finding(f"{claim}.", f"{detail.capitalize()} {flat if surface.constant else surface.verdict}")]
    if surface.constant and test.p_value > 0.05:
        detail = f"No finite bandwidth does better in cross-validation. {test}"
        found = [Finding(surface.verdict.split(":")[0] + ".", detail)]
    if {high, low} != {"none"}:
        claim = f"The estimate is above its 95% tolerance limits in {high} of the window, and below in {low}."
        detail = "Under a constant risk about 2.5% lies beyond each limit by chance, and more at a chosen bandwidth."
        found.append(Finding(claim, detail))
    return found


def kernel_sections(surface: "KernelRisk", content: SurfaceContent) -> list[Section]:
    versions = versions_of("numpy", "scipy")
    values = {"surface": surface, "versions": versions, "curve": _criterion_picture(surface)}
    return [model_section(content), Section("kernel", "Bandwidth and seed", values, cautioned=False)]


def _criterion_picture(surface: Any) -> str | None:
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
        xlabel = "Bandwidth" + (", km" if surface.points.axes.unit else "")
        ax.set(xscale="log", xlabel=xlabel, ylabel="Criterion")
        ax.legend(frameon=False)

    return picture(draw, (6.0, 3.0)) if surface.estimate.curves else None
