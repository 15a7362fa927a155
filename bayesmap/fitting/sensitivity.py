"""Whether the list of rows with a raised risk depends on the priors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmap.checks.result import Verdict, status_remark
from bayesmap.errors import InputError, counted, listing, quoted
from bayesmap.results.rhat_ess import ESS_BULK
from bayesmap.spec.assembly import resolve_priors
from bayesmap.spec.specification import Specification
from bayesmap.terms import priors as p

if TYPE_CHECKING:
    from bayesmap.fitting.fit import Fit
    from bayesmap.fitting.model import Model

#: By default, the scale of every prior is divided and multiplied by this.
FACTOR = 3.0
#: A row has changed sides only if its probability moved by this much, and by three Monte Carlo errors.
LEAST_MOVE = 0.02
_OWN = "as fitted"


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Verdict):
    """How the flagged rows change with the priors. It is true when the list is ``stable``.

    Attributes
    ----------
    table
        For each set of priors: the number ``flagged``, how many are ``added`` and ``dropped``, how many of
        those moved ``clearly``, and the ``largest_change`` in any row's probability.
    rows
        The rows that change sides under any of them, with their probability under each.
    priors
        What each set changed, by posterior name.
    """

    stable: bool
    verdict: str
    table: pd.DataFrame
    rows: pd.DataFrame
    priors: dict[str, dict[str, p.Prior]]

    def __bool__(self) -> bool:
        return self.stable


def sensitivity(
    fit: "Fit", threshold: float, probability: float, priors: Mapping[str, Mapping[str, p.Prior]] | None
) -> Sensitivity:
    if isinstance(probability, bool) or not isinstance(probability, Real) or not 0 < probability < 1:
        raise InputError(f"probability= lies between 0 and 1, such as 0.95, not {quoted(probability)}.")
    if priors is not None and not (
        isinstance(priors, Mapping) and priors and all(isinstance(each, Mapping) for each in priors.values())
    ):
        raise InputError(
            "Give priors= as named sets, such as {'flat': {'Intercept': bayesmap.priors.Normal(0, 100)}}."
        )
    asked = alternatives(fit.model) if priors is None else priors
    sets = {str(name): dict(each) for name, each in asked.items()}
    if not sets:
        raise InputError("The model has no prior that can be rescaled. Give the ones to try as priors=.")
    if clash := {_OWN, "clearly", *fit.model.key_columns}.intersection(sets):
        raise InputError(
            f"{quoted(min(clash))} is a column of the result. Give that set of priors another name."
        )
    models = {name: _with_priors(fit.model, changes) for name, changes in sets.items()}
    own, own_variance = _exceedance(fit, threshold)
    flagged, clear, changed = own >= probability, np.zeros(len(own), bool), np.zeros(len(own), bool)
    chances, statuses = {_OWN: own}, [fit.diagnose().status]
    summary = {_OWN: (int(flagged.sum()), 0, 0, 0, 0.0)}
    for name, model in models.items():
        run = fit.run
        other = model.fit(
            run.method, None if run.automatic else run.draws, run.chains, run.seed, progress=False
        )
        chances[name], variance = _exceedance(other, threshold)
        now, move = chances[name] >= probability, abs(chances[name] - own)
        clearly = (now != flagged) & (move > np.maximum(LEAST_MOVE, 3 * np.sqrt(variance + own_variance)))
        summary[name] = now.sum(), (now & ~flagged).sum(), (flagged & ~now).sum(), clearly.sum(), move.max()
        clear, changed = clear | clearly, changed | (now != flagged)
        statuses.append(other.diagnose().status)
    table = pd.DataFrame.from_dict(
        summary, "index", columns=["flagged", "added", "dropped", "clearly", "largest_change"]
    ).rename_axis("priors")
    if set(statuses) != {"converged"}:
        table["status"] = statuses
    rows = fit.model.row_keys.assign(**chances, clearly=clear)[changed]
    subject = "value" if fit.model.family.continuous else "risk"
    lines = _verdict(fit.model, table, clear, changed, f"P({subject} > {threshold:g}) ≥ {probability:g}")
    lines += status_remark("not converged" if "not converged" in statuses else statuses[0])
    return Sensitivity(not clear.any(), "\n".join(lines), table, fit.labelled(rows), sets)


def alternatives(model: Specification) -> dict[str, dict[str, p.Prior]]:
    """Every scale smaller and larger, every share, such as BYM2's mixing, down and up, and correlations weaker."""
    powers = {each.name: each.power for each in model.all_hyperparameters}
    sets = {
        title: {
            name: scaled
            for name, prior in model.priors.items()
            if (scaled := _scaled(name, prior, factor ** powers.get(name, 1)))
        }
        for title, factor in (("tighter", 1 / FACTOR), ("wider", FACTOR))
    }
    shares = {name: prior for name, prior in model.priors.items() if isinstance(prior, p.Beta | p.PCMixing)}
    for title, down in (("lower shares", True), ("higher shares", False)):
        sets[title] = {name: _pulled(prior, down) for name, prior in shares.items()}
    matrices = {name: prior for name, prior in model.priors.items() if isinstance(prior, p.LKJ)}
    sets["weaker correlations"] = {name: p.LKJ(FACTOR * prior.eta) for name, prior in matrices.items()}
    return {title: changes for title, changes in sets.items() if changes}


