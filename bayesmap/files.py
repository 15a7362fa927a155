"""Writing a file so that a reader finds the old one or the new one, never half of either."""

import errno
import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeGuard

from bayesmap.errors import InputError

PathLike = str | os.PathLike[str]

#: Starts the name of a folder of unfinished files, which only its owner can enter.
SCRATCH = ".bayesmap-"
_NO_ROOM = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
_ACCESS_LIST = "system.posix_acl_access"


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a scratch path to write to, and move it onto `path` once the block has succeeded."""
    target = Path(path).expanduser()
    with explaining(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        # A folder keeps the file's own name, from which some writers take the format and the layer's name.
        with tempfile.TemporaryDirectory(prefix=SCRATCH, dir=target.parent) as folder:
            scratch = Path(folder, target.name)
            yield scratch
            prepare_to_replace(scratch, target)
            scratch.replace(target)


@contextmanager
def explaining(path: PathLike) -> Iterator[None]:
    """Turn the system's refusal to write `path` into an `InputError`."""
    try:
        yield
    except OSError as error:
        raise InputError(cannot_write(path, error)) from error


def is_out_of_room(error: Exception) -> TypeGuard[OSError]:
    return isinstance(error, OSError) and error.errno in _NO_ROOM


def cannot_write(path: PathLike, error: OSError) -> str:
    cure = "Free some space" if is_out_of_room(error) else "Close it if it is open"
    return f"Cannot write {str(path)!r}: {error.strerror or type(error).__name__}. {cure}, or choose another place."


def prepare_to_replace(new: Path, old: Path) -> None:
    """Put `new` safely on disk, with the permissions of `old` if there is such a file."""
    with new.open("rb+") as written:
        os.fsync(written.fileno())
    if sys.platform != "win32" and old.is_file():
        _copy_permissions(old, new)


def _copy_permissions(old: Path, new: Path) -> None:
    known = old.stat()
    mode = known.st_mode & 0o777
    with suppress(OSError):  # Only a member of the group may set it, and only root the owner.
        os.chown(new, -1, known.st_gid)
        os.chown(new, known.st_uid, -1)
    # Where `old` is a link, the folders on the way to its file may be what kept that private.
    folders = set(old.resolve().parents) - set((old.parent.resolve() / old.name).parents)
    if any(not folder.stat().st_mode & stat.S_IXOTH for folder in folders):
        mode &= 0o700
    elif new.stat().st_gid != known.st_gid:  # Another group gets only what everyone had.
        mode &= 0o700 | 0o011 * (mode >> 3 & mode & 0o7)
    elif hasattr(os, "setxattr"):
        with suppress(OSError):  # The folder may have given the new file a list that the old one lacked.
            os.removexattr(new, _ACCESS_LIST)
        with suppress(OSError):
            os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
    with suppress(OSError):  # Some file systems, such as FAT, have no modes.
        new.chmod(mode)
