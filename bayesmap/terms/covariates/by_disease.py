"""The coefficients of several diseases: an intercept for each, and slopes that they share or have apart.

No disease is a reference for the others, so their order and their names leave the priors as they are.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.data.columns import Rows
from bayesmap.errors import InputError, listing, quoted
from bayesmap.terms.coefficients import Coefficients, build_coefficients, check_identified
from bayesmap.terms.formula import Formula
from bayesmap.terms.setting import Diseases


def coefficients_by_disease(
    formula: Formula, columns: Mapping[str, pd.Series], rows: Rows, diseases: Diseases, notes: list[str]
) -> Coefficients:
    """In the formula, a product that holds the column of diseases has it last."""
    across, n_data = str(formula.across), len(columns[formula.response])
    apart = [product[:-1] for product in formula.covariates if product[-1].text == across]
    common = [product for product in formula.covariates if product[-1].text != across]

    def pooled(*products: tuple) -> Coefficients:
        return build_coefficients(replace(formula, covariates=products), columns, rows, n_data, notes, "none")

    n_apart, whole, codes = len(pooled(*apart).names), pooled(*apart, *common), diseases.codes[:n_data]
    own_rows = [codes == code for code in range(len(diseases.levels))]
    slopes = _slopes(whole, n_apart, own_rows, diseases, notes)
    sources, owners = np.array(slopes, dtype=int).reshape(-1, 2).T
    cure = "Use iid() for a column with many levels"
    limits.check("COEFFICIENTS", len(slopes), "The number of coefficients", cure)
    cells = (len(slopes) + len(own_rows)) * len(diseases.codes)
    limits.check("DESIGN_CELLS", cells, "Rows times coefficients", cure)

    def spread_out(design: np.ndarray, of_rows: np.ndarray) -> np.ndarray:
        return np.where((owners < 0) | (owners == of_rows[:, None]), design[:, sources], 0.0)

    def design_at(new: Mapping[str, pd.Series], new_rows: Rows, n_new: int) -> np.ndarray:
        of_rows = diseases.codes_in(new[across].to_frame(diseases.column))
        return spread_out(whole.design_at(new, new_rows, n_new), of_rows)

    design, spreads, names = spread_out(whole.design, codes), whole.spreads[sources], []
    for place, (source, owner) in enumerate(slopes):
        names.append(whole.names[source] + f":{across}[{diseases.levels[owner]}]" * (owner >= 0))
        if owner >= 0 and _varies(values := design[own_rows[owner], place]):
            spreads[place] = values.std(ddof=1)
    means = np.array([design[own].mean(axis=0) for own in own_rows])
    check_identified(names, design - means[codes] * formula.intercept, False)
    return replace(
        whole,
        names=tuple(names),
        design=np.vstack([design, means[diseases.codes[n_data:]]]),
        means=design.mean(axis=0) * formula.intercept,
        spreads=spreads,
        is_level=whole.is_level[sources],
        design_at=design_at,
        diseases=diseases,
        own_means=means * formula.intercept,
        owners=owners,
    )


def _varies(values: np.ndarray) -> bool:
    return bool(np.ptp(values) > 1e-12 * abs(values).max())


def _slopes(
    whole: Coefficients, n_apart: int, own_rows: list[np.ndarray], diseases: Diseases, notes: list[str]
) -> list[tuple[int, int]]:
    """Each slope's column in the pooled design, whose first `n_apart` act apart, and its disease or -1."""
    slopes = []
    for source, (name, values) in enumerate(zip(whole.names, whole.design.T, strict=True)):
        is_told = [_varies(values[own]) if whole.intercept else values[own].any() for own in own_rows]
        if not any(is_told):
            raise InputError(
                f"The covariate {quoted(name)} has one value for each level of {quoted(diseases.column)}, and each "
                "of those has its own intercept, so its effect cannot be estimated. Take it out of the formula."
            )
        if source >= n_apart:
            slopes.append((source, -1))
            continue
        slopes += [(source, code) for code, told in enumerate(is_told) if told]
        if idle := [quoted(level) for level, told in zip(diseases.levels, is_told, strict=True) if not told]:
            notes.append(
                f"There is no slope of {quoted(name)} for {listing(idle)}, in whose rows it does not vary."
            )
    return slopes
