"""Running independent tasks on Dask workers, which need share no disk."""

import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from bayesmap.arguments import whole_number
from bayesmap.errors import InputError, quoted
from bayesmap.progress import Progress
from bayesmap.threads import n_threads, one_thread

Result = TypeVar("Result")

#: Dask serves status pages even without a dashboard. These options keep them to free ports of this machine.
PRIVATE = {
    "worker_dashboard_address": "127.0.0.1:0",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """The user's client, one for a scheduler's address, or without either a cluster within this process."""
    try:
        import distributed
    except ImportError:
        raise InputError("This needs Dask. Install it with: pip install distributed") from None
    if isinstance(client, distributed.Client):
        yield client
        return
    if client is None:
        # The sampler releases the GIL, so threads serve, and a script needs no guard for its main module.
        options = {"processes": False, "n_workers": 1, "threads_per_worker": n_threads(), "memory_limit": 0}
        with distributed.LocalCluster(**options, **PRIVATE) as cluster, cluster.get_client() as own:
            yield own
        return
    if not isinstance(client, str):
        raise InputError(
            f"client= is a dask.distributed Client or a scheduler's address, not {quoted(client)}."
        )
    try:
        own = distributed.Client(client, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {quoted(client)}. Start one, or correct the address."
        ) from error
    with own:
        yield own


def completed(
    client: Any, function: Callable[..., Result], tasks: Sequence[tuple]
) -> Iterator[tuple[int, Result]]:
    """Each task's number and result, as they finish. Earlier tasks start first; a lost worker's are run again."""
    # Tasks in this process limit BLAS too, and without an outer limit would restore one another's settings.
    with threadpool_limits(1, user_api="blas"), connected(client) as live:
        import distributed

        with warnings.catch_warnings():
            # Dask would have large arguments scattered, but those are lost with the worker that holds them.
            warnings.filterwarnings("ignore", "Sending large graph")
            numbers = {
                live.submit(
                    _Task(function, task), key=f"bayesmap-{uuid.uuid4().hex}", priority=-number
                ): number
                for number, task in enumerate(tasks)
            }
        try:
            for future in distributed.as_completed(list(numbers), loop=live.loop):
                yield numbers.pop(future), future.result()
                future.release()
        finally:
            live.cancel(list(numbers))


class _Task:
    """Hides the arguments from Dask, which would search them for its own keys."""

    def __init__(self, function: Callable[..., Any], arguments: tuple) -> None:
        self._function, self._arguments = function, arguments

    def __call__(self) -> Any:
        with one_thread():  # A worker's other threads have their own tasks.
            return self._function(*self._arguments)


def seeds_from(seed: int, number: int) -> list[int]:
    """A seed for each task, whichever worker runs it."""
    return np.random.SeedSequence(seed).generate_state(number).tolist()


def replicate(
    function: Callable[[int], Result], times: int, seed: int = 0, client: Any = None, progress: bool = True
) -> list[Result]:
    """Run a simulation study: ``function(seed)`` for many seeds on Dask workers, with the results in order.

    Parameters
    ----------
    function
        One replicate, which takes all its randomness from the seed that it is given.
    client
        A ``dask.distributed.Client`` or a scheduler's address. By default, this machine's cores.
    """
    times, seed = whole_number(times, "times=", 0), whole_number(seed, "seed=", 0)
    results = {}
    with Progress(progress) as bar:
        bar.stage("Replicates", times)
        for number, result in completed(client, function, [(each,) for each in seeds_from(seed, times)]):
            results[number] = result
            bar.advance()
    return [results[number] for number in range(times)]
