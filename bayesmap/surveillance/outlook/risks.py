"""A forecast's paths as risks against a baseline, in the columns of `Fit.forecast`."""

import numpy as np
import pandas as pd

from bayesmap.fitting.model import Model
from bayesmap.results import quantiles, tables
from bayesmap.results.posterior import chunk_length
from bayesmap.spec.new_rows import exposure_at
from bayesmap.surveillance.outlook.forecasts import Forecast

_LEVEL = 0.95


def as_risks(forecast: Forecast, model: Model, rows: pd.DataFrame, threshold: float) -> pd.DataFrame:
    """`rows` are the `model`'s to come, each area's in their order, with their expected counts."""
    areas = pd.Index(forecast.panel.graph.ids).get_indexer(rows[model.area])
    periods, (expected, _, baseline_rate) = (
        rows.groupby(areas).cumcount().to_numpy(),
        exposure_at(model, rows),
    )

    def summarise(own: np.ndarray) -> np.ndarray:
        counts, means, trends = (
            each[:, periods[own], areas[own]].T for each in (forecast.draws, forecast.means, forecast.trends)
        )
        sizes = np.where(expected[own] > 0, expected[own], np.nan)[:, None]
        # Only the area's passing noise lies between a path's trend and its mean, so the quantile is that of the noise.
        noise = np.quantile(means / trends.clip(1e-300), model.quantile or 0.5, axis=1, keepdims=True)
        risks, levels = (
            tables.summarise_against(each / sizes, threshold, _LEVEL) for each in (means, trends * noise)
        )
        blank = np.where(np.isnan(risks[:, :1]), np.nan, 1)
        return np.hstack([risks * blank, tables.summarise_counts(counts, _LEVEL), levels[:, 2:] * blank])

    parts = np.array_split(np.arange(len(rows)), -(-len(rows) // chunk_length(len(forecast.draws))))
    risks, counts, levels = np.split(np.vstack([summarise(each) for each in parts]), [6, 9], axis=1)
    table = rows[[name for name in model.key_columns if name in rows]].assign(
        observed=np.nan, expected=expected, smr=np.nan
    )
    table[[*tables.STATISTICS, "p_exceed"]] = risks
    tables.add_rates(table, model, baseline_rate)
    table[tables.PREDICTED], table[quantiles.COLUMNS] = counts, levels
    return forecast.labelled(table)
