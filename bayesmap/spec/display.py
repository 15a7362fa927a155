"""A model in equations, for the terminal, the notebook and the report."""

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

from bayesmap.errors import counted
from bayesmap.terms.coefficients import INTERCEPT
from bayesmap.terms.description import Equation
from bayesmap.terms.priors import Fixed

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


def describe(model: "Specification") -> Description:
    coefficients, outcome = model.coefficients, model.outcome
    summands = [INTERCEPT] * coefficients.intercept + [f"β[{name}] × {name}" for name in coefficients.names]
    predictor = " + ".join(summands + [term.name for term in model.terms])
    equations = [(model.response, "~", model.family.law)]
    equations += model.family.link_equations(predictor, outcome.overall, model.arguments.population)
    # The copies that across= makes have their equations in common.
    equations += [each for own in dict.fromkeys(term.equations for term in model.terms) for each in own]

    priors = []
    for name, prior in model.priors.items():
        shown = f"β[{name}]" if name in coefficients.names else name
        where = " at the covariates' means" if name == INTERCEPT and coefficients.names else ""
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
