import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmap as bm
from bayesmap import priors
from bayesmap.fitting.fit import Fit
from bayesmap.inference.block import whitening as w
from bayesmap.inference.block.sampler import BlockSampler
from bayesmap.inference.draws import Draws
from bayesmap.results.posterior import Posterior
from bayesmap.results.protocol import Run
from tests import dense, examples


@pytest.mark.parametrize("text", [*examples.SPATIAL, *examples.TEMPORAL, *examples.INTERACTIONS])
def test_without_counts_the_draws_have_the_prior_covariance_and_meet_the_constraints(text):
    names = [each.name for each in examples.model(text).hyperparameters]
    fixed = {name: priors.Fixed(1.0 if "sigma" in name else 0.6) for name in names}
    posterior = examples.without_counts(text, priors=fixed).fit(draws=2000, seed=1).posterior
    blocks = [block for _, block in posterior.model.blocks if not block.name.endswith("line")]
    effect = sum(posterior.scale(block) * posterior.field(block) for block in blocks)
    variances, axes = np.linalg.eigh(dense.term_covariance(text, examples.ADJACENCY, 6, 0.6))
    free = variances > 1e-9
    white = axes[:, free].T @ effect / np.sqrt(variances[free, None])
    assert abs(np.cov(white) - np.eye(free.sum())).max() < 5 * np.sqrt(2 / effect.shape[1])
    assert abs(axes[:, ~free].T @ effect).max(initial=0) < 1e-8


@pytest.mark.parametrize("text", ["bym2(id)", "leroux(id)", "icar(id):rw1(year)"])
def test_with_counts_the_draws_meet_the_constraints(text):
    posterior = examples.model(text).fit(seed=1).posterior
    structured = "icar(id)" if text == "bym2(id)" else text
    variances, axes = np.linalg.eigh(dense.term_covariance(structured, examples.ADJACENCY, 6, 0.6))
    assert abs(axes[:, variances < 1e-9].T @ posterior.field(posterior.model.blocks[0][1])).max() < 1e-8


def test_without_counts_the_hyperparameters_have_their_priors():
    fit = examples.without_counts("leroux(id) + ar1(year)", quantile=0.2).fit(draws=4000, seed=1)
    laws = {
        "sigma": stats.expon(scale=1 / np.log(100)),
        "mixing": stats.uniform(),
        "rho": stats.uniform(-1, 2),
    }
    for each in fit.model.hyperparameters:
        assert (
            stats.kstest(
                fit.parameter_draws(each.name)[:, ::8].ravel(), laws[each.name.split("_")[-1]].cdf
            ).pvalue
            > 1e-3
        )


def test_a_quantile_model_matches_quadrature():
    """With an intercept alone, each row's error can be integrated out on a grid."""
    model, tau = examples.model("1", quantile=0.2), 0.2
    risks, levels, sigmas = (
        np.linspace(-6, 4, 2501),
        np.linspace(-1.6, 0.6, 111),
        np.linspace(0.004, 0.4, 100),
    )
    likelihoods = stats.poisson.pmf(model.outcome.counts.low, model.outcome.expected * np.exp(risks[:, None]))
    errors = risks - levels[:, None]
    logs = [
        np.log(np.exp(-errors * (tau - (errors < 0)) / sigma) / sigma @ likelihoods).sum(axis=1)
        for sigma in sigmas
    ]
    mass = np.exp(np.array(logs) - np.max(logs) - np.log(100) * sigmas[:, None] - levels**2 / 200)
    summary = model.fit(draws=5000, seed=1).summary()
    for name, grid, weights in (
        ("Intercept", levels, mass.sum(axis=0)),
        ("quantile_error_sigma", sigmas, mass.sum(axis=1)),
    ):
        mean, row = np.average(grid, weights=weights), summary.loc[name]
        assert abs(row["mean"] - mean) < 4 * row["sd"] / np.sqrt(row["ess_bulk"])
        assert row["sd"] == pytest.approx(np.sqrt(np.average((grid - mean) ** 2, weights=weights)), rel=0.05)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_a_poor_stand_in_changes_the_speed_and_not_the_answer(family):
    model = examples.model("x + bym2(id)", family)
    sampler, store = BlockSampler(model, 4, seed=2), Draws(model, 4)
    sampler.warm_up()
    chain = sampler.chains[0]
    centre, spread = chain.work.rows[w.CENTRE] + 0.4, chain.work.rows[w.SPREAD].copy()
    linear, weight = chain.gaussians[0].rows[: w.WEIGHT + 1].copy()
    sampler.set_stand_in(centre, spread, np.array([0.5 * (linear + 0.4 * weight), 0.5 * weight]))
    store.append(sampler.draw(3000, thin=2))
    poor, good = (
        Fit(Posterior(model, store), Run("block", 2, 4, 3000, 2, False, 0.0, {})),
        model.fit(draws=6000, seed=1),
    )
    examples.assert_agree(poor, good)
    assert poor.mixing.least_ess < good.mixing.least_ess


