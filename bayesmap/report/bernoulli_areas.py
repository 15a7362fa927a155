"""A Bernoulli model's people, summed up by area: a map can show only one value for each."""

import numpy as np
import pandas as pd

from bayesmap.results import tables
from bayesmap.results.protocol import AreaFit


def risk_by_area(fit: AreaFit, threshold: float) -> pd.DataFrame:
    """`Fit.risk` for the mean risk of each area's people, indexed by the first of their rows.

    The observed and expected cases are those of the people whose outcome is known.
    """
    model, posterior, outcome = fit.model, fit.posterior, fit.model.outcome
    threshold, keys = tables.check_threshold(threshold), model.row_keys.reset_index(drop=True)
    groups = keys.groupby(model.key_columns, sort=False, dropna=False, observed=True).ngroup()
    members = sorted(groups.groupby(groups).indices.values(), key=min)
    figures = []
    for rows in members:
        total = sum(np.exp(posterior.log_risk(chunk)).sum(axis=0) for chunk in posterior.chunks(rows))
        figures.append(tables.summarise_risks(np.log(total / len(rows))[None], threshold, 0.95)[0])

    table = keys.iloc[[rows[0] for rows in members]].copy()
    known = [rows[outcome.counts.exact[rows]] for rows in members]
    for column, values in ("observed", outcome.counts.low), ("expected", outcome.expected):
        table[column] = [values[rows].sum() if len(rows) else np.nan for rows in known]
    table["smr"] = table["observed"] / table["expected"]
    table[[*tables.STATISTICS, "p_exceed"]] = figures
    tables.add_rates(table, model, None)
    return table
