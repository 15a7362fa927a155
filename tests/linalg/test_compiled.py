"""Machine code on disk is never older than its source."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayesmap

CALLEE = "from bayesmap.linalg.compiled import inlined\n\n@inlined\ndef value():\n    return {}\n"
CALLER = "from bayesmap.linalg.compiled import kernel\n{}\n\n@kernel\ndef call():\n    return {}()\n"
WAYS = {
    "directly": ("from bayesmap.wing.callee import value", "value"),
    "as a module": ("from bayesmap.wing import callee", "callee.value"),
    "through a package": ("from bayesmap.wing import value", "value"),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.slow
def test_a_change_to_a_function_in_another_file_is_compiled_afresh(way, tmp_path):
    package = tmp_path / "bayesmap"
    for folder in ("linalg", "wing"):
        (package / folder).mkdir(parents=True)
    shutil.copy(Path(bayesmap.__file__).parent / "linalg" / "compiled.py", package / "linalg")
    (package / "__init__.py").touch()
    (package / "wing" / "__init__.py").write_text(
        "from bayesmap.wing.callee import value\n" * (way != "as a module")
    )
    (package / "caller.py").write_text(CALLER.format(*WAYS[way]))

    def result(number):
        (package / "wing" / "callee.py").write_text(CALLEE.format(number))
        code = "from bayesmap.caller import call; print(call(), len(call.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True).split()

    assert [result(1), result(1), result(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
