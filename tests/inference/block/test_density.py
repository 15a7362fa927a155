"""The block sampler's target is the PyMC model's density, for options, products, priors and sums of terms."""

import numpy as np
import pytest

from bayesmap import priors
from bayesmap.inference.block import eigenmodes
from tests import examples
from tests.density import assert_same_density

WITH_OPTIONS = [text for text in (*examples.SPATIAL, *examples.TEMPORAL) if "=" in text]
CASES = {text: {"right": f"x + {text}"} for text in (*WITH_OPTIONS, *examples.INTERACTIONS)}
CASES |= {
    "covariates alone": {
        "right": "x * y",
        "priors": {"x": priors.Normal(0.3, 0.2), "Intercept": priors.Normal(-1, 2)},
    },
    "no coefficient": {"right": "0 + iid(id)"},
    "a missing count": {"right": "bym2(id)", "hide": True},
    "other priors": {
        "right": "bym(id) + car(id)",
        "priors": {
            "bym_id_sigma_structured": priors.GammaPrecision(2, 0.5),
            "bym_id_sigma_unstructured": priors.HalfStudentT(3, 0.5),
            "car_id_sigma": priors.Fixed(0.3),
            "car_id_rho": priors.Beta(3, 2),
        },
    },
    "everything": {"right": "y + s(x, k=5) + bym2(id) + rw1(year) + icar(id):rw1(year) + iid(id):iid(year)"},
    "quantile": {"right": "x + bym2(id) + rw1(year)", "quantile": 0.2},
}


@pytest.mark.parametrize("case", CASES)
def test_differences_of_the_log_density_equal_pymcs(case):
    assert_same_density(examples.model(**CASES[case]), in_modes=False)


@pytest.mark.parametrize(
    ("right", "family"),
    [
        ("x + bym2(id) + rw1(year) + icar(id):rw1(year)", "poisson"),
        ("s(x, k=5) + rw2(year) + iid(id):rw2(year)", "binomial"),
        ("rw2(year) + icar(id):iid(year)", "poisson"),
        ("ar1(year) + leroux(id):rw1(year)", "negative_binomial"),
        ("rw2(year) + bym2(id):rw1(year) + iid(id):iid(year)", "zero_inflated_poisson"),
    ],
)
def test_and_with_an_interaction_in_modes(right, family):
    """The rows are shuffled; one count is missing, some are ranges, and one area has no data."""
    data = examples.table(6).iloc[6:].sample(frac=1, random_state=0)
    data["cases"] = ["", "1-9", "<5", *np.random.default_rng(0).poisson(6, len(data) - 3).astype(str)]
    assert_same_density(examples.model(right, family, data=data), in_modes=True)


@pytest.mark.parametrize(
    ("right", "family"),
    [
        ("x + bym2(id) + rw1(year) + icar(id):rw1(year)", "poisson"),
        ("iid(id) + rw1(year) + icar(id):iid(year)", "negative_binomial"),
        ("te(x, y, k=4) + rw2(year) + bym2(id):iid(year)", "poisson"),
        ("ar1(year) + iid(id) + iid(id):rw2(year)", "binomial"),
    ],
)
def test_and_in_the_modes_of_an_epidemic(right, family, monkeypatch):
    monkeypatch.setattr(eigenmodes, "_CHEAP", 0)
    monkeypatch.setattr(eigenmodes, "_MOST_LINKED", 2)
    assert_same_density(examples.model(right, family, data=examples.epidemic(6)), in_modes=True)