def test_one_seed_gives_one_result_on_any_number_of_threads(monkeypatch):
    model, tables = examples.model("x + bym2(id)", hide=True), []
    for threads, seed in (("1", 5), ("3", 5), ("3", 6)):
        monkeypatch.setenv("BAYESMAP_THREADS", threads)
        tables.append(model.fit(seed=seed).risk())
    pd.testing.assert_frame_equal(tables[0], tables[1], check_exact=True)
    assert not tables[0].equals(tables[2])


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.assign(cases=0),
        lambda data: data.assign(cases=np.where(data.index == 3, 40, 0)),
        lambda data: data.assign(cases=data["cases"] * 10**6 + 1, expected=data["expected"] * 1e6),
        lambda data: data.assign(expected=data["expected"] * 1e-6),
        lambda data: data.assign(expected=data["expected"] * 1e5),
        lambda data: data.head(2),
    ],
    ids=["no case", "one spike", "huge counts", "tiny expected", "huge expected", "two rows"],
)
def test_extreme_data_converge(change):
    assert examples.model("bym2(id)", data=change(examples.table())).fit(seed=1).diagnose().converged


SCRIPT = """
import sys
import bayesmap as bm
model = bm.Model("observed ~ bym2(id)", bm.datasets.scotland(), expected="expected")
assert model.fit(seed=1).diagnose().converged
assert not {"pymc", "pytensor", "nutpie", "h5py", "jinja2", "matplotlib", "scipy.stats"} & set(sys.modules)
"""


@pytest.mark.skipif(os.name != "posix", reason="it sends a POSIX signal")
def test_it_needs_no_pymc_and_ctrl_c_stops_it():
    endless = """
import signal
from bayesmap.inference.block import BlockSampler
signal.signal(signal.SIGINT, signal.default_int_handler)
sampler = BlockSampler(model, 4, 1, lambda sweeps: sweeps > 1000 and print("sampling", flush=True))
sampler.warm_up()
sampler.draw(1, thin=10**10)
"""
    command = [sys.executable, "-W", "error", "-c", SCRIPT + endless]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "sampling\n", process.stderr.read()
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


@pytest.mark.slow
def test_it_runs_where_no_cache_can_be_written(tmp_path):
    import shutil

    copy = Path(
        shutil.copytree(
            Path(bm.__file__).parent, tmp_path / "bayesmap", ignore=shutil.ignore_patterns("__pycache__")
        )
    )
    for folder in [copy, *(each for each in copy.rglob("*") if each.is_dir())]:
        (folder / "__pycache__").touch()  # A file in a folder's place stops root too.
    blocked = str(copy / "__pycache__" / "below")
    environment = os.environ | {"HOME": blocked, "XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": ""}
    check = f"assert bm.__file__.startswith({str(copy)!r})"
    subprocess.run([sys.executable, "-c", SCRIPT + check], cwd=tmp_path, env=environment, check=True)
    assert not list(tmp_path.rglob("*.nbi"))
