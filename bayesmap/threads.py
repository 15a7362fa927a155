"""How many cores to use, and work shared among them."""

import gc
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_ALONE = ContextVar("one_thread", default=False)


@contextmanager
def one_thread() -> Iterator[None]:
    """Within this, the calling thread's work takes one core."""
    token = _ALONE.set(True)
    try:
        yield
    finally:
        _ALONE.reset(token)


@contextmanager
def without_collection() -> Iterator[None]:
    """For importing and compiling, a tenth of whose time would go into looking for garbage."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def n_threads() -> int:
    """The cores that this process may use, or the number in the environment variable BAYESMAP_THREADS."""
    if _ALONE.get():
        return 1
    if (chosen := os.environ.get("BAYESMAP_THREADS", "")).isdecimal() and int(chosen):
        return int(chosen)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`function` of each item, in order. Ctrl-C waits only for the items that have begun."""
    pool = ThreadPoolExecutor(n_threads())
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


class unlocked_property(cached_property[Result]):
    """A `cached_property` without the lock of Python 3.11, which all objects of a class would wait for."""

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else vars(instance).setdefault(self.attrname, self.func(instance))
