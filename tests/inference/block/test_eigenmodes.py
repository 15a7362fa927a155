import numpy as np
import pandas as pd
import pytest

import bayesmap as bm
from bayesmap.inference.block import eigenmodes
from bayesmap.inference.block.sampler import BlockSampler
from bayesmap.inference.block.system import build
from tests import examples


@pytest.mark.parametrize("product", ["iid(id):rw1(year)", "icar(id):iid(year)", "icar(id):rw1(year)"])
def test_an_epidemic_has_one_posterior_with_and_without_modes(product, monkeypatch):
    model, fits = examples.model(f"icar(id) + rw1(year) + {product}", data=examples.epidemic(8)), []
    for cheap in 0, np.inf:
        monkeypatch.setattr(eigenmodes, "_CHEAP", cheap)
        assert (eigenmodes.in_eigenmodes(model) is None) == (cheap > 0)
        fits.append(model.fit(seed=1))
    assert all(fit.diagnose().converged for fit in fits)
    examples.assert_agree(*fits)


@pytest.mark.parametrize("product", ["iid(id):rw1(year)", "icar(id):iid(year)", "icar(id):rw1(year)"])
def test_forces_in_single_precision_lead_the_chains_the_same_way(product, monkeypatch):
    model, paths = examples.model(f"icar(id) + rw1(year) + {product}", data=examples.epidemic(8)), []
    monkeypatch.setattr(eigenmodes, "_CHEAP", 0)
    for long in 0, np.inf:
        monkeypatch.setattr(eigenmodes, "_LONG", long)
        sampler = BlockSampler(model, 1, seed=1)
        sampler._start()
        paths.append(sampler.draw(5))
    assert np.ptp(paths[0], axis=1).max() > 0.5
    assert 0 < abs(paths[0] - paths[1]).max() < 1e-3


def seasons(number, formula):
    season = bm.datasets.flu()
    step = pd.factorize(season["week"], sort=True)[0]
    data = pd.concat([season.assign(step=step + 26 * each) for each in range(number)])
    return bm.Model(f"cases ~ bym2(id) + {formula}", data, population="population")


@pytest.mark.parametrize(
    "formula",
    ["rw1(step) + icar(id):iid(step)", "rw1(step) + icar(id):rw1(step)", "rw2(step) + icar(id):rw2(step)"],
)
def test_the_factor_of_an_epidemic_grows_no_faster_than_its_rows(formula):
    short, long = (build(seasons(number, formula))[0].pattern for number in (1, 6))
    assert long.n_values < 6 * short.n_values
    assert len(long.updates) < 6 * len(short.updates)
