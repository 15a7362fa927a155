"""The map that the diseases share, and the map that each has to itself."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from bayesmap.errors import InputError
from bayesmap.results import tables
from bayesmap.results.diseases.covariation import relative_loadings, shared_terms, terms_along
from bayesmap.results.diseases.levels import diseases_of, is_shared, required
from bayesmap.results.effects import beside
from bayesmap.results.posterior import Posterior
from bayesmap.terms.description import Term

SHARED, SPECIFIC = "shared", "specific"
FIGURES = [*tables.STATISTICS, "p_exceed"]


def _area_terms(posterior: Posterior) -> list[Term]:
    diseases, areas = diseases_of(posterior.model), posterior.model.setting.areas
    return [] if diseases is None or areas is None else terms_along(posterior, diseases, (areas.axis.name,))


def has_parts(posterior: Posterior) -> bool:
    """An area term without ``across=`` is shared too, with the same loading for all."""
    return any(is_shared(term) or term.level is None for term in _area_terms(posterior))


def part_figures(posterior: Posterior, level: float) -> dict[int | None, np.ndarray]:
    """The `FIGURES` along the model's areas: of the shared part under None, and of each disease that has its own."""
    diseases, terms = required(posterior.model, "shared and specific parts"), _area_terms(posterior)
    if not has_parts(posterior):
        raise InputError(
            "The diseases share no map in this model, so it has no parts. Use plot_maps() and correlations(), or "
            f"add shared({posterior.model.area or 'id'}, across={diseases.column})."
        )
    # Each piece is a term, and the samples by which its effect is divided.
    pieces: dict[int | None, list[tuple[Term, np.ndarray | float]]] = {None: []}
    for copies in shared_terms(posterior).values():
        if copies[0] in terms:
            pieces[None].append((copies[0], relative_loadings(posterior, copies)[0]))
    for term in terms:
        if not is_shared(term):
            pieces.setdefault(diseases.code_of(term), []).append((term, 1.0))

    def figures(code: int | None, areas: np.ndarray) -> np.ndarray:
        effect = np.sum([posterior.effect(term, areas) / divisor for term, divisor in pieces[code]], axis=0)
        shown = tables.summarise(posterior.model.family.shown(effect), level)
        return np.column_stack([shown, (effect > 0).mean(axis=1)])

    def along(function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return np.vstack([function(each) for each in posterior.chunks(np.arange(len(terms[0].axes[0])))])

    return {code: along(partial(figures, code)) for code in pieces}


def part_table(posterior: Posterior, level: float) -> pd.DataFrame:
    found, model = part_figures(posterior, level), posterior.model
    diseases, areas = diseases_of(model), model.setting.areas
    assert diseases is not None and areas is not None
    values = [None if code is None else diseases.values[code] for code in found]
    keys = pd.DataFrame({model.area: areas.axis.labels[np.tile(np.arange(len(areas.axis)), len(found))]})
    keys[diseases.column] = pd.Series(
        np.repeat(np.array(values, dtype=object), len(areas.axis)), dtype=object
    )
    table = pd.DataFrame(np.vstack(list(found.values())), columns=FIGURES)
    table.insert(0, "part", np.where(keys[diseases.column].isna(), SHARED, SPECIFIC))
    return beside(keys, table)
