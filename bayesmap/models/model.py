"""A model: a likelihood and a sum of terms, on data joined to a graph."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from bayesmap.data.counts import is_note_on_ranges
from bayesmap.data.labels import label
from bayesmap.data.rates import Rates
from bayesmap.files import PathLike
from bayesmap.graph import Graph
from bayesmap.intake.options import Names, Options, Table, Where
from bayesmap.intake.reading import OnRead
from bayesmap.intake.steps import Prepared
from bayesmap.models.assembly import Arguments, assemble, observe
from bayesmap.models.display import Description, describe
from bayesmap.models.new_rows import place_rows
from bayesmap.models.preparation import prepare, with_covariate_cautions
from bayesmap.notes import announce_new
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
        The table, from pandas or polars. If it holds polygons, `graph` may be left out.
    graph
        Which areas are neighbours, or the path of a file that lists them. Rows are joined to it by id, and its
        areas without data are predicted.
    expected, population, trials
        The column that the counts are measured against. A population alone gives expected counts at the
        overall rate; with or without `expected`, it adds rates per 100,000 to the results. The population may
        also be a table or a file. A column that the data lack is looked for in `join`, then in the map.
    family
        ``"poisson"``, ``"negative_binomial"``, ``"zero_inflated_poisson"``, ``"binomial"`` or ``"bernoulli"``.
    quantile
        With τ between 0 and 1, each row gets a log-Laplace error, and the formula models the τ-quantile of risk.
    priors
        Objects from `bayesmap.priors`, by posterior name, in place of the defaults.
    area, time
        The columns of area ids and periods, if the terms do not name them. Periods may be in two columns, as
        in ``("year", "week")``.
    suppressed
        The range of counts, both ends included, that a mark such as ``"*"`` stands for.
    map, map_id
        The areas' polygons in place of `graph`, and their column of ids if it is not named as in the data.
    strata, rates
        Add up these columns' strata, with expected counts by indirect standardisation, as in `expected_counts`.
    where, join, wide, period, weeks, week_year, timezone, cumulative, blank, absent, sum_over, totals
        How to read a table as it was downloaded. The manual's page on downloads describes them.
    repeated_population, duplicates, drop_unmatched, dissolve, connect_islands, names
        The same.
    on_read
        Called with what was read and the notes on it, before the terms are built.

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
        data: "pd.DataFrame | Any",
        graph: Graph | PathLike | None = None,
        expected: str | None = None,
        population: str | Table | None = None,
        trials: str | None = None,
        family: str = "poisson",
        quantile: float | None = None,
        priors: Mapping[str, Prior] | None = None,
        area: str | None = None,
        time: Names | None = None,
        suppressed: tuple[int, int] | None = None,
        *,
        map: pd.DataFrame | None = None,
        map_id: str | None = None,
        strata: Names | None = None,
        rates: Rates | PathLike | None = None,
        where: Where | None = None,
        join: Table | Sequence[Table] | None = None,
        wide: bool = False,
        period: str | None = None,
        weeks: str | None = None,
        week_year: str | None = None,
        timezone: str | None = None,
        cumulative: bool | None = None,
        blank: str | None = None,
        absent: str | None = None,
        sum_over: Names | None = None,
        totals: bool | None = None,
        repeated_population: bool | None = None,
        duplicates: str | None = None,
        drop_unmatched: bool = False,
        dissolve: bool = False,
        connect_islands: bool = False,
        names: str | None = None,
        on_read: OnRead | None = None,
    ) -> None:
        people, periods = cast(Any, population), cast(Any, time)  # `prepare` makes a column of each.
        arguments = Arguments(
            formula, expected, people, trials, family, area, periods, suppressed, quantile, weeks
        )
        if isinstance(data, Prepared):
            prepared = replace(data, graph=cast(Graph | None, graph))
        else:
            prepared, arguments = prepare(arguments, data, Options.among(locals()))
        repairs: list[str] = []
        seen = observe(arguments, prepared.data, prepared.graph, repairs)
        self.arguments = seen.arguments
        self.formula, self.area, self.time = formula, seen.arguments.area, seen.arguments.time
        self.response, self.family, self.outcome = seen.formula.response, seen.family, seen.outcome
        self.setting, self.data, self.graph = seen.setting, seen.setting.data, seen.setting.graph
        #: The same rows with all their columns, for those that are named later.
        self.source = pd.DataFrame(prepared.data).reset_index(drop=True)
        #: The area column, and those that tell an area's rows apart.
        self.key_columns = seen.key_columns
        self.quantile = seen.arguments.quantile
        #: The data's own name for each column in the formula.
        self.columns, self.coefficients = seen.columns, seen.coefficients
        #: What was read, in figures, with its cautions. A fit that was saved without them has None.
        self.reading = prepared.reading and with_covariate_cautions(prepared.reading, seen)
        # The earlier note quotes a cell of the user's, and not a sum.
        if any(is_note_on_ranges(note) for note in prepared.notes):
            repairs[:] = [note for note in repairs if note in prepared.notes or not is_note_on_ranges(note)]
        earlier = [note for note in prepared.notes if note not in repairs]
        earlier += () if self.graph is None else self.graph.notes
        if on_read is not None and self.reading is not None:
            on_read(self.reading, tuple(dict.fromkeys([*earlier, *repairs])))

        parts = assemble(seen, priors, repairs)
        #: The terms, and every prior in force by its posterior name.
        self.terms, self.priors = parts.terms, parts.priors
        self._hyperparameters = parts.hyperparameters
        #: Every repair to the input, from the reading of the files on, and every caution.
        self.notes = tuple(dict.fromkeys([*earlier, *repairs, *self.cautions]))
        announce_new(self.notes, data, graph, map)

    @property
    def cautions(self) -> tuple[str, ...]:
        """What looks wrong in the data, and should be checked before the results are believed."""
        return () if self.reading is None else self.reading.cautions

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
