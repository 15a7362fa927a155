"""The methods of a `Fit` of several diseases."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesmap.files import PathLike
from bayesmap.report.diseases.atlas import atlas
from bayesmap.report.figures.diseases import plot_correlations, plot_parts
from bayesmap.results.diseases.covariation import correlation_table, loading_table
from bayesmap.results.diseases.joint import joint_table
from bayesmap.results.diseases.parts import part_table
from bayesmap.results.protocol import AreaFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class DiseaseMethods(AreaFit):
    """The diseases are the levels of the column in ``across=``, which may also be sexes or age groups."""

    def correlations(self, level: float = 0.95) -> pd.DataFrame:
        """The correlation between the effects of each pair of diseases, after the covariates.

        The columns are ``first``, ``second``, ``mean``, ``sd``, ``lower``, ``median``, ``upper``, ``p_positive`` and
        ``kind``, and with several ``across=`` terms also ``term``. For ``shared()`` the kind is ``"implied"``: the
        correlation is no parameter, but follows in each draw from the loadings and the variances of the specific
        terms. Loadings are positive, so the shared field can never make it negative.
        """
        return self.labelled(correlation_table(self.posterior, level))

    def loadings(self, level: float = 0.95) -> pd.DataFrame:
        """How strongly each disease follows the field of ``shared()``.

        ``mean``, ``sd``, ``lower``, ``median`` and ``upper`` describe the loading. ``relative`` is the loading over
        the geometric mean of all, as in Knorr-Held and Best, and ``share`` is the share of the disease's variance
        between areas that the shared field gives. Those two are medians, with ``_lower`` and ``_upper`` limits.
        """
        return self.labelled(loading_table(self.posterior, level))

    def parts(self, level: float = 0.95) -> pd.DataFrame:
        """The shared map and each disease's specific map, as factors that multiply the risk (or the odds).

        The columns are the area, the disease (empty for the shared map), ``part``, ``mean``, ``sd``, ``lower``,
        ``median``, ``upper``, and ``p_exceed``, the probability that the factor is above 1. The shared map is at the
        geometric mean of the loadings, and a disease takes it to the power of its ``relative`` loading. Covariates
        and terms over time are in neither part. For a continuous outcome the parts are what they add.
        """
        return self.labelled(part_table(self.posterior, level))

    def joint_exceedance(
        self,
        diseases: Sequence[object] | None = None,
        threshold: float | None = None,
        at_least: int | None = None,
    ) -> pd.DataFrame:
        """The probability that an area's risk is above `threshold` for several diseases at once.

        Parameters
        ----------
        diseases
            Those to count, by default all.
        at_least
            How many of them must be high, by default all.

        Returns
        -------
        DataFrame
            The area (and period or stratum); ``p_joint``, from the joint draws; ``mean_high``, the posterior mean of
            the number that are high; and ``n_predicted``, how many of the diseases have no count there.
        """
        return self.labelled(joint_table(self.posterior, diseases, self.model.threshold(threshold), at_least))

    def atlas(
        self, path: PathLike = "atlas.html", *, threshold: float | None = None, title: str | None = None
    ) -> Path:
        """Write the diseases' maps, correlations and areas' profiles as one offline page. See `bayesmap.atlas`."""
        return atlas(self, path, threshold=threshold, title=title)

    def plot_correlations(self, term: str | None = None, **options: Any) -> "Axes":
        """Draw `correlations`, of the only term or the one named. The options are ``level``, ``ax`` and ``title``."""
        return plot_correlations(self, term, **options)

    def plot_parts(self, column: str = "mean", *, diseases: Sequence[object] | None = None) -> "Figure":
        """Map a column of `parts`: the shared map, and the specific map of these diseases or of all."""
        return plot_parts(self, column, diseases=diseases)
