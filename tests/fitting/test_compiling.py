import os
import subprocess
import sys

import pytest

SCRIPT = """
import bayesmap as bm
from bayesmap.fitting import compiling, samplers
from bayesmap.linalg.routines import Routine
from bayesmap.progress import TELL

TELL.set(print)
model = bm.Model("observed ~ aff + bym2(id)", bm.datasets.scotland(), expected="expected")
def ahead(bar):
    compiling.compile_ahead(bar)
    load = Routine.load
    Routine.load = lambda self: (self.is_ready or print("Unannounced:", self.name), load(self))
samplers.compile_ahead = ahead
print(model.fit(seed=1).risk()["mean"].sum())
"""


@pytest.mark.slow
def test_the_first_fit_announces_all_its_compiling_and_gives_what_the_second_does(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "BAYESMAP_THREADS": "2"}
    first, second = (
        subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True).splitlines()
        for _ in range(2)
    )
    assert first == ["Compiling the sampler, once on this machine.", *second] and len(second) == 1


@pytest.mark.slow
def test_the_second_process_fills_the_cache(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-m", "bayesmap.fitting.compiling"], env=environment, check=True)
    assert len(subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment).splitlines()) == 1
