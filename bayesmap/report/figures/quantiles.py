"""Maps of several quantiles of risk."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmap.report import scales
from bayesmap.report.content import Content
from bayesmap.report.figures.maps import Outlines, mapped
from bayesmap.report.figures.panels import small_multiples
from bayesmap.report.rows import key_text, period_names
from bayesmap.results.protocol import AreaFit
from bayesmap.results.trends import periods_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_quantile_maps(
    fits: Mapping[float, AreaFit], period: object = None, where: Mapping[str, object] | None = None
) -> "Figure":
    """Map each fit's quantile of the relative risk, side by side on one scale.

    Parameters
    ----------
    period
        By default the last.
    where
        Picks a stratum, as in ``{"sex": "female"}``.
    """
    contents = {tau: Content(fit, 1.0) for tau, fit in fits.items()}
    model, chosen = next(iter(fits.values())).model, dict(where or {})
    if period is not None or model.time is not None:
        periods_of(model)
        chosen = {str(model.time): period_names(model)[-1] if period is None else period, **chosen}
    outlines = Outlines(model)
    maps = [(f"τ = {tau:g}", *mapped(each, "quantile_median", chosen)) for tau, each in contents.items()]
    medians = np.array([values for _, values, _ in maps])
    title = ", ".join(
        ["Quantiles of relative risk", *key_text(pd.Series(list(chosen.values()), dtype=object))]
    )
    if crossed := int((np.diff(medians, axis=0) < 0).any(axis=0).sum()):
        title += f"; they cross in {crossed:,} of the areas"
    caution = max(each.caution for each in contents.values())
    return small_multiples(outlines, maps, scales.risk_scale(medians), title, caution)
