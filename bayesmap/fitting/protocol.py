"""What a sampler supplies, and the one loop that runs any sampler until it has converged."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from bayesmap.arguments import METHODS, check_options, chosen_seed
from bayesmap.errors import ConvergenceWarning, InputError, quoted, suggestion, warn
from bayesmap.fitting.checkpoints import Checkpoint
from bayesmap.progress import Progress
from bayesmap.results.diagnostics import Mixing
from bayesmap.results.protocol import Result, Run
from bayesmap.versions import versions_of

Samples = TypeVar("Samples")


@dataclass(frozen=True, eq=False)
class Request:
    """What a sampler is asked for."""

    method: str
    draws: int | None
    chains: int
    seed: int
    kept: int | None = None  #: draws per chain to end with, however long it runs
    judged: np.ndarray | None = None  #: the rows whose convergence counts, if not all
    checkpoint: Checkpoint | None = None
    thin: int | None = None  #: steps between draws, for a sampler that lets the user choose

    @classmethod
    def of(
        cls,
        method: str,
        draws: int | None,
        chains: int,
        seed: int | None,
        methods: Sequence[str] = METHODS[1:],
    ) -> "Request":
        """From the user's arguments. ``"auto"`` is the first of the model's `methods`."""
        if method not in (choices := ("auto", *methods)):
            raise InputError(f"This model has no method {quoted(method)}. {suggestion(method, choices)}")
        check_options("auto", draws, chains, seed)
        chosen = methods[0] if method == "auto" else method
        return cls(chosen, draws and int(draws), int(chains), chosen_seed(seed))


@dataclass(eq=False)
class Sampler(ABC, Generic[Samples]):
    """A way to draw from a model's posterior, in rounds that grow longer."""

    model: Any
    request: Request
    bar: Progress
    draws: int = 0  #: kept in each chain
    thin: int = 1  #: iterations for each kept draw
    is_final: bool = False  #: whether the latest round must be the last, converged or not

    def start(self) -> None:
        """Compile, warm up, and plan the first round."""

    @abstractmethod
    def sample(self) -> Samples:
        """Run the round that is planned, and give all the draws that count."""

    @abstractmethod
    def mixing(self, samples: Samples) -> Mixing | None:
        """How well the chains have mixed, or None if there are no chains."""

    def lengthen(self, measured: Mixing) -> None:
        """Plan a longer round, after one that fell short."""


def run_until_converged(sampler: Sampler[Samples]) -> tuple[Samples, Run, Mixing | None]:
    request, started = sampler.request, time.perf_counter()
    # Threads inside small matrix products would only fight the chains for the cores.
    with threadpool_limits(1, user_api="blas"):
        sampler.start()
        while True:
            samples = sampler.sample()
            sampler.bar.stage("Checking convergence")
            measured = sampler.mixing(samples)
            if measured is None or sampler.is_final or measured.is_enough(request.chains):
                break
            sampler.lengthen(measured)
    automatic, seconds = request.draws is None and request.thin is None, time.perf_counter() - started
    nuts = ["pymc", "nutpie"] * (request.method == "nuts")
    versions = versions_of("numpy", "scipy", "numba", "arviz-stats", *nuts)
    method, seed, chains = request.method, request.seed, request.chains
    run = Run(method, seed, chains, sampler.draws, sampler.thin, automatic, seconds, versions)
    return samples, run, measured


def warn_if_unfinished(result: Result, prefix: str = "") -> None:
    if result.diagnose().status == "not converged":
        warn(prefix + result.diagnose().verdict, ConvergenceWarning)
