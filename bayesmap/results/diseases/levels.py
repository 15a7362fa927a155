"""The levels of ``across=``, which are called diseases here although they may be sexes or age groups."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesmap.data.labels import label
from bayesmap.errors import InputError, listing, quoted
from bayesmap.spec.specification import Specification
from bayesmap.terms.description import Term

Where = Mapping[str, object] | None

_CURE = "Add a term such as bym2(id, across=disease) or shared(id, across=disease)."


@dataclass(frozen=True, eq=False)
class Levels:
    """A model's diseases as its results name them, in the order of its terms' copies."""

    column: str
    spelt: str  #: the column's name in the formula
    names: list[str]
    codes: np.ndarray  #: each row's disease
    values: list[object]  #: each as the data have it, which may be a number
    titles: list[str]  #: for sentences and figures

    def __len__(self) -> int:
        return len(self.names)

    def code(self, name: object) -> int:
        for known in self.names, list(map(label, self.values)):
            if label(name) in known:
                return known.index(label(name))
        raise InputError(
            f"No row has {quoted(name)} in {quoted(self.column)}. "
            f"Choose from {listing(map(quoted, self.names), most=20)}."
        )

    def chosen(self, names: object) -> list[int]:
        """One, several, or for None all."""
        if names is None:
            return list(range(len(self)))
        listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
        if not listed or len(set(codes := list(map(self.code, listed)))) < len(codes):
            raise InputError(f"Name each {self.column} once, as in {self.names[:2]!r}.")
        return codes

    def code_of(self, term: Term) -> int | None:
        """The disease that a copy is for, whether ``across=`` or ``by=`` made it."""
        if term.level is None or term.level[0] != self.spelt:
            return None
        return self.names.index(str(term.level[1]))


def is_shared(term: Term) -> bool:
    return any(block.is_shared for block in term.blocks)


def stem(term: Term) -> str:
    """A copy's name without its level."""
    return term.name.removesuffix(f"[{term.level[1]}]") if term.level else term.name


def titled(names: Sequence[str], subject: str) -> list[str]:
    """In a sentence or a figure, a bare number would read as an estimate."""
    return [f"{subject} {name}" for name in names] if all(map(str.isdigit, names)) else list(names)


def diseases_of(model: Specification) -> Levels | None:
    """None for a model of one outcome."""
    if (own := model.diseases) is None:
        return None
    values = model.data[own.column].iloc[own.first_rows].tolist()
    titles = titled(own.levels, model.captions.label(own.column))
    return Levels(own.column, str(model.parsed.across), list(own.levels), own.codes, values, titles)


def required(model: Specification, what: str) -> Levels:
    if (found := diseases_of(model)) is None:
        raise InputError(f"The model is of one outcome, so it has no {what}. {_CURE}")
    return found


def row_diseases(model: Specification) -> np.ndarray:
    """Each row's disease. With one outcome they are all 0."""
    return np.zeros(model.n_rows, dtype=int) if model.diseases is None else model.diseases.codes


def picked(model: Specification, where: Where) -> list[int]:
    """The diseases that ``where=`` names, or else all. A model of one outcome has only 0."""
    found = diseases_of(model)
    if where and (found is None or not isinstance(where, Mapping) or set(where) != {found.column}):
        example = "" if found is None else f"Write where={ {found.column: found.names[0]}!r}."
        raise InputError(f"Here where= picks among the levels of across=. {example or 'Leave it out.'}")
    return [0] if found is None else found.chosen(where[found.column] if where else None)
