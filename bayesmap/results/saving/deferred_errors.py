"""A file for HDF5 whose writes never fail, because HDF5 crashes when it closes a file after a failed write.

After an error, writes go to memory, so that HDF5 can read them back and close in good order. The error is raised
later, from outside HDF5.
"""

import io
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any


class _DeferringFile(io.RawIOBase):
    def __init__(self, disk: io.FileIO) -> None:
        self.error: BaseException | None = None
        self._disk, self._position, self._size = disk, 0, 0
        self._unwritten: list[tuple[int, bytes]] = []

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def write(self, buffer: Any) -> int:
        data, done = memoryview(buffer).cast("B"), 0
        with self._deferring():
            self._disk.seek(self._position)
            while self.error is None and done < len(data):
                done += self._disk.write(data[done:])
        if done < len(data):
            self._unwritten.append((self._position, bytes(data)))
        self._size = max(self._size, self.seek(len(data), os.SEEK_CUR))
        return len(data)

    def readinto(self, buffer: Any) -> int:
        data, start = memoryview(buffer).cast("B"), self._position
        self._disk.seek(start)
        data[:] = self._disk.read(len(data)).ljust(len(data), b"\0")
        for place, piece in self._unwritten:
            first, last = max(place, start), min(place + len(piece), start + len(data))
            if first < last:
                data[first - start : last - start] = piece[first - place : last - place]
        self._position += len(data)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        with self._deferring():
            self._disk.truncate(self._size)
        return self._size

    @contextmanager
    def _deferring(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error.with_traceback(None)  # Its frames would hold HDF5's buffer.


_OPEN: ContextVar[_DeferringFile | None] = ContextVar("deferring_file", default=None)


@contextmanager
def deferring_errors(path: Path) -> Iterator[io.RawIOBase]:
    """Create the file. An error in writing it, or Ctrl-C, is raised by `raise_deferred` or when the block ends."""
    with ExitStack() as stack:
        file = _DeferringFile(stack.enter_context(io.FileIO(path, "w+")))
        stack.callback(_OPEN.reset, _OPEN.set(file))
        interruptible = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if interruptible and threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, signal.default_int_handler)
            signal.signal(signal.SIGINT, lambda *_: setattr(file, "error", KeyboardInterrupt()))
        yield file
        raise_deferred()


def raise_deferred() -> None:
    """Call this between large writes, so that no more than one of them is ever held in memory."""
    if (file := _OPEN.get()) is not None and file.error is not None:
        raise file.error
