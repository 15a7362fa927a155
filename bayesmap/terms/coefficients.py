"""The intercept and the covariates: their columns, their checks and their default priors."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.formula import SimpleFormula
from formulaic.parser.types import Factor
from formulaic.parser.types import Term as Product

from bayesmap import limits
from bayesmap.data.columns import Rows
from bayesmap.data.ids import distinct_labels, match_ids
from bayesmap.data.labels import label
from bayesmap.data.numbers import holds_numbers, looks_numeric
from bayesmap.errors import InputError, listing, quoted, suggestion
from bayesmap.terms.formula import Covariate, Formula
from bayesmap.terms.priors import Normal
from bayesmap.terms.setting import Diseases, covariate_values

INTERCEPT = "Intercept"
#: The intercept at the covariates' means, which is what has the prior and is sampled.
CENTRED_INTERCEPT = "Intercept_centred"


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The fixed part of the linear predictor: ``Intercept_centred + (design - means) @ slopes``.

    With `diseases`, each has an intercept of its own, and its rows are centred on their own means.
    """

    intercept: bool
    names: tuple[str, ...]  #: of the slopes
    design: np.ndarray  #: on the covariates' own scale; a row without data is at their means
    means: np.ndarray  #: zero without an intercept
    spreads: np.ndarray
    is_level: np.ndarray  #: which slopes compare a factor's level with its reference
    references: Mapping[str, str]  #: the level with which a factor's others are compared
    #: The design for new rows, given their columns by their names in the formula.
    design_at: Callable[[Mapping[str, pd.Series], Rows, int], np.ndarray]
    #: The level and the size of the predictor, to which the default priors are scaled.
    origin: float = 0.0
    unit: float = 1.0
    diseases: Diseases | None = None
    own_means: np.ndarray | None = None  #: `means` within each disease, as (disease, slope)
    owners: np.ndarray | None = None  #: the disease on which each slope acts alone, or -1

    def _for_each(self, stem: str) -> list[str]:
        return ([stem] if self.diseases is None else self.diseases.names(stem)) * self.intercept

    @property
    def intercepts(self) -> list[str]:
        """Their names: none, one, or one for each disease."""
        return self._for_each(INTERCEPT)

    @property
    def centred_intercepts(self) -> list[str]:
        return self._for_each(CENTRED_INTERCEPT)

    @property
    def centres(self) -> np.ndarray:
        """The covariates' values at which each of those holds, as (intercept, slope)."""
        return (self.means[None] if self.own_means is None else self.own_means)[: len(self.intercepts)]

    @property
    def remarks(self) -> tuple[str, ...]:
        return tuple(
            f"The levels of {text} are compared with {quoted(level)}."
            for text, level in self.references.items()
        )

    @property
    def sampled_names(self) -> list[str]:
        return [*self.centred_intercepts, *self.names]

    def centred_design(self, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """The columns of the sampled coefficients."""
        return self.centre(self.design[rows], None if self.diseases is None else self.diseases.codes[rows])

    def centre(self, design: np.ndarray, diseases: np.ndarray | None = None) -> np.ndarray:
        """`diseases` are the rows' codes, in a model that has them."""
        if not self.intercept:
            return design - self.means
        if self.own_means is None:
            return np.column_stack([np.ones(len(design)), design - self.means])
        assert diseases is not None
        return np.column_stack([np.eye(len(self.own_means))[diseases], design - self.own_means[diseases]])

    def at_means(self, diseases: np.ndarray | None = None) -> np.ndarray:
        """The centred design at average covariates: a row for each of these diseases, or one for their average."""
        each = np.eye(max(len(self.intercepts), 1), len(self.sampled_names)) * self.intercept
        return each.mean(axis=0, keepdims=True) if diseases is None or not self.intercept else each[diseases]

    def default_priors(self) -> dict[str, Normal]:
        slopes = {
            name: Normal(0, 2.5 * self.unit / spread)
            for name, spread in zip(self.names, self.spreads, strict=True)
        }
        return dict.fromkeys(self.intercepts, Normal(self.origin, 10 * self.unit)) | slopes


def build_coefficients(
    formula: Formula,
    columns: Mapping[str, pd.Series],
    rows: Rows,
    n_rows: int,
    notes: list[str],
    ordering: str = "degree",
) -> Coefficients:
    """Evaluate the covariates on the data's columns, given by their names in the formula.

    Of two products that overlap, the first keeps what they share. With an `ordering` of "none", that is as written.
    """
    n_data = len(columns[formula.response])
    covariates = {each.text: each for product in formula.covariates for each in product}
    frame = pd.DataFrame(
        {text: evaluate_covariate(each, columns, rows, notes) for text, each in covariates.items()},
        index=range(n_data),
    )
    levels = {text: list(frame[text].cat.categories) for text in frame if frame[text].dtype == "category"}
    width = sum(
        math.prod(len(levels.get(each.text, [0])) for each in product) for product in formula.covariates
    )
    limits.check(
        "COEFFICIENTS", width, "The number of coefficients", "Use iid() for a column with many levels"
    )
    limits.check(
        "DESIGN_CELLS", width * n_rows, "Rows times coefficients", "Use iid() for a column with many levels"
    )

    names: list[str] = []
    is_level: list[bool] = []
    design = np.empty((n_data, 0))
    if formula.covariates:
        matrix = _expand(formula, frame, ordering)
        first = int(formula.intercept)
        names, design = list(matrix.model_spec.column_names[first:]), matrix.to_numpy(dtype=float)[:, first:]
        for product, positions in list(matrix.model_spec.term_indices.items())[first:]:
            is_level += [all(factor.expr in levels for factor in product.factors)] * len(positions)
        if len(set(names)) < len(names) or len(names) != design.shape[1] or INTERCEPT in covariates:
            raise InputError(
                "Two coefficients of the formula would have one name. Rename a covariate's column."
            )
    check_identified(names, design, formula.intercept)

    def design_at(new: Mapping[str, pd.Series], new_rows: Rows, n_new: int) -> np.ndarray:
        if not covariates:
            return np.empty((n_new, 0))
        values = {
            text: evaluate_again(each, levels.get(text), columns, new, new_rows)
            for text, each in covariates.items()
        }
        matrix = _expand(formula, pd.DataFrame(values), ordering)
        return matrix.to_numpy(dtype=float)[:, int(formula.intercept) :]

    means = design.mean(axis=0)
    spreads = design.std(axis=0, ddof=1) if n_data > 1 else np.zeros(len(names))
    return Coefficients(
        formula.intercept,
        tuple(names),
        np.vstack([design, np.tile(means, (n_rows - n_data, 1))]),
        means * formula.intercept,
        np.where(spreads > 1e-12 * abs(means), spreads, abs(means)),
        np.array(is_level, dtype=bool),
        {text: values[0] for text, values in levels.items() if any(f"{text}[T." in name for name in names)},
        design_at,
    )


def _expand(formula: Formula, frame: pd.DataFrame, ordering: str) -> Any:
    products = [Product([Factor("1", eval_method="literal")])] * formula.intercept
    products += [
        Product([Factor(each.text, eval_method="lookup") for each in product])
        for product in formula.covariates
    ]
    return SimpleFormula(products, _ordering=ordering).get_model_matrix(frame, context={}, na_action="raise")


def evaluate_again(
    covariate: Covariate,
    levels: list[str] | None,
    fitted: Mapping[str, pd.Series],
    new: Mapping[str, pd.Series],
    rows: Rows,
) -> np.ndarray | pd.Categorical:
    """On new rows, with the fitted rows' levels and centring."""
    if levels is not None:
        codes = match_ids(new[str(covariate.calculation.column)], levels, [], against="the fitted data")
        return pd.Categorical.from_codes(codes, levels)
    n_fitted = len(next(iter(fitted.values())))

    def numbers(name: str) -> np.ndarray:
        return np.r_[_numbers(fitted[name], rows, []), _numbers(new[name], rows, [])]

    return _finite(covariate, covariate.calculation.evaluate(numbers, n_fitted)[n_fitted:], rows)


def _numbers(column: pd.Series, rows: Rows, notes: list[str]) -> np.ndarray:
    return covariate_values(column.to_frame(), [str(column.name)], rows, notes)[:, 0]


def calculate(covariate: Covariate, column: Callable[[str], np.ndarray], n_rows: int) -> np.ndarray:
    """A calculation's value in each row, possibly not finite."""
    return np.broadcast_to(covariate.calculation.evaluate(column, n_rows), n_rows).astype(float)


def is_factor(covariate: Covariate, columns: Mapping[str, pd.Series]) -> bool:
    """Whether a covariate has levels and not a scale."""
    if covariate.calculation.column is None or covariate.calculation.lag:
        return False
    column = columns[covariate.calculation.column]
    return covariate.categorical or column.dtype == "category" or not looks_numeric(column)


def evaluate_covariate(
    covariate: Covariate, columns: Mapping[str, pd.Series], rows: Rows, notes: list[str]
) -> np.ndarray | pd.Categorical:
    if is_factor(covariate, columns):
        return levels_in_order(covariate, columns[str(covariate.calculation.column)], rows)

    def numbers(name: str) -> np.ndarray:
        before = len(notes)
        values = _numbers(columns[name], rows, notes)
        if len(notes) == before and not holds_numbers(columns[name]):
            notes.append(
                f"Read the text in column {quoted(name)} as numbers. If they are codes, write C({name})."
            )
        return values

    return _finite(covariate, calculate(covariate, numbers, len(next(iter(columns.values())))), rows)


def _finite(covariate: Covariate, values: np.ndarray, rows: Rows) -> np.ndarray:
    if (bad := ~(abs(values) < 1e100)).any():
        raise InputError(
            f"{quoted(covariate.text)} is undefined or too large in {rows.describe(bad)}. "
            "Correct the values, or choose another transformation."
        )
    return values


def levels_in_order(covariate: Covariate, column: pd.Series, rows: Rows) -> pd.Categorical:
    if column.dtype.kind in "mM" and not covariate.categorical:
        raise InputError(
            f"Column {quoted(column.name)} holds dates. Write C({column.name}), or turn them into numbers."
        )
    if (blank := (column.isna() | (column.astype(str).str.strip() == "")).to_numpy()).any():
        raise InputError(
            f"The covariate {quoted(column.name)} is missing in {rows.describe(blank)}. "
            "Fill it in, or take those rows or the covariate out."
        )
    codes, found = distinct_labels(column)
    if len(found) < 2:
        raise InputError(
            f"The covariate {quoted(column.name)} is the same in every row. Take it out of the formula."
        )
    limits.check(
        "COEFFICIENTS", len(found), f"The number of levels of {quoted(column.name)}", "Use iid() for it"
    )
    spellings = pd.Series(found).groupby([" ".join(level.casefold().split()) for level in found]).agg(list)
    if alike := next((group for group in spellings if len(group) > 1), None):
        raise InputError(
            f"The levels {listing(map(quoted, alike))} of {quoted(column.name)} differ only in case or spacing. "
            "Spell them alike, or tell them apart more clearly."
        )
    if column.dtype == "category":
        order = [label(level) for level in column.cat.categories if label(level) in found]
    else:
        numeric = pd.to_numeric(pd.Series(found), errors="coerce")
        order = [found[place] for place in np.argsort(numeric)] if numeric.notna().all() else sorted(found)
    if covariate.reference is not None:
        if covariate.reference not in order:
            raise InputError(
                f"Column {quoted(column.name)} has no level {quoted(covariate.reference)}. "
                + suggestion(covariate.reference, order)
            )
        order.sort(key=lambda level: level != covariate.reference)
    return pd.Categorical(np.array(found, dtype=object)[codes], categories=order)


def check_identified(names: list[str], design: np.ndarray, intercept: bool) -> None:
    """Refuse a column that the data cannot tell from the others: its estimate would be only its prior."""
    if not names:
        return
    centred = design - design.mean(axis=0) * intercept
    lengths = np.linalg.norm(centred, axis=0)
    if (constant := lengths <= 1e-12 * np.linalg.norm(design, axis=0)).any():
        raise InputError(
            f"The covariate {quoted(names[int(np.argmax(constant))])} is the same in every row, so its effect "
            "cannot be estimated. Take it out of the formula."
        )
    triangle = np.asarray(np.linalg.qr(centred / lengths, mode="r"))
    pivots = np.r_[abs(np.diag(triangle)), 0.0]
    if (last := int(np.argmax(pivots < 1e-7))) < len(names):
        weights = np.linalg.solve(triangle[:last, :last], triangle[:last, last])
        partners = [quoted(name) for name, weight in zip(names, weights, strict=False) if abs(weight) > 1e-6]
        raise InputError(
            f"The covariate {quoted(names[last])} is collinear with {listing(partners)}, so their effects "
            "cannot be told apart. Take one of them out of the formula."
        )
