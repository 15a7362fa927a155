"""Tasks on a cluster within this process."""

import threading

from threadpoolctl import threadpool_info, threadpool_limits

import bayesmap as bm


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_overlapping_tasks_leave_the_users_blas_threads_as_they_were(monkeypatch):
    """A task that starts during another's limit, and ends after it, would restore that limit for good."""
    monkeypatch.setenv("BAYESMAP_THREADS", "2")
    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        assert bm.replicate(overlap, 2, progress=False) == [{1}, {1}]
        assert blas_threads() == before


TURNS, FIRST_IS_IN, SECOND_IS_IN, FIRST_IS_OUT = threading.Lock(), *(threading.Event() for _ in range(3))


def overlap(seed):
    if TURNS.acquire(blocking=False):
        with threadpool_limits(1, user_api="blas"):
            FIRST_IS_IN.set()
            assert SECOND_IS_IN.wait(30)
            seen = blas_threads()
        FIRST_IS_OUT.set()
        return seen
    assert FIRST_IS_IN.wait(30)
    with threadpool_limits(1, user_api="blas"):
        SECOND_IS_IN.set()
        assert FIRST_IS_OUT.wait(30)
        return blas_threads()
