"""The methods of a `Fit` that give figures for groups of rows."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmap.arguments import check_choice
from bayesmap.data.frames import is_table
from bayesmap.errors import InputError
from bayesmap.intake.options import Names
from bayesmap.notes import announce
from bayesmap.results.prediction import Prediction
from bayesmap.results.protocol import AreaFit
from bayesmap.results.summaries import comparisons, pooled
from bayesmap.results.summaries.columns import Columns, Join
from bayesmap.results.summaries.groups import By, each_row
from bayesmap.results.summaries.labelled_draws import QUANTITIES, labelled_draws
from bayesmap.results.summaries.pools import Pool
from bayesmap.results.summaries.rows import Choice, Predicted, RowSet, fitted_rows, row_sets
from bayesmap.results.summaries.variance import variance_table
from bayesmap.results.summaries.weighing import Weighing, places_and_periods, pool_in, pools_of

if TYPE_CHECKING:
    import xarray


class SummaryMethods(AreaFit):
    """Each figure is worked out in every joint draw and then summarised. `aggregate` describes the arguments."""

    def aggregate(
        self,
        by: By = None,
        *,
        rows: Choice = None,
        threshold: float | None = None,
        level: float = 0.95,
        population: str | None = None,
        join: Join = None,
        combine: bool = False,
    ) -> pd.DataFrame:
        """The columns of `risk` for groups of rows, whose risks are pooled by their expected counts.

        ``predicted`` and its interval are the total count that the model would give the group, with its chance
        variation. ``observed`` is empty if one of the group's counts is suppressed or missing.

        Parameters
        ----------
        by
            Columns of the data or the map; a mapping from area to group, whose column is then ``group``; a table or
            file of ids and groups; or a list of these. Without it, all rows form one group.
        rows
            Only these rows: a dict such as ``{"year": [2019, 2020]}``, text such as ``"sex!=F"``, True or False for
            each row of `risk`, or a DataFrame of new rows as in `predict`.
        population
            A column of people, if the model has none. It gives rates, and weighs the rows of a continuous outcome
            or of a model of proportions.
        join
            A table, map or file by area, for the columns that the fit lacks.
        combine
            Pool the levels of ``across=``, such as the two sexes. By default each level has groups of its own. If
            the levels have the same population, as diseases do, it is counted once.
        """
        [pool] = pools_of(self._row_sets([rows], join), by, Weighing(population=population, combine=combine))
        return self._told(
            pooled.aggregate_table(pool, self.model.threshold(threshold), level, self.run.seed), pool, level
        )

    def standardised(
        self,
        strata: Names | None = None,
        standard: Any = None,
        by: By = None,
        *,
        rows: Choice = None,
        level: float = 0.95,
        population: str | None = None,
        join: Join = None,
        combine: bool = False,
    ) -> pd.DataFrame:
        """Directly standardised rates per 100,000 from a model by age, by default for each area and period.

        The columns are ``observed``, ``population``, the ``raw_rate`` straight from the counts, the posterior mean
        ``rate`` with ``rate_sd``, ``rate_lower``, ``rate_median`` and ``rate_upper``, and ``p_above_overall``, the
        probability that it is above the ``overall_rate`` of all the areas together.

        Parameters
        ----------
        strata
            The column of age bands, or several columns. It may be left out if only one holds age bands.
        standard
            ``"esp2013"``, ``"who"``, ``"us2000"``, a mapping from stratum to weight, or a table or file of the strata
            and then their weights.
        """
        if standard is None:
            raise InputError(
                "Name the standard population with standard=: 'esp2013', 'who', 'us2000' or a mapping."
            )
        by = places_and_periods(self.model, strata, standard) if by is None else by
        [pool] = pools_of(self._row_sets([rows], join), by, Weighing(strata, standard, population, combine))
        return self._told(pooled.standardised_table(pool, level), pool, level)

    def excess(
        self,
        rows: pd.DataFrame,
        by: By = None,
        *,
        level: float = 0.95,
        population: str | None = None,
        join: Join = None,
    ) -> pd.DataFrame:
        """The cases in `rows` that were held out of the fit, less those that the model predicts for them.

        The columns are ``observed``, ``predicted``, ``excess`` and ``excess_percent``, the last three with their
        ``_lower`` and ``_upper`` limits, and ``p_positive``. The limits include the chance variation of the counts.
        """
        if not is_table(rows):
            raise InputError("Give the rows that were held out as a DataFrame, with their observed counts.")
        [given] = self._row_sets([rows], join)
        [pool] = pools_of([pooled.with_observed(given)], by, Weighing(population=population))
        return self._told(pooled.excess_table(pool, level, self.run.seed), pool, level)

    def contrast(
        self,
        a: Choice,
        b: Choice,
        by: By = None,
        *,
        level: float = 0.95,
        strata: Names | None = None,
        standard: Any = None,
        population: str | None = None,
        join: Join = None,
    ) -> pd.DataFrame:
        """The pooled risk of the rows `a` against that of the rows `b`, or with a standard their standardised rates.

        Each is chosen as ``rows=`` is, so None is the data and a DataFrame may be the data with a covariate changed.
        The columns are the medians ``a`` and ``b``, their ``ratio`` and ``difference``, the ``rate_difference`` per
        100,000, the cases in `a` that are ``attributable`` to its risk not being that of `b`, the same in
        ``attributable_percent``, and ``p_positive``. Each figure is a median, with ``_lower`` and ``_upper`` limits.
        """
        first, second = pools_of(self._row_sets([a, b], join), by, Weighing(strata, standard, population))
        sides = [", ".join(each.rows.scope) for each in (first, second)]
        table = comparisons.contrast_table(first, second, level)
        return self._told(table, first, level, [" against ".join(sides)] * all(sides))

    def ranks(
        self,
        by: By = None,
        *,
        rows: Choice = None,
        top: float = 0.1,
        level: float = 0.95,
        strata: Names | None = None,
        standard: Any = None,
        population: str | None = None,
        join: Join = None,
    ) -> pd.DataFrame:
        """Each area's rank by risk, or by standardised rate, within its period and disease. Rank 1 is the highest.

        The columns are the median ``rank``, ``rank_lower``, ``rank_upper``, the probabilities ``p_top`` and
        ``p_bottom`` of being in the highest and the lowest share `top`, ``n_ranked``, and the ``median`` risk or rate.
        """
        by = (places_and_periods(self.model, strata, standard) or None) if by is None else by
        pool = self._pool(rows, by, Weighing(strata, standard, population), join)
        return self._told(comparisons.rank_table(pool, top, level, self.run.seed), pool, level)

    def variance_shares(
        self, *, rows: Choice = None, level: float = 0.95, split: bool = False
    ) -> pd.DataFrame:
        """Each covariate's and term's share of the variance of the log risk over the data's rows.

        ``mean``, ``sd``, ``lower``, ``median`` and ``upper`` describe a term's variance as a share of the sum of all
        their variances. ``with_overlap`` also counts its covariance with the others, and ``spread`` is its standard
        deviation over the rows. With `split`, the two parts of a term such as BYM2 have a row each.
        """
        if is_table(rows):
            raise InputError(
                "The variance is that of fitted rows. Choose them with a dict such as {'year': 2020}."
            )
        chosen = fitted_rows(self.posterior, rows, Columns(self.model))
        announce(chosen.notes)
        return self.labelled(self._variance_table(chosen.places[chosen.has_data], split, level))

    def draws(
        self,
        of: str = "risk",
        rows: Choice = None,
        by: By = None,
        *,
        strata: Names | None = None,
        standard: Any = None,
        population: str | None = None,
        join: Join = None,
    ) -> "xarray.DataArray":
        """The joint draws for each of the `rows`, or for their groups, by chain, draw and label.

        `of` is the relative ``"risk"``, the ``"rate"`` per 100,000, the mean number of ``"cases"``, or a simulated
        ``"count"``. The attribute ``status`` says whether the fit is exact and has converged.
        """
        check_choice(of, QUANTITIES, "kind of draws")
        by = places_and_periods(self.model, strata, standard) if by is None and standard is not None else by
        pool = self._pool(rows, by, Weighing(strata, standard, population), join)
        draws = labelled_draws(pool, of, self.run.seed)
        announce(pool.rows.notes)
        return draws.assign_attrs(status=self.diagnose().status)

    def _pool(self, rows: Choice, by: By, weighing: Weighing, join: Join) -> Pool:
        """Without `by`, each row is a group of its own."""
        sets = self._row_sets([rows], join)
        return (
            pool_in(sets[0], each_row(sets[0]), weighing) if by is None else pools_of(sets, by, weighing)[0]
        )

    def _row_sets(self, choices: Sequence[Choice], join: Join) -> list[RowSet]:
        def predict(data: pd.DataFrame) -> Predicted:
            return Predicted(self.posterior, data, self._predictions(data))

        return row_sets(self.posterior, choices, Columns(self.model, join), predict)

    def _predictions(self, data: pd.DataFrame) -> list[tuple[Prediction, np.ndarray]]:
        """The predictions that cover new rows, each with the positions of its own."""
        return [(Prediction(self.posterior, data, self.run.seed), np.arange(len(data)))]

    def _variance_table(self, rows: np.ndarray, split: bool, level: float) -> pd.DataFrame:
        return variance_table(self.posterior, rows, split, level)

    def _told(
        self, table: pd.DataFrame, pool: Pool, level: float, scope: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """The table's attributes keep what its figures need to say of it."""
        announce(pool.rows.notes)
        table.attrs = {"level": float(level), "rows": list(pool.rows.scope if scope is None else scope)}
        return self.labelled(table)
