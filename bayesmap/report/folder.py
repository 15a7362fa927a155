"""Replacing the files of a folder of results together, so that it never holds those of two runs."""

import os
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from bayesmap.errors import InputError, listing
from bayesmap.files import SCRATCH, cannot_write, explaining, is_out_of_room, prepare_to_replace

Writer = Callable[[Path], object]

#: These only present what the other files hold, so a run is worth having without them.
_DISPENSABLE = ("report.html", "atlas.html", "risk.gpkg", "figure_")


def write_together(folder: Path, names: Sequence[str], writers: Mapping[str, Writer]) -> list[Path]:
    """Call the writers in order, and then put their files in place of all the `names`, or of none.

    If the earlier files have to stay, the new ones that are complete are kept in a folder that the error names.
    """
    with explaining(folder):
        folder.mkdir(parents=True, exist_ok=True)
        new = Path(tempfile.mkdtemp(prefix=SCRATCH, dir=folder))
    try:
        failures = _write_each(new, folder, writers)
        for name, failure in failures.items():
            if not name.startswith(_DISPENSABLE) or is_out_of_room(failure):
                raise InputError(_explanation(folder / name, failure)) from failure
        written = [name for name in names if (new / name).exists()]
        _swap(new, folder, names)
    except Exception as error:
        if not any(new.iterdir()):
            new.rmdir()
            raise
        kept, files = new, listing(sorted(path.name for path in new.iterdir()), most=len(names))
        with suppress(OSError):
            kept = new.rename(folder / new.name.replace(SCRATCH, "new-results-"))
        raise InputError(f"{error} This run's {files} can be found in {str(kept)!r}.") from error
    except BaseException:
        shutil.rmtree(new, ignore_errors=True)
        raise
    shutil.rmtree(new, ignore_errors=True)
    if failures:
        sentences = [_explanation(folder / name, failure) for name, failure in failures.items()]
        sentences.append(f"The rest of this run is in {str(folder)!r}: {listing(written, most=len(names))}.")
        if "fit.nc" in written:
            sentences.append("Open fit.nc with bayesmap.load to go on without fitting again.")
        raise InputError(" ".join(sentences)) from next(iter(failures.values()))
    return [folder / name for name in written]


def _write_each(new: Path, folder: Path, writers: Mapping[str, Writer]) -> dict[str, Exception]:
    """Leave only complete files in `new`, and return the errors of the others."""
    failures: dict[str, Exception] = {}
    for name, write in writers.items():
        try:
            write(new / name)
            if (new / name).exists():  # A figure may turn out not to apply.
                prepare_to_replace(new / name, folder / name)
        except Exception as error:
            (new / name).unlink(missing_ok=True)
            # A result's `save` has already explained the system's error, but with the scratch path.
            cause = error.__cause__
            failures[name] = cause if isinstance(error, InputError) and isinstance(cause, OSError) else error
    return failures


def _explanation(path: Path, error: Exception) -> str:
    if is_out_of_room(error):
        return cannot_write(path, error)
    reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return f"Cannot make {path.name}: {' '.join(reason.split()).rstrip('.:')}."


def _swap(new: Path, folder: Path, names: Sequence[str]) -> None:
    """Every earlier file leaves before any new one arrives, so that even a kill cannot mix them."""
    present = [name for name in names if os.path.lexists(folder / name)]
    for name in present:
        with explaining(folder / name):  # On Windows this finds an open file before anything has moved.
            os.replace(folder / name, folder / name)
    with explaining(folder):
        earlier = Path(tempfile.mkdtemp(prefix=f"{SCRATCH}earlier-", dir=folder))
    moves = [(folder / name, earlier / name) for name in present]
    moves += [(new / name, folder / name) for name in names if (new / name).exists()]
    begun = []
    try:
        for source, destination in moves:
            begun.append((source, destination))
            with explaining(folder / source.name):
                os.replace(source, destination)
    except BaseException as error:
        try:
            for source, destination in reversed(begun):
                if not os.path.lexists(source):
                    os.replace(destination, source)
        except OSError:
            raise InputError(
                f"{error} Earlier results that could not be put back are in {str(earlier)!r}."
            ) from error
        earlier.rmdir()
        raise
    shutil.rmtree(earlier, ignore_errors=True)
