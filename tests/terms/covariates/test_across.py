"""``across=`` and ``shared()``: their priors, against dense algebra and known laws."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmap as bm
from bayesmap import priors
from bayesmap.checks.leave_one_out_prior import OwnEffects
from bayesmap.checks.prior_draws import prior_batches
from bayesmap.fitting.sensitivity import alternatives
from bayesmap.report.publishing.priors import prior_sentences
from bayesmap.results.prediction import Prediction
from tests import examples
from tests.dense import term_covariance

N_AREAS = len(examples.IDS)


def model(terms, levels="abc", years=1, **options):
    return examples.model(terms, years=years, data=examples.diseases(levels, years), **options)


def prior_of(model, number=20_000):
    [prior] = prior_batches(model, np.random.default_rng(0), [number])
    return prior


@pytest.mark.parametrize("eta", [1, 3])
def test_every_pair_has_the_same_prior_whatever_its_place(eta):
    chosen = model(
        "iid(id, across=disease)", "abcde", priors={"iid_id_across_disease_correlation": priors.LKJ(eta)}
    )
    values, [correlation], shape = prior_of(chosen).values, chosen.correlations, eta + 1.5
    for name in correlation.names:
        assert stats.kstest(values[name], stats.beta(shape, shape, -1, 2).cdf).pvalue > 1e-4, name
    # The mean determinant tells LKJ from other laws with these margins.
    shapes = eta + (3 - np.triu_indices(5, 1)[0]) / 2
    wanted = np.prod(2 * shapes / (2 * shapes + 1))
    assert np.linalg.det(correlation.matrices(values)).mean() == pytest.approx(wanted, rel=0.03)


@pytest.mark.parametrize("effect", ["icar", "bym2", "leroux"])
def test_the_fields_covariance_is_the_correlation_times_that_of_one_map(effect):
    name, fixed = f"{effect}_id_across_disease", {"sigma": 2.0, "mixing": 0.6}
    given = {f"{name}_{key}": priors.Fixed(fixed[key]) for key in list(fixed)[: 1 + (effect != "icar")]}
    chosen = model(f"{effect}(id, across=disease)", priors=given)
    prior = prior_of(chosen)
    effects = np.array([prior.effect(term, np.arange(N_AREAS)) for term in chosen.terms])
    roots = np.linalg.cholesky(chosen.correlations[0].matrices(prior.values))
    white = np.einsum("sjk,kas->jas", np.linalg.inv(roots), effects).reshape(3 * N_AREAS, -1)
    wanted = np.kron(np.eye(3), 4 * term_covariance(f"{effect}(id)", examples.ADJACENCY, 1, 0.6))
    assert abs(np.cov(white) - wanted).max() < 5 * wanted.max() * np.sqrt(2 / prior.n_samples)


def test_a_shared_field_differs_between_diseases_only_by_their_loadings():
    chosen = model("shared(id, across=disease)")
    prior = prior_of(chosen, 50)
    a, b, c = (
        prior.effect(term, np.arange(N_AREAS)) / prior.values[f"shared_id_loading[{level}]"]
        for term, level in zip(chosen.terms, "abc", strict=True)
    )
    np.testing.assert_allclose([a, b], [c, c], atol=1e-6)


@pytest.mark.parametrize(
    ("terms", "new"),
    [
        ("rw1(year, across=disease)", {"year": 2030}),
        ("icar(id, across=disease):ar1(year)", {"year": 2030}),
        ("iid(clinic, across=disease)", {"clinic": "new"}),
    ],
)
@pytest.mark.filterwarnings("ignore:The fitted data have no")
def test_what_is_drawn_for_new_periods_and_levels_is_correlated_too(terms, new):
    data = examples.diseases("ab", 3).assign(clinic=lambda rows: rows["id"].str[-1])
    chosen = examples.model(terms, years=3, data=data)
    prior, rows = prior_of(chosen, 3000), data.groupby("disease").head(1).assign(**new)
    first, second = Prediction(prior, rows, 1, list(chosen.terms)).without_error(np.arange(2))
    first, second = (
        each - prior.values[f"Intercept_centred[{level}]"]
        for each, level in zip((first, second), "ab", strict=True)
    )
    # Two normals have the same sign with probability 1/2 + asin(correlation) / pi.
    wanted = 2 * np.arcsin(prior.values[chosen.correlations[0].names[0]]) / np.pi
    assert stats.linregress(wanted, np.sign(first * second)).slope == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("effect", ["iid", "car", "icar"])
def test_a_left_out_rows_prior_is_conditioned_on_the_other_diseases(effect):
    chosen, rng = model(f"{effect}(id, across=disease)"), np.random.default_rng(0)
    draw, rows = prior_of(chosen, 1), np.arange(chosen.n_rows)
    curvature, slope, predictor = (
        rng.uniform(1, 9, len(rows)),
        rng.normal(size=len(rows)),
        draw.predictor(rows),
    )
    centre, scale = OwnEffects(chosen, rows, curvature).given_the_rest(draw, predictor, slope[:, None])

    shape = next((values[0] for name, values in draw.values.items() if name.endswith("rho")), 0.0)
    one_map = term_covariance(f"{effect}(id)", examples.ADJACENCY, 1, shape)
    sigmas = np.array([draw.values[f"{effect}_id_across_disease_sigma[{level}]"][0] for level in "abc"])
    covariance = np.kron(np.outer(sigmas, sigmas) * chosen.correlations[0].matrices(draw.values)[0], one_map)
    precision = np.linalg.pinv(covariance, 1e-12, hermitian=True)
    effects = np.concatenate([draw.effect(term, np.arange(N_AREAS))[:, 0] for term in chosen.terms])
    for row, direction in enumerate(covariance @ precision):
        direction = direction / direction[row]
        others = direction * (rows != row)
        variance = 1 / (direction @ precision @ direction + curvature @ others**2)
        shift = variance * (slope @ others - direction @ precision @ effects)
        assert (centre[row, 0] - predictor[row, 0], scale[row, 0] ** 2) == pytest.approx(
            (shift, variance), 1e-4
        )


def test_a_shared_value_is_no_rows_own():
    chosen = model("shared(id, across=disease)")
    assert not OwnEffects(chosen, np.arange(chosen.n_rows), np.ones(chosen.n_rows))


def test_priors_that_all_diseases_have_are_written_once():
    own = {"bym2_id_across_disease_sigma[b]": priors.HalfNormal(0.5)}
    usual, other = (model("bym2(id, across=disease)", "abcde", priors=each) for each in ({}, own))
    assert repr(usual).count("LKJ") == repr(usual).count("sigma[disease] ~") == 1
    assert "sigma[b] ~ HalfNormal" in repr(other) and "sigma[a] ~" in repr(other)
    [sentence] = prior_sentences(usual)
    assert sentence.count("for each disease") == 2 and "for the correlation matrix" in sentence
    assert "half-normal with scale 0.5 for the standard deviation" in prior_sentences(other)[0]
    assert set(alternatives(usual)["weaker correlations"].values()) == {priors.LKJ(3)}


@pytest.mark.parametrize(
    ("terms", "options", "words"),
    [
        ("bym2(id, across=disease, by=x)", {}, "across="),
        ("bym2(id, across=disease) + rw1(year, across=id)", {}, "across="),
        ("shared(id)", {}, "across="),
        ("s(x, across=disease)", {}, "across"),
        ("iid(id, across=disease)", {"priors": {"iid_id_across_disease_sigma": priors.LKJ()}}, "LKJ"),
        (
            "iid(id, across=disease)",
            {"priors": {"iid_id_across_disease_correlation[a, b]": priors.LKJ(2)}},
            "together",
        ),
    ],
)
def test_what_cannot_be_meant_is_refused(terms, options, words):
    with pytest.raises(bm.InputError, match=words):
        model(terms, years=3, **options)


def test_too_many_diseases_are_refused_before_any_work():
    data = pd.DataFrame({"id": "a0", "disease": range(41), "cases": 3, "expected": 2.5})
    with pytest.raises(bm.InputError, match="DISEASES"):
        examples.model("iid(id, across=disease)", data=data)
