"""The terms that a formula can name. A new term is a function that returns a `Term`, and a line here."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bayesmap.terms import spatial
from bayesmap.terms.description import Term


@dataclass(frozen=True)
class Kind:
    """`build(setting, name, *columns, **options)`, and what its first column is to the model."""

    build: Callable[..., Term]
    role: str  #: "area", or "group" for any column
    n_columns: int = 1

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
}
