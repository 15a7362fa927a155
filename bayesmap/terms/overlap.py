"""Smooths hold their own straight lines, which nothing else in a formula may repeat."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmap.terms.coefficients import Coefficients, check_identified
from bayesmap.terms.description import Term
from bayesmap.terms.splines import Smooth


def check_straight_parts(coefficients: Coefficients, terms: Sequence[Term], n_data_rows: int) -> None:
    """Refuse a covariate, or a second smooth, that repeats the unpenalised part of a smooth."""
    if smooths := [term for term in terms if isinstance(term, Smooth)]:
        names = [f"straight part of {term.name}" for term in smooths for _ in range(term.n_free)]
        parts = [term.design[:, : term.n_free].toarray() for term in smooths]
        design = np.hstack([coefficients.design, *parts])[:n_data_rows]
        if coefficients.diseases is not None and coefficients.intercept:
            codes = coefficients.diseases.codes[:n_data_rows]
            design = design - pd.DataFrame(design).groupby(codes).transform("mean").to_numpy()
        check_identified([*coefficients.names, *names], design, coefficients.intercept)
