"""`Model`: it builds a `Specification` from the user's arguments, and hands it to a sampler."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from bayesmap.data.counts import is_note_on_ranges
from bayesmap.data.rates import Rates
from bayesmap.errors import counted
from bayesmap.files import PathLike
from bayesmap.graph import Graph
from bayesmap.intake.options import Names, Options, Sizes, Table, Where
from bayesmap.intake.reading import OnRead
from bayesmap.intake.steps import Prepared
from bayesmap.notes import announce_new
from bayesmap.spec.assembly import assemble, observe
from bayesmap.spec.continuous import cautions_on_error, cautions_on_scales
from bayesmap.spec.preparation import prepare, with_covariate_cautions
from bayesmap.spec.specification import Arguments, Specification
from bayesmap.terms.priors import Prior
from bayesmap.threads import without_collection

if TYPE_CHECKING:
    from bayesmap.checks.prior_check import PriorCheck
    from bayesmap.fitting.fit import Fit


class Model(Specification):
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
        ``"poisson"``, ``"negative_binomial"``, ``"zero_inflated_poisson"``, ``"binomial"``, ``"beta_binomial"``
        or ``"bernoulli"``; or ``"gaussian"`` for an outcome that is any real number.
    se
        With the Gaussian family, the column of each row's known standard error. Without it, one standard
        deviation of the errors is estimated.
    quantile
        With τ between 0 and 1, each row gets an error of its own, and the formula models the τ-quantile of risk.
    errors
        The form of those errors: ``"laplace"``, or ``"flexible"``, whose shape is learnt from the data.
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
    diseases
        For a formula with ``across=`` and a table with a column of counts for each disease: those columns, or a
        dict from each disease to its column. `expected`, `population`, `trials` and `se` may then be such dicts
        too, or the common part of names such as ``lung_expected`` and ``oral_expected``.
    where, join, wide, period, weeks, week_year, timezone, cumulative, blank, absent, sum_over, totals
        How to read a table as it was downloaded. The manual's page on downloads describes them.
    repeated_population, duplicates, drop_unmatched, dissolve, connect_islands, names
        How to treat repeated rows, and how to match the table to the map. The same page describes them.
    labels, units
        What reports and figures call the columns, as in ``{"aff": "outdoor work"}`` and ``{"aff": "%"}``.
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
        expected: Sizes | None = None,
        population: Sizes | Table | None = None,
        trials: Sizes | None = None,
        family: str = "poisson",
        quantile: float | None = None,
        priors: Mapping[str, Prior] | None = None,
        area: str | None = None,
        time: Names | None = None,
        suppressed: tuple[int, int] | None = None,
        *,
        errors: str = "laplace",
        se: Sizes | None = None,
        map: pd.DataFrame | None = None,
        map_id: str | None = None,
        strata: Names | None = None,
        rates: Rates | PathLike | None = None,
        where: Where | None = None,
        join: Table | Sequence[Table] | None = None,
        wide: bool = False,
        diseases: Names | Mapping[Any, str] | None = None,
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
        labels: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        on_read: OnRead | None = None,
    ) -> None:
        # `prepare` makes one column of each size, and of the periods.
        given: Any = (
            formula,
            expected,
            population,
            trials,
            family,
            area,
            time,
            suppressed,
            quantile,
            weeks,
            se,
            errors,
        )
        arguments = Arguments(*given)
        if isinstance(data, Prepared):
            prepared = replace(data, graph=cast(Graph | None, graph))
        else:
            prepared, arguments = prepare(arguments, data, Options.among(locals()))
        repairs: list[str] = []
        seen = observe(arguments, prepared.data, prepared.graph, repairs)
        if prepared.edition is not None:
            seen = replace(seen, setting=replace(seen.setting, edition=prepared.edition))
        reading = prepared.reading and with_covariate_cautions(prepared.reading, seen)
        if reading and (unused := len(prepared.data) - len(seen.source)):
            lacking = (
                f"{counted(unused, 'row')} without history for the lags, which the figures above include"
            )
            reading = replace(reading, left_out=(*(reading.left_out or ()), lacking))
        # The earlier note quotes a cell of the user's, and not a sum.
        if any(is_note_on_ranges(note) for note in prepared.notes):
            repairs[:] = [note for note in repairs if note in prepared.notes or not is_note_on_ranges(note)]
        earlier = [note for note in prepared.notes if note not in repairs]
        earlier += () if seen.setting.graph is None else seen.setting.graph.notes
        if on_read is not None and reading is not None:
            on_read(reading, tuple(dict.fromkeys([*earlier, *repairs])))
        parts = assemble(seen, priors, repairs)
        observed: dict[str, Any] = vars(seen) | {"formula": formula, "parsed": seen.formula}
        super().__init__(
            **observed,
            terms=parts.terms,
            all_hyperparameters=parts.hyperparameters,
            priors=parts.priors,
            reading=reading,
            notes=tuple(dict.fromkeys([*earlier, *repairs, *(reading.cautions if reading else ())])),
            term_cautions=parts.cautions,
        )
        if labels is not None or units is not None:
            self.set_labels(labels, units)
        self.term_cautions += (*cautions_on_error(self), *cautions_on_scales(self))
        self.notes += self.term_cautions
        announce_new(self.notes, data, graph, map)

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
        keep: int | None = None,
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
        keep
            Draws per chain to keep, however long the block sampler runs. It thins them, which bounds the fit's size.
        """
        with without_collection():
            from bayesmap.fitting.run import fit

        return fit(self, method, draws, chains, seed, progress, regions, halo, client, checkpoint, keep)

    def check_priors(self, draws: int = 1000, seed: int = 0) -> "PriorCheck":
        """Simulate from the priors: the relative risks that they allow, and whether data like these could arise."""
        from bayesmap.checks.prior_check import check_priors

        return check_priors(self, draws, seed)
