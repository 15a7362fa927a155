"""A model: a likelihood and a sum of terms, on data joined to a graph."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmap.data.labels import label
from bayesmap.files import PathLike
from bayesmap.graph import Graph
from bayesmap.models.assembly import Arguments, assemble
from bayesmap.models.display import Description, describe
from bayesmap.models.new_rows import place_rows
from bayesmap.notes import announce, notes_of
from bayesmap.terms.coefficients import CENTRED_INTERCEPT, INTERCEPT
from bayesmap.terms.description import Axis, Block, Hyperparameter, NewRows, Term
from bayesmap.terms.priors import Fixed, Normal, Prior

if TYPE_CHECKING:
    import pymc

    from bayesmap.results.checks.prior_check import PriorCheck
    from bayesmap.results.fit import Fit


class Model:
    """A Bayesian model for counts by area.

    Parameters
    ----------
    formula
        Such as ``"observed ~ aff + bym2(id)"``: the cases, then covariates and terms.
    data
        The table. If it holds polygons, `graph` may be left out.
    graph
        Which areas are neighbours. Rows are joined to it by id, and its areas without data are predicted.
    expected, population, trials
        The column that the counts are measured against. A population alone gives expected counts at the
        overall rate; with or without `expected`, it adds rates per 100,000 to the results.
    family
        ``"poisson"``, ``"negative_binomial"``, ``"zero_inflated_poisson"``, ``"binomial"`` or ``"bernoulli"``.
    quantile
        With τ between 0 and 1, each row gets a log-Laplace error, and the formula models the τ-quantile of risk.
    priors
        Objects from `bayesmap.priors`, by posterior name, in place of the defaults.
    area, time
        The columns of area ids and periods, if the terms do not name them.
    suppressed
        The range of counts, both ends included, that a mark such as ``"*"`` stands for.

    Examples
    --------
    >>> import bayesmap as bm
    >>> model = bm.Model("observed ~ aff + bym2(id)", bm.datasets.scotland(), expected="expected")
    >>> list(model.priors)
    ['Intercept', 'aff', 'bym2_id_sigma', 'bym2_id_mixing']
    """

    def __init__(
        self,
        formula: str,
        data: pd.DataFrame,
        graph: Graph | None = None,
        expected: str | None = None,
        population: str | None = None,
        trials: str | None = None,
        family: str = "poisson",
        quantile: float | None = None,
        priors: Mapping[str, Prior] | None = None,
        area: str | None = None,
        time: str | None = None,
        suppressed: tuple[int, int] | None = None,
    ) -> None:
        repairs: list[str] = []
        arguments = Arguments(formula, expected, population, trials, family, area, time, suppressed, quantile)
        parts = assemble(arguments, data, graph, priors, repairs)
        self.arguments = parts.arguments
        self.formula, self.area, self.time = formula, parts.arguments.area, parts.arguments.time
        self.response, self.family, self.outcome = parts.response, parts.family, parts.outcome
        self.setting, self.data, self.graph = parts.setting, parts.setting.data, parts.setting.graph
        #: The table as it was given, for columns that are named later.
        self.source = pd.DataFrame(data).copy(deep=False)
        #: The area column, and those that tell an area's rows apart.
        self.key_columns = parts.key_columns
        self.quantile = parts.arguments.quantile
        #: The data's own name for each column in the formula.
        self.columns = parts.columns
        self.coefficients, self.terms = parts.coefficients, parts.terms
        #: Every prior in force, by posterior name.
        self.priors = parts.priors
        self._hyperparameters = parts.hyperparameters
        earlier = [*notes_of(data), *(() if self.graph is None else self.graph.notes)]
        #: Every repair to the input, from the reading of the files on.
        self.notes = tuple(dict.fromkeys([*earlier, *repairs]))
        announce(note for note in repairs if note not in earlier)

    def fit(
        self,
        method: str = "auto",
        draws: int | None = None,
        chains: int = 4,
        seed: int | None = None,
        progress: bool = True,
        regions: "str | int | Mapping[Any, Any] | pd.Series | None" = None,
        halo: int = 1,
        client: Any = None,
        checkpoint: PathLike | None = None,
    ) -> "Fit":
        """Draw from the posterior.

        Parameters
        ----------
        method
            ``"block"`` or ``"nuts"``, which are exact, or the approximate ``"laplace"``. ``"auto"`` is the
            fastest exact one.
        draws
            Draws per chain. By default it goes on until the fit has converged, or says that it has not.
        chains
            Independent chains, which share the machine's cores.
        seed
            One seed gives one result. Without it one is chosen, and kept in ``fit.run.seed``.
        progress
            Whether to show a progress bar in a terminal or notebook.
        regions
            Fit these parts of the map apart and merge them, which is approximate: a column, a number of
            regions to cut from the graph, ``"auto"``, or a dict from area to region. It needs Dask.
        halo
            Each region is fitted together with the areas within this many borders of it.
        client
            A ``dask.distributed.Client``, or a scheduler's address, whose workers do the sampling.
        checkpoint
            A folder for the draws and the sampler's state. After a kill, the same call goes on from there.
        """
        from bayesmap.results.fitting import fit

        return fit(self, method, draws, chains, seed, progress, regions, halo, client, checkpoint)

    def check_priors(self, draws: int = 1000, seed: int = 0) -> "PriorCheck":
        """Simulate from the priors: the relative risks that they allow, and whether data like these could arise."""
        from bayesmap.results.checks.prior_check import check_priors

        return check_priors(self, draws, seed)

    def to_pymc(self) -> "pymc.Model":
        """A new, ordinary PyMC model, to inspect, extend or sample."""
        from bayesmap.models.to_pymc import build

        return build(self)

    def describe(self) -> Description:
        """The equations, the priors and remarks on them."""
        return describe(self)

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        """The hyperparameters that are sampled."""
        return [each for each in self._hyperparameters if not isinstance(self.priors[each.name], Fixed)]

    @property
    def constants(self) -> dict[str, float]:
        """The hyperparameters that a `Fixed` prior holds."""
        return {name: prior.value for name, prior in self.priors.items() if isinstance(prior, Fixed)}

    @property
    def coefficient_priors(self) -> dict[str, Normal]:
        """The prior of each sampled coefficient."""
        priors: dict[str, Any] = {CENTRED_INTERCEPT: self.priors.get(INTERCEPT), **self.priors}
        return {name: priors[name] for name in self.coefficients.sampled_names}

    @property
    def blocks(self) -> list[tuple[Term, Block]]:
        return [(term, block) for term in self.terms for block in term.blocks]

    @property
    def n_rows(self) -> int:
        """The rows of `Fit.risk`: the data's, then the areas without data."""
        return self.setting.n_rows

    @property
    def n_data_rows(self) -> int:
        return len(self.data)

    @property
    def row_axis(self) -> Axis:
        return self.setting.row_axis

    def new_rows(self, data: pd.DataFrame) -> tuple[NewRows, np.ndarray]:
        """Rows that were not fitted, placed among the model's areas and periods, and their centred design."""
        return place_rows(self, data)

    @property
    def row_areas(self) -> np.ndarray | None:
        """Each row's position in the graph."""
        areas, order = self.setting.areas, self.setting.graph_order
        return None if areas is None or order is None else order[areas.codes]

    @cached_property
    def row_keys(self) -> pd.DataFrame:
        """The key columns, for every row."""
        keys, areas = self.data[self.key_columns], self.setting.areas
        if areas is None or self.n_rows == self.n_data_rows:
            return keys
        # Whole numbers would turn into floats beside the gaps.
        whole = {name: "Int64" for name, column in keys.items() if column.dtype.kind in "iu"}
        keys = keys.astype(whole).reindex(range(self.n_rows))
        keys[self.area] = areas.axis.labels[areas.codes].tolist()
        if (periods := self.setting.periods) is not None:
            present, first = np.unique(periods.codes, return_index=True)
            spelt = np.r_[
                np.arange(self.n_data_rows),
                first[np.searchsorted(present, periods.codes[self.n_data_rows :])],
            ]
            keys[self.time] = self.data[self.time].iloc[spelt].reset_index(drop=True)
        return keys

    @property
    def row_names(self) -> list[str]:
        """What to call each row's area."""
        if self.graph is not None and self.row_areas is not None and (names := self.graph.names):
            return [names[position] for position in self.row_areas]
        if self.area is None:
            return [f"Row {number + 1}" for number in range(self.n_rows)]
        return [label(value) for value in self.row_keys[self.area]]

    def __repr__(self) -> str:
        return self.describe().text()

    def _repr_html_(self) -> str:
        return self.describe().html()
