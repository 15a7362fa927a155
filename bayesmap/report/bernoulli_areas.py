"""People, each with a yes or no or a measurement, summed up by area: a map can show only one value for each."""

import numpy as np
import pandas as pd

from bayesmap.results import tables
from bayesmap.results.protocol import AreaFit
from bayesmap.results.totals import mean_risks


def risk_by_area(fit: AreaFit, threshold: float) -> pd.DataFrame:
    """`Fit.risk` for the mean risk of each area's people, indexed by the first of their rows.

    The observed and expected cases are those of the people whose outcome is known.
    """
    model, posterior, outcome = fit.model, fit.posterior, fit.model.outcome
    threshold, keys = model.threshold(threshold), model.row_keys.reset_index(drop=True)
    groups = keys.groupby(model.key_columns, sort=False, dropna=False, observed=True).ngroup()
    members = sorted(groups.groupby(groups).indices.values(), key=min)
    figures = mean_risks(
        posterior,
        posterior.log_risk,
        np.arange(model.n_rows),
        pd.factorize(groups)[0],
        np.ones(model.n_rows),
        lambda risks: tables.summarise_against(risks, threshold, 0.95),
    )

    table = keys.iloc[[rows[0] for rows in members]].copy()
    known = [rows[outcome.counts.exact[rows]] for rows in members]
    for column, values in ("observed", outcome.counts.low), ("expected", outcome.expected):
        table[column] = [values[rows].sum() if len(rows) else np.nan for rows in known]
    table["smr"] = table["observed"] / table["expected"]
    if model.family.continuous:
        table["observed"], table["expected"] = table["smr"], outcome.origin
    table[[*tables.STATISTICS, "p_exceed"]] = figures
    tables.add_rates(table, model, None, model.overall_of(model.diseases_at(table.index.to_numpy())))
    return table
