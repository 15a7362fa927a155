"""A folder in which a long fit keeps its state, so that it can go on after a kill."""

import hashlib
import json
import time
import zipfile
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from bayesmap.errors import InputError
from bayesmap.files import PathLike, replacing
from bayesmap.inference.block.sampler import BlockSampler
from bayesmap.inference.draws import Draws
from bayesmap.results.saving.checksums import append_checksum, checksum, verify_checksum
from bayesmap.results.saving.packing import Arrays, pack_model
from bayesmap.spec.specification import Specification
from bayesmap.versions import __version__

#: The least time between two writes of the state.
SECONDS = 20.0


class Checkpoint:
    """The draws are files that never change, and ``state.npz``, replaced in one step, says which of them count."""

    def __init__(
        self, folder: PathLike, model: Specification, draws: int | None, chains: int, seed: int | None
    ) -> None:
        self.folder, self._written = Path(folder).expanduser(), -np.inf
        fingerprint = _fingerprint(model)
        self._identity = {"model": fingerprint, "draws": draws, "chains": chains, "version": __version__}
        self._record: dict[str, Any] = {}
        self._arrays = Arrays()
        self._checksums: dict[str, str] = {}
        name = repr(str(folder))
        if (self.folder / "state.npz").exists():
            try:
                verify_checksum(self.folder / "state.npz")
                with np.load(self.folder / "state.npz") as saved:
                    self._arrays = dict(saved)
                self._record = json.loads(self._arrays["record"].tobytes())
                self._checksums = self._checksums_of(self._record["segments"])
                # Older checkpoints have no checksums.
                if self._checksums != self._record.get("checksums", self._checksums):
                    raise ValueError("The draws do not match their checksums.")
                for segment in self._record["segments"]:
                    np.load(self.folder / Path(segment).name, mmap_mode="r")
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
                raise InputError(
                    f"The checkpoint in {name} is damaged. Delete the folder to start again."
                ) from error
            wanted = self._identity | ({} if seed is None else {"seed": seed})
            if (saved_model := self._record.get("model")) != wanted["model"] and _has_older_fingerprint(
                model, saved_model
            ):
                del wanted["model"]
            if other := next((key for key, value in wanted.items() if self._record.get(key) != value), None):
                raise InputError(
                    f"The checkpoint in {name} is of a fit whose {other} was not the same. "
                    "Delete the folder, or name another."
                )
        #: The seed of the fit that is being resumed, or the one given.
        self.seed: int | None = self._record.get("seed", seed)

    def resume(self, sampler: BlockSampler, store: Draws) -> tuple[int, int] | None:
        """Restore both, and return the draws aimed at and the thinning; None if there is nothing to resume."""
        if not self._record:
            return None
        sampler.restore(self._record["sampler"], self._arrays)
        store.scalars, store.step = self._arrays["scalars"], self._record.get("step")
        store.segments = [self.folder / Path(name).name for name in self._record["segments"]]
        self._arrays = {}
        return self._record["target"], self._record["thin"]

    def write(self, sampler: BlockSampler, store: Draws, target: int, thin: int, seed: int) -> None:
        """Now, if a round of sampling is over or enough time has passed."""
        if len(store) < target and time.monotonic() - self._written < SECONDS:
            return
        plain, arrays = sampler.state()
        names = [each.name for each in store.segments if isinstance(each, Path)]
        self._checksums = self._checksums_of(names)
        record = self._identity | {"seed": seed, "sampler": plain, "segments": names}
        record |= {"checksums": self._checksums, "target": target, "thin": thin, "step": store.step}
        contents: dict[str, Any] = {"record": np.frombuffer(json.dumps(record).encode(), np.uint8), **arrays}
        with replacing(self.folder / "state.npz") as scratch:
            np.savez(scratch, scalars=store.scalars, **contents)
            append_checksum(scratch)
        for path in self.folder.glob(f"draws-{'[0-9a-f]' * 32}.npy"):
            if path.name not in names:
                path.unlink()
        self._written = time.monotonic()

    def _checksums_of(self, names: list[str]) -> dict[str, str]:
        """Each file of draws is read for this only once."""
        return {name: self._checksums.get(name) or checksum(self.folder / Path(name).name) for name in names}


def _fingerprint(model: Specification, notes: Sequence[str] = ()) -> str:
    arrays = Arrays()
    packed = pack_model(model, arrays) | {"notes": list(notes)}
    del packed["reading"]  # How the data were read has no bearing on the draws.
    digest = hashlib.sha256(json.dumps(packed).encode())
    for values in arrays.values():
        digest.update(values.tobytes())
    return digest.hexdigest()


def _has_older_fingerprint(model: Specification, saved: object) -> bool:
    """The first checkpoints also hashed the notes, of which the same data may now get one or two more."""
    notes = [note for note in model.notes if note not in model.cautions]
    choices = (each for fewer in range(3) for each in combinations(notes, max(len(notes) - fewer, 0)))
    return any(_fingerprint(model, each) == saved for each in choices)
