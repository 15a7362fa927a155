"""The outcome of the predictive checks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmap.checks import advice
from bayesmap.checks.criteria import Criterion
from bayesmap.checks.plots import plot_checks, plot_pit, plot_residuals, plot_rootogram
from bayesmap.checks.residuals import Residuals
from bayesmap.errors import listing
from bayesmap.report.measure import Measure, measure_of
from bayesmap.results.diseases.levels import Where
from bayesmap.results.printing import as_html, as_text
from bayesmap.results.protocol import Result
from bayesmap.spec.specification import Specification

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The most that the chance can be, over all checks together, of failing a true model.
LEVEL = 0.05
#: A row's prediction is doubtful if its weights leave less than this share of the samples.
_LEAST_EFFECTIVE, _MOST_DOUBTFUL = 0.1, 0.1
_FEWEST_ROWS = 20
#: A missing pattern, or an excess of zeros, also shows as spread, so their cures come first.
_LATER = {"zeros": 1, "dispersion": 2, "extremes": 3, "pit": 4}


class Verdict:
    """Prints as its verdict and its table."""

    verdict: str
    table: pd.DataFrame

    def __repr__(self) -> str:
        return as_text([self.verdict], self.table, _figure)

    def _repr_html_(self) -> str:
        return as_html(self.verdict.split("\n"), self.table, _figure)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"


def status_remark(status: str) -> list[str]:
    if status == "converged":
        return []
    return [f"The fit is {status}, so this verdict is uncertain too."]


@dataclass(frozen=True, eq=False, repr=False)
class Check(Verdict):
    """Whether the model predicts each count from the other rows. It is true when every check ``passed``.

    Attributes
    ----------
    verdict
        What failed and what to try, in plain words.
    table
        A row for each check: its ``observed`` statistic, the value ``expected`` under the model, the
        ``p_value`` and whether it ``passed``.
    residuals
        A row for each count: its leave-one-out ``predicted`` mean, ``pit``, and ``residual``, which is the
        PIT's normal score. It is indexed as `Fit.risk` is.
    """

    passed: bool
    verdict: str
    table: pd.DataFrame
    residuals: pd.DataFrame
    ranks: Residuals
    status: str
    model: Specification | None

    def __bool__(self) -> bool:
        return self.passed

    def plot(self) -> "Figure":
        """The rootogram, the PIT and, if there are polygons, the map of residuals, side by side."""
        return plot_checks(self)

    def plot_rootogram(self, ax: "Axes | None" = None) -> "Axes":
        """How often each count occurs, hanging from how often it is predicted. Bars should end at zero."""
        return plot_rootogram(self, ax)

    def plot_pit(self, ax: "Axes | None" = None) -> "Axes":
        """The histogram of the randomised PIT, which should be flat."""
        return plot_pit(self, ax)

    def plot_residuals(self, ax: "Axes | None" = None, where: Where = None) -> "Axes":
        """Map each area's residual, which should show no pattern. `where` picks a disease, by default the patchiest."""
        return plot_residuals(self, ax, where)


def judge(
    fit: Result,
    model: Specification | None,
    ranks: Residuals,
    criteria: Mapping[str, Criterion | None],
    keys: pd.DataFrame,
    name_of: Callable[[int], str],
) -> Check:
    """`keys` has a row for each residual, and `name_of` names one by its position."""
    measure = measure_of(model)
    made = {name: each for name, each in criteria.items() if each is not None}
    failed = {name: each for name, each in made.items() if each.p_value < LEVEL / len(made) and each.matters}
    columns = ["statistic", "observed", "expected", "p_value"]
    rows = [[*(getattr(each, key) for key in columns), name not in failed] for name, each in made.items()]
    table = pd.DataFrame(rows, pd.Index(list(made), name="check"), [*columns, "passed"])
    if failed:
        lines = [f"The model fails {len(failed)} of its {len(made)} checks: {listing(failed, most=9)}."]
    else:
        lines = [
            f"The model passes all {len(made)} checks, which set each {measure.datum} against the other rows."
        ]
    given: set[str] = set()
    for name in sorted(failed, key=lambda name: _LATER.get(name, 0)):
        explained = name == "extremes" and given
        cure = "Check that row's data." if explained else advice.cure(name, failed[name], model)
        said = advice.finding(name, failed[name], _furthest(ranks, name_of, measure), measure.datum)
        lines.append(said if cure in given or (name == "pit" and given) else f"{said} {cure}")
        given.add(cure)
    lines += ["Mend the first fault and check again: it may cause the others."] * (len(failed) > 1)
    if (doubtful := (ranks.effective_share < _LEAST_EFFECTIVE).mean()) > _MOST_DOUBTFUL and not failed:
        lines.append(
            f"For {doubtful:.0%} of the rows the {measure.datum} was not wholly left out, so a fault may be missed."
        )
    if len(ranks.pit) < _FEWEST_ROWS and not failed:
        lines.append("With so few rows, only a gross fault would show.")
    counts, status = ranks.counts, fit.diagnose().status
    observed = np.where(counts.low == counts.high, counts.low, np.nan)
    residual = ranks.normal_moments()[0]
    residuals = keys.assign(observed=observed, predicted=ranks.predicted, pit=ranks.pit, residual=residual)
    verdict = "\n".join(lines + status_remark(status))
    return Check(not failed, verdict, fit.labelled(table), fit.labelled(residuals), ranks, status, model)


def _furthest(ranks: Residuals, name_of: Callable[[int], str], measure: Measure) -> str:
    row = int(ranks.suspects[0])
    low, high = ranks.counts.low[row], ranks.counts.high[row]
    if not measure.is_ratio:
        value, predicted = measure.write(low), measure.write(ranks.predicted[row])
        return f"The value of {value} in {name_of(row)} is too far from the {predicted} predicted"
    count = f"{low:,.0f}" if low == high else f"{low:,.0f} to {high:,.0f}"
    return f"The count of {count} in {name_of(row)} is too far from the {ranks.predicted[row]:,.1f} predicted"
