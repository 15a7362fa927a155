"""Writing a file so that a reader finds the old one or the new one, never half of either."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesmap.errors import InputError

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a scratch path to write to, and move it onto `path` once the block has succeeded."""
    target = Path(path).expanduser()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        # A folder keeps the file's own name, from which some writers take the format and the layer's name.
        with tempfile.TemporaryDirectory(prefix=".bayesmap-", dir=target.parent) as folder:
            scratch = Path(folder, target.name)
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(target)
    except OSError as error:
        reason = error.strerror or type(error).__name__
        raise InputError(
            f"Cannot write {str(path)!r}: {reason}. Close it if it is open, or choose another place."
        ) from error
