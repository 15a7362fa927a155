"""A fit whose size is bounded."""

import pytest

import bayesmap as bm

MODEL = bm.Model("observed ~ aff + bym2(id)", bm.datasets.scotland(), expected="expected")


def test_a_fit_that_runs_on_keeps_no_more_draws_than_asked():
    fit = MODEL.fit(seed=1, keep=200)
    assert fit.posterior.shape == (4, 200) and fit.run.thin > 1 and fit.diagnose().converged


@pytest.mark.parametrize("options", [{"draws": 100}, {"method": "laplace"}, {"keep": 10}], ids=str)
def test_keep_is_refused_where_it_cannot_hold(options):
    with pytest.raises(bm.InputError, match="keep="):
        MODEL.fit(**{"keep": 200, **options})
