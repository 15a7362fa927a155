"""NUTS on the model's PyMC form, by nutpie."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from bayesmap.inference.draws import Draws
from bayesmap.spec.specification import Specification
from bayesmap.terms.setting import storable
from bayesmap.threads import n_threads
from bayesmap.versions import nutpie_reports_progress, without_notices

_STATISTICS = ("diverging", "energy", "depth", "n_steps", "step_size", "logp")


def _stored_names(model: Specification) -> list[str]:
    store = Draws(model, 1)
    return [storable(name) for name in [*store.scalar_names, *store.spans]]


class NutsSampler:
    """Compiles once. nutpie cannot go on from where it stopped, so each run starts afresh."""

    def __init__(self, model: Specification, chains: int, seed: int, report: Callable[[int], None]) -> None:
        with without_notices():
            import nutpie

            built = model.to_pymc()
            kept = _stored_names(model) if isinstance(model, Specification) else []
            names = [
                *(each.name for each in built.free_RVs),
                *(name for name in kept if name in built.named_vars),
            ]
            self._compiled = nutpie.compile_pymc_model(built, var_names=list(dict.fromkeys(names)))
        self._model, self._chains, self._report = model, chains, report
        self._seeds = np.random.default_rng(seed)

    def trace(self, iterations: int, target_accept: float) -> Any:
        """nutpie's own record of a run. For this, anything with ``to_pymc`` can stand for the model."""
        import nutpie

        done = [0]

        def note(chains: list[Any]) -> None:
            done[0] = sum(chain.finished_draws for chain in chains)

        running = nutpie.sample(
            self._compiled,
            draws=iterations,
            tune=1000,
            chains=self._chains,
            cores=n_threads(),
            seed=int(self._seeds.integers(2**62)),
            target_accept=target_accept,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
            **({"progress_callback": note} if nutpie_reports_progress() else {}),
        )
        try:
            reported = 0
            while True:
                with suppress(TimeoutError), without_notices():
                    return running.wait(timeout=0.1)
                self._report((now := done[0]) - reported)
                reported = now
        except KeyboardInterrupt:
            running.cancel()
            raise

    def run(self, draws: int, thin: int, target_accept: float) -> Draws:
        trace = self.trace(draws * thin, target_accept)
        store = Draws(self._model, self._chains)
        parts = [
            trace.posterior[name].to_numpy()[:, thin - 1 :: thin].reshape(self._chains, draws, -1)
            for name in _stored_names(self._model)
        ]
        store.append(np.concatenate(parts, axis=2))
        for name in _STATISTICS:
            values = trace.sample_stats[name].to_numpy().reshape(self._chains, draws, thin)
            store.statistics[name] = values.any(axis=2) if name == "diverging" else values[:, :, -1]
        return store
