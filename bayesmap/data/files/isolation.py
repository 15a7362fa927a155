"""Running a reader in a process of its own.

On a damaged file, a compiled library can crash or ask for all the memory there is. Here that ends only the
child, and the user gets an error.
"""

import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from bayesmap import limits
from bayesmap.data.files.sources import Source
from bayesmap.errors import InputError

_Result = TypeVar("_Result")
# Enough to start Python and import pandas.
_SPARE_BYTES = 1 << 30


def isolated(reader: Callable[..., _Result], kind: str, source: Source, *arguments: object) -> _Result:
    """`reader(source, *arguments)`. `kind` is what the file should be, as in "a Stata file"."""
    size = source.path.stat().st_size
    # A cell that counts as 8 bytes towards the limit takes about six times that in a reader.
    memory = _SPARE_BYTES + min(6 * limits.FILE_BYTES, 10_000 * size)
    in_force = {name: value for name, value in vars(limits).items() if name.isupper()}
    answer = source.scratch / "answer"
    places = [str(Path(__file__).parents[3]), *filter(None, sys.path)]
    try:
        ended = subprocess.run(
            # -P keeps Python from importing files that lie beside the data.
            [sys.executable, "-P", "-m", __name__],
            input=pickle.dumps((reader, kind, source, arguments, in_force, memory, answer)),
            env=os.environ | {"PYTHONPATH": os.pathsep.join(places), "OPENBLAS_NUM_THREADS": "1"},
            capture_output=True,
            timeout=120 + size / 50_000,
        )
    except subprocess.TimeoutExpired:
        raise source.damaged(kind, TimeoutError("its reader did not finish")) from None
    if ended.returncode == 1:  # Python's own failure, such as a library that is not installed.
        raise RuntimeError(ended.stderr.decode(errors="replace"))
    if ended.returncode:
        raise InputError(
            f"Cannot read {source.name} as {kind}: it is damaged, or too large once read. Save it again "
            "with just the table, or raise bayesmap.limits.FILE_BYTES."
        )
    with answer.open("rb") as file:
        result: Any = pickle.load(file)
    if isinstance(result, InputError):
        raise result
    return result


def _serve() -> None:
    reader, kind, source, arguments, in_force, memory, answer = pickle.load(sys.stdin.buffer)
    vars(limits).update(in_force)
    warnings.simplefilter("ignore")
    if sys.platform == "linux":  # Only Linux enforces a cap.
        import resource

        inherited = [cap for cap in resource.getrlimit(resource.RLIMIT_DATA) if cap >= 0]
        resource.setrlimit(resource.RLIMIT_DATA, (min([int(memory), *inherited]),) * 2)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    try:
        result = pickle.dumps(reader(source, *arguments))
    except InputError as error:
        result = pickle.dumps(error)
    except MemoryError:
        os._exit(2)
    except (ImportError, KeyboardInterrupt):
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        result = pickle.dumps(source.damaged(kind, error))
    answer.write_bytes(result)


if __name__ == "__main__":
    _serve()
