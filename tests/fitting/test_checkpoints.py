import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bayesmap as bm
from bayesmap.fitting import checkpoints, samplers
from bayesmap.inference.block.sampler import BlockSampler
from tests import examples


def assert_same_draws(one, other):
    np.testing.assert_array_equal(one.posterior.draws.scalars, other.posterior.draws.scalars)
    for name in one.posterior.draws.spans:
        np.testing.assert_array_equal(one.posterior.draws.field(name), other.posterior.draws.field(name))


@pytest.mark.parametrize(
    "options",
    [
        {"right": "x + bym2(id)", "family": "negative_binomial", "hide": True},
        {"right": "icar(id) + rw1(year) + icar(id):rw1(year)"},
        {"right": "icar(id) + rw1(year)", "quantile": 0.05},
        pytest.param(
            {"right": "x + icar(id)", "quantile": 0.9, "errors": "flexible", "hide": True},
            marks=pytest.mark.slow,
        ),
    ],
    ids=lambda options: options["right"],
)
def test_a_fit_stopped_again_and_again_gives_the_unbroken_draws(options, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "SECONDS", 0.0)
    monkeypatch.setattr(samplers, "_first_draws", lambda store: 300)
    monkeypatch.setattr(samplers, "_most_draws", lambda store: 400)
    model, draw, calls = examples.model(**options), BlockSampler.draw, []
    unbroken = model.fit(seed=3)

    def every_third_fails(*arguments):
        calls.append(None)
        if len(calls) % 3 == 2:
            raise KeyboardInterrupt
        return draw(*arguments)

    monkeypatch.setattr(BlockSampler, "draw", every_third_fails)
    for stops in range(200):
        try:
            resumed = model.fit(seed=None if stops else 3, checkpoint=tmp_path)
            break
        except KeyboardInterrupt:
            continue
    assert stops > 0 and resumed.run.seed == 3
    assert_same_draws(unbroken, resumed)
    assert len(list(tmp_path.glob("draws-*"))) == len(resumed.posterior.draws.segments)


@pytest.mark.slow
def test_a_killed_process_resumes(tmp_path):
    script = """
import sys, time
from bayesmap.results import checkpoints
from tests import examples
checkpoints.SECONDS, write = 0.0, checkpoints.Checkpoint.write
def write_and_wait(self, sampler, store, *others):
    if len(store) > 1000:
        print("half way", flush=True)
        time.sleep(600)
    write(self, sampler, store, *others)
checkpoints.Checkpoint.write = write_and_wait
examples.model("x + bym2(id)").fit(draws=2000, seed=1, checkpoint=sys.argv[1])
"""
    with subprocess.Popen(
        [sys.executable, "-c", script, tmp_path],
        cwd=Path(__file__).parents[2],
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        assert process.stdout.readline() == "half way\n"
        process.kill()
    model, earlier = examples.model("x + bym2(id)"), set(tmp_path.glob("draws-*"))
    resumed = model.fit(draws=2000, seed=1, checkpoint=tmp_path)
    assert len(earlier & set(resumed.posterior.draws.segments)) == 4
    assert_same_draws(model.fit(draws=2000, seed=1), resumed)


@pytest.mark.parametrize("is_older", [False, True])
def test_a_checkpoint_from_a_factor_in_another_order_goes_on_soundly(is_older, tmp_path, monkeypatch):
    model, state, write = examples.model("x + bym2(id)"), BlockSampler.state, checkpoints.Checkpoint.write

    def reversed_state(sampler):
        plain, arrays = state(sampler)
        size, arrays["order"] = len(arrays["order"]), arrays["order"][::-1]
        if is_older:
            del plain["edition"], plain["skewed"], arrays["order"]
        for name in [name for name in arrays if name.endswith(("_z", "_x"))]:
            arrays[name] = np.r_[arrays[name][:size][::-1], arrays[name][size:]]
        return plain, arrays

    def write_and_stop(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(BlockSampler, "state", reversed_state)
        patch.setattr(checkpoints.Checkpoint, "write", write_and_stop)
        model.fit(draws=2000, seed=1, checkpoint=tmp_path)
    resumed, unbroken = model.fit(draws=2000, seed=1, checkpoint=tmp_path), model.fit(draws=2000, seed=1)
    np.testing.assert_array_equal(*(each.posterior.draws.scalars[:, :250] for each in (resumed, unbroken)))
    examples.assert_agree(resumed, unbroken)


def test_another_fits_or_a_damaged_checkpoint_is_refused(tmp_path):
    model = examples.model("bym2(id)")
    model.fit(seed=1, checkpoint=tmp_path)
    with pytest.raises(bm.InputError, match="whose model"):
        examples.model("bym2(id)", data=examples.table(seed=1)).fit(seed=1, checkpoint=tmp_path)
    with pytest.raises(bm.InputError, match="whose seed"):
        model.fit(seed=2, checkpoint=tmp_path)
    next(tmp_path.glob("draws-*")).unlink()
    with pytest.raises(bm.InputError, match="damaged"):
        model.fit(seed=1, checkpoint=tmp_path)
