"""A model in equations, for the terminal, the notebook and the report."""

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from bayesmap.errors import counted
from bayesmap.terms.coefficients import INTERCEPT
from bayesmap.terms.description import Equation, stem_of
from bayesmap.terms.priors import LKJ, Fixed

if TYPE_CHECKING:
    from bayesmap.spec.specification import Specification


@dataclass(frozen=True)
class Description:
    """Plain text throughout."""

    heading: str
    equations: list[Equation]
    priors: list[Equation]
    remarks: list[str]
    meanings: dict[str, str]  #: of each hyperparameter

    def text(self) -> str:
        width = max(len(left) for left, _, _ in self.equations + self.priors)
        lines = [self.heading]
        for title, equations in (("Model", self.equations), ("Priors", self.priors)):
            lines += ["", title]
            lines += (f"  {left:>{width}} {relation} {right}" for left, relation, right in equations)
        return "\n".join(lines + [""] * bool(self.remarks) + self.remarks)

    def html(self) -> str:
        cells = ""
        for title, equations in (("Model", self.equations), ("Priors", self.priors)):
            cells += f'<tr><th colspan="3" style="text-align:left">{title}</th></tr>'
            for left, relation, right in equations:
                cells += f'<tr><td style="text-align:right">{escape(left)}</td><td>{relation}</td>'
                cells += f'<td style="text-align:left">{escape(right)}</td></tr>'
        remarks = "".join(f"<p>{escape(remark)}</p>" for remark in self.remarks)
        return f'<div class="tex2jax_ignore"><p><b>{escape(self.heading)}</b></p><table>{cells}</table>{remarks}</div>'


def _link_equations(model: "Specification", predictor: str) -> list[Equation]:
    """One that holds the overall rate is repeated for each disease."""
    overall, population = model.outcome.overall, model.arguments.population
    if not isinstance(overall, np.ndarray):
        return model.family.link_equations(predictor, overall, population)
    assert model.diseases is not None
    versions = [
        model.family.link_equations(predictor, overall[row], population) for row in model.diseases.first_rows
    ]
    equations: list[Equation] = []
    for alike in zip(*versions, strict=True):
        pairs = zip(alike, model.diseases.levels, strict=True)
        own = [(f"{left}[{level}]", sign, right) for (left, sign, right), level in pairs]
        equations += own if len(set(alike)) > 1 else alike[:1]
    return equations


def describe(model: "Specification") -> Description:
    coefficients, outcome = model.coefficients, model.outcome
    level = INTERCEPT if model.across is None else f"{INTERCEPT}[{model.across}]"
    summands = [level] * coefficients.intercept + [f"β[{name}] × {name}" for name in coefficients.names]
    predictor = " + ".join(summands + [term.name for term in model.terms])
    law, parameter = model.family.law, model.family.parameter
    if parameter is not None and model.across is not None:
        law = law.replace(parameter.name, f"{parameter.name}[{model.across}]")
    equations = [(model.response, "~", law)]
    equations += _link_equations(model, predictor)
    # The copies that across= makes have their equations in common.
    equations += [each for own in dict.fromkeys(term.equations for term in model.terms) for each in own]

    priors = []
    for title, (name, *others) in model.prior_groups.items():
        prior, shown = model.priors[name], f"β[{name}]" if name in coefficients.names else title
        if isinstance(prior, LKJ):
            shown = stem_of(name)
        elif others:
            shown = f"{title}[{model.across}]"
        where = " at the covariates' means" if name in coefficients.intercepts and coefficients.names else ""
        priors.append(
            (shown, "=", f"{prior.value:g}") if isinstance(prior, Fixed) else (shown, "~", f"{prior}{where}")
        )

    remarks = [*coefficients.remarks, *(remark for term in model.terms for remark in term.remarks)]
    if outcome.counts.censored.any():
        remarks.append("A suppressed count enters as the probability of its whole range.")
    remarks += model.family.remarks
    if model.family.continuous:
        remarks.append(
            f"The default priors are scaled to the outcome's mean, {outcome.origin:.6g}, and its spread, "
            f"{outcome.unit:.4g}."
        )
    size = counted(model.n_data_rows, "row")
    if model.graph is not None:
        size += f", {counted(model.graph.n_areas, 'area')}"
    meanings = {each.name: each.meaning for each in model.hyperparameters}
    heading = f"{model.formula}  ({model.family.name}; {size})"
    return Description(heading, equations, priors, list(dict.fromkeys(remarks)), meanings)
