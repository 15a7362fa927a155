"""Whether a fit has converged, by a stated rule, and what to do if not."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from html import escape

import numpy as np
import pandas as pd

from bayesmap.errors import counted, listing
from bayesmap.results.posterior import Posterior
from bayesmap.results.rhat_ess import ESS_BULK, R_HAT, mixing, mixing_and_order
from bayesmap.results.tables import summarise_ordered_rows

R_HAT_LIMIT, R_HAT_BY_CHANCE, LEAST_ESS, SHARE_BY_CHANCE = 1.01, 1.05, 400, 0.001
_MANY_SAMPLES = 20_000_000

RULE = (
    f"A fit has converged when every coefficient and hyperparameter has R-hat under {R_HAT_LIMIT} and bulk and tail "
    f"effective sample sizes over {LEAST_ESS}, and so has every log risk, except that one log risk in a thousand may "
    f"have an R-hat of up to {R_HAT_BY_CHANCE}, as happens by chance. "
    "With NUTS, at most one draw in a thousand may diverge."
)
_LAPLACE = (
    "Approximate: this is a Laplace fit, for exploring. Its intervals and probabilities can be off, most of all "
    "where counts are small. Fit with method='block' before you publish."
)


@dataclass(frozen=True, eq=False)
class Mixing:
    """R-hat, bulk ESS and tail ESS, in the columns of each array."""

    names: list[str]
    parameters: np.ndarray
    risks: np.ndarray
    divergent: float = 0.0  #: the share of draws
    #: The figures of the default risk table, where many samples make it worth sharing their sort.
    figures: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        posterior: Posterior,
        with_risks: bool = True,
        rows: np.ndarray | None = None,
        report: Callable[[int], None] = lambda rows: None,
    ) -> "Mixing":
        model, chains, named = posterior.model, posterior.shape[0], posterior.parameters
        shares = with_risks and rows is None and model.n_rows * posterior.n_samples > _MANY_SAMPLES

        def measure(chunk: np.ndarray) -> np.ndarray:
            report(len(chunk))
            found, ordered = mixing_and_order(log_risks := posterior.log_risk(chunk), chains)
            if not shares:
                return found
            ordered = np.sort(log_risks, axis=1) if ordered is None else ordered
            return np.hstack([found, summarise_ordered_rows(model, ordered, model.threshold(None), 0.95)])

        parameters = mixing(np.array(list(named.values())).reshape(len(named), posterior.n_samples), chains)
        risks, figures = np.hsplit(posterior.by_chunk(measure, rows) if with_risks else np.empty((0, 3)), [3])
        divergent = float(np.mean(posterior.draws.statistics.get("diverging", 0)))
        return cls(list(named), parameters, risks, divergent, figures if shares else None)

    @property
    def least_ess(self) -> float:
        return float(
            np.nan_to_num(np.vstack([self.parameters, self.risks])[:, ESS_BULK:]).min(initial=np.inf)
        )

    @property
    def diverged(self) -> bool:
        return self.divergent > SHARE_BY_CHANCE

    def is_enough(self, chains: int) -> bool:
        """Whether more draws are needless. One chain has no R-hat, however long it runs."""
        return self.least_ess > LEAST_ESS if chains == 1 else not self.faults()

    def faults(self) -> list[str]:
        """A phrase for each part of the rule that is not met."""
        found = []
        r_hat, ess = self.parameters[:, R_HAT], self.parameters[:, ESS_BULK:].min(axis=1)
        risk_r_hat, risk_ess = self.risks[:, R_HAT], self.risks[:, ESS_BULK:].min(axis=1)
        if np.isnan(r_hat).all() and np.isnan(risk_r_hat).all() and len(r_hat) + len(risk_r_hat):
            found.append("R-hat cannot be computed without two chains that move, of at least four draws each")
        else:
            worst = [
                f"{self.names[place]} ({r_hat[place]:.3f})"
                for place in np.flatnonzero(~(r_hat < R_HAT_LIMIT))
            ]
            high = int((~(risk_r_hat < R_HAT_LIMIT)).sum())
            if high > SHARE_BY_CHANCE * len(risk_r_hat) or not (risk_r_hat < R_HAT_BY_CHANCE).all():
                worst.append(f"{counted(high, 'log risk')} (up to {risk_r_hat.max():.3f})")
            found += [f"the chains disagree, with R-hat too high for {listing(worst)}"] * bool(worst)
        few = [f"{self.names[place]} ({ess[place]:.0f})" for place in np.flatnonzero(ess <= LEAST_ESS)]
        if (risk_ess <= LEAST_ESS).any():
            few.append(
                f"{counted(int((risk_ess <= LEAST_ESS).sum()), 'log risk')} (down to {risk_ess.min():.0f})"
            )
        found += [f"the effective sample size is not over {LEAST_ESS} for {listing(few)}"] * bool(few)
        return found + [f"{self.divergent:.1%} of the draws diverged"] * self.diverged


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """The verdict on a fit. It is true when the fit has converged."""

    converged: bool
    approximate: bool
    verdict: str
    _make_table: Callable[[], pd.DataFrame]
    rule: str = RULE
    iterative: bool = True  #: false for a method that has nothing to converge

    @property
    def status(self) -> str:
        """ "converged", "approximate" or "not converged"."""
        unfinished = not self.converged and self.iterative
        return "not converged" if unfinished else "approximate" if self.approximate else "converged"

    @cached_property
    def table(self) -> pd.DataFrame:
        """ArviZ's R-hat and effective sample sizes for each parameter, and the worst among the log risks."""
        return self._make_table()

    def __bool__(self) -> bool:
        return self.converged

    def __repr__(self) -> str:
        return self.verdict

    def _repr_html_(self) -> str:
        table = (
            self.table.round({"r_hat": 3, "ess_bulk": 0, "ess_tail": 0}).to_html() if len(self.table) else ""
        )
        return f"<p><b>{escape(self.verdict)}</b></p>{table}"