def _pulled(prior: p.Beta | p.PCMixing, down: bool) -> p.Prior:
    if isinstance(prior, p.Beta):
        return replace(prior, beta=prior.beta + 2) if down else replace(prior, alpha=prior.alpha + 2)
    # From Beta(1, 1) to Beta(1, 3), the odds of a share under a half also grow sevenfold.
    odds = prior.probability / (1 - prior.probability) * (7 if down else 1 / 7)
    return replace(prior, probability=odds / (1 + odds))


def _scaled(name: str, prior: Any, factor: float) -> p.Prior | None:
    if isinstance(prior, p.Normal):  # Its centre stays where it is.
        return replace(prior, sigma=prior.sigma * factor)
    if isinstance(prior, p.Fixed) or (
        isinstance(prior, p.Uniform) and "sigma" not in name and "loading" not in name
    ):
        return None
    return None if (scaled := p.multiplied(prior, factor)) is prior else scaled


def _with_priors(model: "Model", changes: Mapping[str, p.Prior]) -> "Model":
    priors = resolve_priors(model.coefficients, model.all_hyperparameters, {**model.priors, **changes})
    return model.replaced(priors=priors)


def _exceedance(fit: "Fit", threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """Each row's probability, and its Monte Carlo variance."""
    chances, total = fit.exceedance(threshold).to_numpy(), fit.run.chains * fit.run.draws
    effective = (
        total if fit.run.method == "laplace" else np.nan_to_num(np.median(fit.mixing.risks[:, ESS_BULK]))
    )
    return chances, chances * (1 - chances) / np.clip(effective, 1, total)


def _verdict(
    model: Specification, table: pd.DataFrame, clear: np.ndarray, changed: np.ndarray, rule: str
) -> list[str]:
    subject = f"The list of {counted(int(table.at[_OWN, 'flagged']), 'row')} with {rule}"
    borderline = int((changed & ~clear).sum())
    if clear.any():
        every, culprits = model.row_names, listing(map(quoted, table.index[table["clearly"] > 0]))
        names = listing(dict.fromkeys(every[row] for row in np.flatnonzero(clear)))
        lines = [
            f"{subject} depends on the priors: under {culprits} it "
            f"gains or loses {counted(int(clear.sum()), 'row')} ({names}).",
            "Report those as uncertain, or choose the prior from what is known of this disease.",
        ]
    else:
        lines = [f"{subject} does not depend on the priors that were tried."]
    edge = f"A small move takes {counted(borderline, 'row')} on the borderline across it; see rows."
    return lines + [edge] * bool(borderline)
