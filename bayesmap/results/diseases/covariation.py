"""How the diseases vary together: their correlations, and their loadings on a shared field."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmap.errors import InputError
from bayesmap.results import tables
from bayesmap.results.diseases.levels import Levels, is_shared, required, stem
from bayesmap.results.effects import COLUMNS, beside
from bayesmap.results.posterior import Posterior
from bayesmap.terms.description import Block, Term
from bayesmap.terms.expression import variables_in

#: The kinds of correlation: one that the model has as a parameter, and one that follows from a shared field.
ESTIMATED, IMPLIED = "estimated", "implied"


def shared_terms(posterior: Posterior) -> dict[str, list[Term]]:
    """The copies of each ``shared()``, under its name."""
    found: dict[str, list[Term]] = {}
    for term in filter(is_shared, posterior.terms):
        found.setdefault(stem(term), []).append(term)
    return found


def loading_samples(posterior: Posterior, copies: list[Term]) -> np.ndarray:
    """As (disease, sample)."""
    return np.array([posterior.values[term.hyperparameters[0].name] for term in copies])


def relative_loadings(posterior: Posterior, copies: list[Term]) -> np.ndarray:
    """Their logarithms add up to 0, as Knorr-Held and Best's do."""
    loadings = loading_samples(posterior, copies)
    return loadings / np.exp(np.log(loadings).mean(axis=0))


def terms_along(posterior: Posterior, diseases: Levels, axes: tuple[str, ...]) -> list[Term]:
    """The effects on these axes that belong to one disease or to all."""
    return [
        term
        for term in posterior.terms
        if type(term) is Term
        and tuple(axis.name for axis in term.axes) == axes
        and (term.level is None or diseases.code_of(term) is not None)
    ]


@dataclass(frozen=True, eq=False)
class Covariance:
    """That of the diseases' effects at one place, from a shared term and all the terms on the same axes."""

    total: np.ndarray  #: as (disease, disease, sample)
    shared: np.ndarray  #: the variance that the shared term gives, as (disease, sample)

    @classmethod
    def of(cls, posterior: Posterior, diseases: Levels, copies: list[Term]) -> "Covariance":
        terms = terms_along(posterior, diseases, tuple(axis.name for axis in copies[0].axes))
        shape, own = (len(diseases), posterior.n_samples), {block.name for block in copies[0].blocks}
        spreads: dict[
            str, np.ndarray
        ] = {}  # By field, what it adds to each disease, as a standard deviation.
        for term in terms:
            code = diseases.code_of(term)
            for block in term.blocks:
                spread = spreads.setdefault(block.name, np.zeros(shape))
                spread[slice(None) if code is None else code] = posterior.scale(block) * _unit_sd(
                    posterior, block
                )
        total = np.zeros((len(diseases), *shape))
        for correlation in dict.fromkeys(term.correlation for term in terms if term.correlation):
            matrices = correlation.matrices(posterior.values).transpose(1, 2, 0)
            for part in correlation.fields:
                spread = np.sum([spreads.pop(name) for name in part], axis=0)
                total += spread[:, None] * spread * matrices
        for spread in spreads.values():
            total += spread[:, None] * spread
        return cls(total, np.sum([spreads[name] ** 2 for name in sorted(own)], axis=0))

    @property
    def variances(self) -> np.ndarray:
        return np.einsum("iis->is", self.total)

    @property
    def correlations(self) -> np.ndarray:
        spreads = np.sqrt(self.variances)
        return (self.total / (spreads[:, None] * spreads)).clip(-1, 1)


def _unit_sd(posterior: Posterior, block: Block) -> np.ndarray | float:
    """A field with a fixed precision is scaled to variance 1. A Leroux or proper CAR field is measured in each draw."""
    if not variables_in(block.precision.weights):
        return 1.0
    sums = np.zeros((2, posterior.n_samples))
    for columns in posterior.chunks(np.arange(block.precision.size)):
        field = posterior.field(block, columns).astype(float)
        sums += field.sum(axis=0), (field**2).sum(axis=0)
    means, squares = sums / block.precision.size
    return np.sqrt(squares - means**2)


def _matrices(posterior: Posterior, diseases: Levels) -> Iterator[tuple[str, str, np.ndarray]]:
    """Each term's name, its kind of correlation, and the samples as (disease, disease, sample)."""
    for each in posterior.model.correlations:
        matrices = each.matrices(posterior.values).transpose(1, 2, 0)
        yield each.name.removesuffix("_correlation"), ESTIMATED, matrices
    for name, copies in shared_terms(posterior).items():
        yield name, IMPLIED, Covariance.of(posterior, diseases, copies).correlations


def correlation_table(posterior: Posterior, level: float) -> pd.DataFrame:
    diseases, parts = required(posterior.model, "correlations"), {}
    (one, other), values = np.triu_indices(len(diseases), 1), pd.Series(diseases.values)
    for name, kind, matrices in _matrices(posterior, diseases):
        table = pd.DataFrame({"first": values.array[one], "second": values.array[other]})
        table[COLUMNS] = tables.summarise_against(matrices[one, other], 0, level)
        parts[name] = table.assign(kind=kind)
    return _stacked(parts, level)


def loading_table(posterior: Posterior, level: float) -> pd.DataFrame:
    diseases, parts = required(posterior.model, "loadings"), {}
    for name, copies in shared_terms(posterior).items():
        covariance = Covariance.of(posterior, diseases, copies)
        table = pd.DataFrame(
            tables.summarise(loading_samples(posterior, copies), level), columns=tables.STATISTICS
        )
        derived = {
            "relative": relative_loadings(posterior, copies),
            "share": covariance.shared / covariance.variances,
        }
        for column, samples in derived.items():
            table[[column, f"{column}_lower", f"{column}_upper"]] = tables.summarise(samples, level)[
                :, [3, 2, 4]
            ]
        parts[name] = beside(pd.DataFrame({diseases.column: diseases.values}), table)
    if not parts:
        raise InputError(
            f"The model has no shared field, and so no loadings. Use correlations(), or add "
            f"shared({posterior.model.area or 'id'}, across={diseases.column})."
        )
    return _stacked(parts, level)


def _stacked(parts: dict[str, pd.DataFrame], level: float) -> pd.DataFrame:
    """With a column of the terms' names if there are several."""
    if len(parts) > 1:
        for name, part in parts.items():
            part.insert(0, "term_" if "term" in part else "term", name)
    table = pd.concat(parts.values(), ignore_index=True)
    table.attrs = {"level": float(level)}
    return table
