"""Checksums of a file's bytes. They are checked before any library parses it, since damage can crash HDF5."""

import hashlib
from pathlib import Path

_LABEL = b"\nbayesmap sha256 "
_TRAILER_BYTES = len(_LABEL) + 64
_BLOCK_BYTES = 1 << 20


def checksum(path: Path, size: int | None = None) -> str:
    """The SHA-256 of the file, or of its first `size` bytes."""
    digest, size = hashlib.sha256(), path.stat().st_size if size is None else size
    with path.open("rb") as file:
        for start in range(0, size, _BLOCK_BYTES):
            digest.update(file.read(min(_BLOCK_BYTES, size - start)))
    return digest.hexdigest()


def append_checksum(path: Path) -> None:
    """Readers of HDF5 and zip files ignore bytes at the end, whereas xarray would not know a file with a header."""
    trailer = _LABEL + checksum(path).encode()
    with path.open("ab") as file:
        file.write(trailer)


def verify_checksum(path: Path) -> bool:
    """Whether the file ends in a checksum. One that does not match is a `ValueError`."""
    size = max(path.stat().st_size - _TRAILER_BYTES, 0)
    with path.open("rb") as file:
        file.seek(size)
        trailer = file.read()
    if not trailer.startswith(_LABEL):
        return False
    if trailer != _LABEL + checksum(path, size).encode():
        raise ValueError("The file does not match its checksum.")
    return True
