"""The model of each area's usual level, season and trend."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmap.data.counts import Counts
from bayesmap.errors import DataWarning
from bayesmap.fitting.model import Model
from bayesmap.intake.steps import Prepared
from bayesmap.results.posterior import Posterior
from bayesmap.surveillance.panel import Panel
from bayesmap.terms.priors import PC, Fixed, Normal, Prior

YEARS_FOR_SEASON, YEARS_FOR_TREND = 2, 3
#: The prior sds of the first harmonics' coefficients, and of the trend in a year, on the log scale.
_HARMONICS, _TREND = (1.5, 0.4, 0.15), 0.1
_DRAWS = 200


@dataclass(frozen=True)
class Shape:
    """What the usual count may depend on, beside the area."""

    season: bool
    trend: bool
    weekday: bool

    @classmethod
    def for_history(cls, panel: Panel, n_periods: int) -> "Shape":
        # Two years of data count as two, though the latest periods are held back from them.
        years, calendar = n_periods / panel.year_length + 0.1, panel.calendar
        return cls(
            season=years >= YEARS_FOR_SEASON and panel.year_length > 2,
            trend=years >= YEARS_FOR_TREND,
            weekday=(calendar.unit, calendar.stride) == ("day", 1) and n_periods >= 14,
        )


@dataclass(frozen=True, eq=False)
class Usual:
    """The mean count of each area in an ordinary year, as (period, area), and its uncertainty."""

    counts: np.ndarray
    #: Posterior draws of the latest period's log means, less their average, as (draw, area).
    errors: np.ndarray
    model: Model | None = None

    @property
    def error_parts(self) -> tuple[np.ndarray, np.ndarray]:
        """The part of `errors` that the whole map shares, and the rest."""
        shared = self.errors.mean(axis=1)
        return shared, self.errors - shared[:, None]


def baseline_model(panel: Panel, used: np.ndarray, sizes: np.ndarray, shape: Shape) -> Model:
    """A negative binomial model of the counts in the `used` cells. `sizes` may go on past the panel's end."""
    (n_periods, n_areas), year = sizes.shape, panel.year_length
    low, high = np.full((2, n_periods, n_areas), np.nan)
    low[: len(used)], high[: len(used)] = np.where(used, [panel.counts.low, panel.counts.high], np.nan)
    counts, steps = Counts(low.ravel(), high.ravel()), np.arange(n_periods)
    rate = max(np.nansum(low + high) / 2, 1) / max(sizes[~np.isnan(low)].sum(), 1e-9)

    covariates: dict[str, tuple[np.ndarray, float]] = {}
    if shape.trend:  # It stays level after the history ends, so it cannot run away.
        covariates["years"] = steps.clip(max=np.flatnonzero(used.any(axis=1))[-1]) / year, _TREND
    for order, spread in enumerate(_HARMONICS[: int(year // 3)] * shape.season, 1):
        turns = 2 * np.pi * order * steps / year
        covariates |= {f"cos{order}": (np.cos(turns), spread), f"sin{order}": (np.sin(turns), spread)}
    priors: dict[str, Prior] = {name: Normal(0, spread) for name, (_, spread) in covariates.items()}
    terms = [*covariates, "ar1(period)", *["seasonal(period, period=7)"] * shape.weekday]
    priors["Intercept"] = Normal(0, 3)
    if n_areas > 1:
        terms.append("bym2(id)")
        priors["bym2_id_sigma"] = PC(3, 0.05)  # Without a population, the areas' sizes are in this effect.
        for kind, options, wanted in (
            ("own_season", f", period={year:.6g}", shape.season),
            ("own_trend", "", shape.trend),
        ):
            if wanted:
                terms.append(f"{kind}(id{options})")
                priors[f"{kind}_id_mixing"] = Fixed(0.7)
    table = pd.DataFrame(
        {
            "id": np.tile(pd.Index(panel.graph.ids), n_periods),
            "period": (steps + 1).repeat(n_areas),
            "cases": counts.column,
            "expected": rate * sizes.ravel(),
            **{name: values.repeat(n_areas) for name, (values, _) in covariates.items()},
        }
    )
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return Model(
            f"cases ~ {' + '.join(terms)}",
            Prepared(table),
            panel.graph,
            expected="expected",
            family="negative_binomial",
            priors=priors,
            area="id",
        )


def fit_usual(model: Model, latest: int, search: bool = True) -> Usual:
    """Without a `search` for the hyperparameters it is rough, but enough to find past outbreaks."""
    from bayesmap.inference.laplace import at_mode

    assert model.graph is not None
    posterior, n_areas = Posterior(model, at_mode(model, _DRAWS, seed=0, search=search)), len(model.graph)
    lasting = [term for term in model.terms if term.name != "ar1_period"]
    passing = [block for term, block in model.blocks if term not in lasting]
    coefficients = posterior.fixed_part(np.eye(len(model.coefficient_priors))).mean(axis=1)
    logs = model.coefficients.centred_design(np.arange(model.n_rows)) @ coefficients
    for term in lasting:
        logs += term.design @ posterior.effect(term, np.arange(term.design.shape[1])).mean(axis=1)
    draws = posterior.predictor(latest * n_areas + np.arange(n_areas), without=passing).T
    counts = (model.outcome.expected * np.exp(logs)).reshape(-1, n_areas)
    return Usual(counts, draws - draws.mean(axis=0), model)