def approximate_diagnosis() -> Diagnosis:
    """A Laplace fit has no chains, so it never counts as converged."""
    return Diagnosis(False, True, _LAPLACE, lambda: _by_arviz({}), iterative=False)


def diagnose(
    posterior: Posterior, measured: Mixing, method: str, capped: bool, continuous: bool = False
) -> Diagnosis:
    chains, draws = posterior.shape
    if faults := measured.faults():
        verdict = (
            f"Not converged: {'; '.join(faults)}. Do not rely on these results. "
            f"{_cure(measured, chains, method, capped)}"
        )
    else:
        r_hat = np.vstack([measured.parameters, measured.risks])[:, R_HAT].max()
        verdict = (
            f"Converged: the {chains} chains of {draws:,} draws agree. The largest R-hat is {r_hat:.3f} and the "
            f"smallest effective sample size is {measured.least_ess:,.0f}."
        )
        if high := int((measured.risks[:, R_HAT] >= R_HAT_LIMIT).sum()):
            verdict += (
                f" R-hat reaches {R_HAT_LIMIT} for {high:,} of {len(measured.risks):,} log risks, "
                "as it may by chance."
            )

    def table() -> pd.DataFrame:
        figures = np.nan_to_num(measured.risks)
        worst = np.unique([figures[:, R_HAT].argmax(), *figures[:, ESS_BULK:].argmin(axis=0)])
        risks = _by_arviz(dict(enumerate(posterior.log_risk(worst).reshape(-1, chains, draws))))
        result = _by_arviz(posterior.parameters)
        result.loc["log_risk (worst)"] = [risks["r_hat"].max(), *risks[["ess_bulk", "ess_tail"]].min()]
        return result

    subject = "fitted value" if continuous else "log risk"
    verdict, rule = (text.replace("log risk", subject) for text in (verdict, RULE))
    return Diagnosis(not faults, False, verdict, table, rule)


def _cure(measured: Mixing, chains: int, method: str, capped: bool) -> str:
    if chains == 1:
        return "Fit again with four chains."
    if method == "pymc":
        return "Sample again with more draws or, if some diverged, with a higher target_accept."
    if not capped and not measured.diverged:
        return "Fit again without draws= (--draws), and it will go on until it has converged."
    more = "It reached the cap on draws. Ask for more with draws=, or"
    other = "Try method='block', or" if method == "nuts" else more
    return f"{other} give those parameters firmer priors, or drop a term that competes with another."


def _by_arviz(named: dict) -> pd.DataFrame:
    table = pd.DataFrame(np.nan, index=list(named), columns=["r_hat", "ess_bulk", "ess_tail"])
    if not named or (values := np.array(list(named.values()))).shape[2] < 4:
        return table
    from arviz_stats.base import array_stats

    with np.errstate(invalid="ignore", divide="ignore"):  # A chain that never moved has no variance.
        table["r_hat"] = array_stats.rhat(values) if values.shape[1] > 1 else np.nan
        table["ess_bulk"] = array_stats.ess(values, method="bulk")
        table["ess_tail"] = array_stats.ess(values, method="tail", prob=(0.05, 0.95))
    return table
