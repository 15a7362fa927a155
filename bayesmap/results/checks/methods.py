"""The method that every Bayesian fit has for its checks."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayesmap.results.checks.result import Check


class Checkable:
    """Gives `check`. The fit passes its ``idata`` through `_with_replicates` when it builds it."""

    _asked_to_check = False

    def check(self) -> "Check":
        """Whether the model predicts each count from the others: ``passed``, a ``table``, and a ``verdict``.

        From then on, ``idata`` has the groups ``posterior_predictive`` and ``log_likelihood``.
        """
        result, self._asked_to_check = self.checked, True
        if "idata" in vars(self):
            self._with_replicates(vars(self)["idata"])
        return result

    @cached_property
    def checked(self) -> "Check":
        """The result of `check`, without its additions to ``idata``."""
        from bayesmap.results.checks.predictive import check

        return check(self)

    def _with_replicates(self, idata: Any) -> Any:
        if self._asked_to_check:
            from bayesmap.results.checks.groups import add_predictive_groups

            add_predictive_groups(self, idata)
        return idata
