"""What the priors say, in relative risks, before the counts are seen."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.arguments import whole_number
from bayesmap.checks.plots import plot_priors
from bayesmap.checks.prior_draws import prior_batches
from bayesmap.checks.result import Verdict
from bayesmap.errors import listing
from bayesmap.spec.specification import Specification

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Batches = Iterator[tuple[dict[str, np.ndarray], np.ndarray, dict[str, np.ndarray]]]

OVERALL = "overall risk"
#: A prior is called vague if it gives a fair chance to a relative risk beyond this, or below its reciprocal.
VAGUE = 100.0
#: The data conflict with the priors if fewer than this share of the simulated data sets are as far out.
CONFLICT = 0.005
_BATCH_VALUES, _ROWS_SHOWN, _LOG_LIMIT = 1_000_000, 200, 300.0


@dataclass(frozen=True, eq=False, repr=False)
class PriorCheck(Verdict):
    """What the priors imply. It is true when they allow data like those observed.

    Attributes
    ----------
    table
        The ``median`` and the 95% range of the overall risk, of the relative risk that each part of the model
        gives a row, and of three summaries of simulated counts, beside those ``observed``.
    risks
        Simulated relative risks against the overall level, as (draw, row), for up to 200 rows.
        For a continuous outcome, these and the parts are differences.
    """

    passed: bool
    verdict: str
    table: pd.DataFrame
    risks: np.ndarray
    model: Specification

    def __bool__(self) -> bool:
        return self.passed

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The range of relative risks that each part of the model allows."""
        return plot_priors(self, ax)


def check_priors(model: Specification, draws: int, seed: int) -> PriorCheck:
    draws, seed = whole_number(draws, "draws=", 200), whole_number(seed, "seed=", 0)
    limits.check("SIMULATIONS", draws, "The number of draws from the prior", "Ask for fewer")
    rng, rows = np.random.default_rng(seed), np.arange(model.n_data_rows)
    shown, counted = rng.permutation(rows)[:_ROWS_SHOWN], np.flatnonzero(model.outcome.informative)
    step = max(_BATCH_VALUES // model.n_rows, 1)
    sizes = [min(step, draws - start) for start in range(0, draws, step)]
    logs: dict[str, list[np.ndarray]] = {}
    summaries, family = [], model.family
    for parts, predictor, values in _simulated(model, rng, sizes, rows):
        overall = predictor.mean(axis=0)
        found = {OVERALL: overall, **{name: part[shown] for name, part in parts.items()}}
        for name, part in (found | {"all parts": predictor[shown] - overall}).items():
            logs.setdefault(name, []).append(part)
        if len(counted):
            exposure, bounded = model.outcome.exposure[counted, None], family.bounded(predictor[counted], 30)
            own = model.values_for(values, model.diseases_at(counted))
            summaries.append(_summaries(model, counted, model.family.draw(rng, exposure, bounded, own)))
    joined = {name: family.bounded(np.concatenate(each, axis=-1), _LOG_LIMIT) for name, each in logs.items()}
    kind = "difference" if family.continuous else "odds ratio" if family.logit else "relative risk"
    table = pd.DataFrame(
        {name: family.shown(_range(each)) for name, each in joined.items()},
        index=["lower", "median", "upper"],
    ).T.assign(observed=np.nan, unit=kind)
    table.loc[OVERALL, "unit"] = "odds" if model.family.logit else kind
    if family.continuous:
        table.loc[OVERALL, "unit"] = "value"
        table = table.rename(index={OVERALL: "overall level"})
    vague = [
        name
        for name in table.index[:-1]
        if not family.continuous and max(table.at[name, "upper"], 1 / table.at[name, "lower"]) > VAGUE
    ]
    conflicts = []
    if summaries:
        counts = model.outcome.counts
        ends = _summaries(model, counted, np.column_stack([counts.low, counts.high])[counted])
        for name, (one, other) in ends.items():
            simulated = np.concatenate([each[name] for each in summaries])
            table.loc[name] = [*_range(simulated), one if one == other else np.nan, ""]
            low, high = min(one, other), max(one, other)
            # Only a total is sure to lie between those of the suppressed ranges' two ends.
            if (one == other or name == "cases") and min(
                (simulated <= high).mean(), (simulated >= low).mean()
            ) < CONFLICT:
                conflicts.append(name)
    verdict = _verdict(table, kind, vague, conflicts, bool(summaries))
    return PriorCheck(
        not conflicts, verdict, table.rename_axis("quantity"), family.shown(joined["all parts"]).T, model
    )


def _simulated(model: Specification, rng: np.random.Generator, sizes: list[int], rows: np.ndarray) -> Batches:
    """Each part of the predictor and the whole of it, as (row, draw), and the hyperparameters."""
    for prior in prior_batches(model, rng, sizes):
        parts = {term.name: prior.applied(term.design[rows], term.blocks) for term in model.terms}
        fixed = prior.fixed_part(model.coefficients.centred_design(rows))
        covariates = {"covariates": fixed - fixed.mean(axis=0)} if model.coefficients.names else {}
        yield covariates | parts, sum(parts.values(), fixed), prior.values


def _range(values: np.ndarray) -> np.ndarray:
    return np.quantile(values, [0.025, 0.5, 0.975])


def _summaries(model: Specification, rows: np.ndarray, counts: np.ndarray) -> dict[str, np.ndarray]:
    """Of each column of counts."""
    if model.family.continuous:
        return {"mean of the values": counts.mean(axis=0), "sd of the values": counts.std(axis=0)}
    found = {"cases": counts.sum(axis=0, dtype=float)}
    if model.family.binary:
        return found
    exposure = model.outcome.exposure[rows, None]
    ratios = np.log((counts + 0.5) / (exposure * found["cases"] / exposure.sum() + 0.5))
    return found | {
        "share of zeros": (counts == 0).mean(axis=0),
        "sd of the log raw ratios": ratios.std(axis=0),
    }


def _verdict(table: pd.DataFrame, kind: str, vague: list[str], conflicts: list[str], has_counts: bool) -> str:
    if conflicts:
        lines = [
            f"The priors hardly allow data like these, as to the {listing(conflicts)}. Widen them, "
            f"add a term, or check the {'units' if kind == 'difference' else 'expected counts'}."
        ]
    else:
        no_counts = "There are no counts to set against the priors."
        lines = ["The priors allow data like these." if has_counts else no_counts]
    lower, upper = table.loc["all parts", ["lower", "upper"]]
    lines.append(
        f"Against the overall level, they put a row's {kind} between {lower:.{2 + (lower < 0)}g} and {upper:.3g} (95%)."
    )
    if vague:
        lines.append(
            f"They are vague about {listing(vague)}, allowing a factor of over {VAGUE:g}. That is "
            "harmless if the data are informative: fit.sensitivity() tells."
        )
    return "\n".join(lines)
