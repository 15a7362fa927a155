"""The terms that a formula can name. A new term is a function that returns a `Term`, and a line here."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bayesmap.terms import spatial, splines, temporal
from bayesmap.terms.description import Term


@dataclass(frozen=True)
class Kind:
    """`build(setting, name, *columns, **options)`, and what its columns are to the model."""

    build: Callable[..., Term]
    role: str  #: "area", "time", "group" for any column of labels, or "smooth" for numbers
    n_columns: tuple[int, ...] = (1,)

    @property
    def options(self) -> dict[str, Any]:
        """The options that it takes in a formula, with their defaults."""
        parameters = inspect.signature(self.build).parameters.values()
        return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


KINDS = {
    "iid": Kind(spatial.iid, "group"),
    "icar": Kind(spatial.icar, "area"),
    "bym": Kind(spatial.bym, "area"),
    "bym2": Kind(spatial.bym2, "area"),
    "leroux": Kind(spatial.leroux, "area"),
    "car": Kind(spatial.car, "area"),
    "rw1": Kind(temporal.rw1, "time"),
    "rw2": Kind(temporal.rw2, "time"),
    "ar1": Kind(temporal.ar1, "time"),
    "seasonal": Kind(temporal.seasonal, "time"),
    "s": Kind(splines.s, "smooth"),
    "te": Kind(splines.te, "smooth", (2, 0)),
    "tps": Kind(splines.tps, "smooth", (2, 0)),
}
