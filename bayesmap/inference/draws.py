"""The draws of a fit, in segments. Only what cannot be derived is kept: scalars, and fields at unit scale."""

import copy
import mmap
import shutil
import tempfile
import uuid
import weakref
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from bayesmap import limits
from bayesmap.files import explaining, replacing
from bayesmap.spec.specification import Specification

_SEGMENT_BYTES = 64_000_000
#: Fields with more values than this are kept in single precision, far below their Monte Carlo error.
_LARGE = 10_000

Segment = np.ndarray | Path


class Draws:
    """Arrays are (chain, draw, variable). Segments past `limits.DRAW_MEMORY`, or all given a folder, are files."""

    def __init__(self, model: Specification, chains: int, folder: Path | None = None) -> None:
        self.scalar_names = [each.name for each in model.hyperparameters] + model.coefficients.sampled_names
        sizes = {block.name: term.design.shape[1] for term, block in model.blocks}
        ends = np.cumsum(list(sizes.values()), dtype=int)
        self.spans = {
            name: range(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)
        }
        self.width = sum(sizes.values())
        self.dtype = np.dtype(np.float32 if self.width > _LARGE else np.float64)
        self.chains, self.folder = chains, folder
        self.scalars = np.empty((chains, 0, len(self.scalar_names)))
        self.segments: list[Segment] = []
        #: The sampler's own record of each draw, such as whether it diverged.
        self.statistics: dict[str, np.ndarray] = {}
        #: Values that the user added to the model in PyMC, each as (chain, draw).
        self.added: dict[str, np.ndarray] = {}
        self._temporary: Path | None = None

    def __len__(self) -> int:
        """Draws per chain."""
        return self.scalars.shape[1]

    @property
    def bytes_per_draw(self) -> int:
        """For one more draw in every chain."""
        return self.chains * (self.width * self.dtype.itemsize + 8 * len(self.scalar_names))

    @property
    def segment_length(self) -> int:
        return max(_SEGMENT_BYTES // self.bytes_per_draw, 8)

    def append(self, batch: np.ndarray) -> None:
        """Add draws whose variables are the scalars and then the fields."""
        first = len(self.scalar_names)
        self.scalars = np.concatenate([self.scalars, batch[:, :, :first]], axis=1)
        self.segments.append(self._kept(batch[:, :, first:].astype(self.dtype, copy=False)))

    def halve(self) -> None:
        """Keep every second draw, counting back from the last."""
        skip = (len(self) + 1) % 2
        self.scalars = self.scalars[:, skip::2]
        for number, segment in enumerate(self.segments):
            values = _opened(segment)
            self.segments[number] = self._kept(np.array(values[:, skip::2]))
            skip = (skip + values.shape[1]) % 2
            del values
            if isinstance(segment, Path) and self.folder is None:  # A checkpoint still needs its own.
                segment.unlink()

    def scalar(self, name: str) -> np.ndarray:
        return self.scalars[:, :, self.scalar_names.index(name)]

    def field(self, name: str, columns: np.ndarray | None = None) -> np.ndarray:
        """A block's unit field, or the given ascending columns of it."""
        span = self.spans[name]
        places: slice | np.ndarray = slice(span.start, span.stop)
        if columns is not None:
            is_run = len(columns) and columns[-1] - columns[0] + 1 == len(columns)
            stored = span.start + columns
            places = slice(stored[0], stored[-1] + 1) if is_run else stored
        result = np.empty((self.chains, len(self), len(span if columns is None else columns)), self.dtype)
        start = 0
        for segment in self.segments:
            values = _opened(segment)
            result[:, start : start + values.shape[1]] = values[:, :, places]
            start += values.shape[1]
        return result

    def pick(self, samples: np.ndarray) -> "Draws":
        """These samples, numbered through one chain after another, as a single chain in memory."""
        chains, draws = np.divmod(samples, len(self))
        fields, start = np.empty((len(samples), self.width), self.dtype), 0
        for values in map(_opened, self.segments):
            here = (start <= draws) & (draws < start + values.shape[1])
            fields[here] = values[chains[here], draws[here] - start]
            start += values.shape[1]
        picked = copy.copy(self)
        picked.chains, picked.statistics, picked.added = 1, {}, {}
        picked.scalars, picked.segments = self.scalars[chains, draws][None], [fields[None]]
        return picked

    @property
    def bytes_in_memory(self) -> int:
        return sum(each.nbytes for each in self.segments if isinstance(each, np.ndarray))

    def spill(self) -> None:
        """Move every segment to a file."""
        self.segments = [
            self._filed(each) if isinstance(each, np.ndarray) else each for each in self.segments
        ]

    def __getstate__(self) -> dict[str, Any]:
        """Another machine cannot see this one's files."""
        segments = [np.asarray(_opened(each)) for each in self.segments]
        return vars(self) | {"segments": segments, "folder": None, "_temporary": None}

    def _kept(self, values: np.ndarray) -> Segment:
        fits = self.folder is None and self.bytes_in_memory + values.nbytes <= limits.DRAW_MEMORY
        return values if fits else self._filed(values)

    def _filed(self, values: np.ndarray) -> Segment:
        if not values.size:
            return values
        if self.folder is None and self._temporary is None:
            with explaining(tempfile.tempdir or "the temporary folder"):
                self._temporary = Path(tempfile.mkdtemp(prefix="bayesmap-draws-"))
            weakref.finalize(self, shutil.rmtree, self._temporary, ignore_errors=True)
        path = Path(str(self.folder or self._temporary), f"draws-{uuid.uuid4().hex}.npy")
        # Results read every draw of a few variables at a time, so those lie together.
        values = np.asfortranarray(values)
        with replacing(path) as scratch, scratch.open("wb") as file:
            # On a full disk, np.save can leave a short file and raise nothing.
            np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(values))
            file.write(values.T.data)
        return path


def share_memory(stores: list[Draws]) -> None:
    """Move the last store to files if together they pass `limits.DRAW_MEMORY`."""
    if sum(each.bytes_in_memory for each in stores) > limits.DRAW_MEMORY:
        stores[-1].spill()


def _opened(segment: Segment) -> np.ndarray:
    if not isinstance(segment, Path):
        return segment
    # Mapping a file anew for each read keeps its pages from adding up in this process.
    with segment.open("rb") as file:
        return np.ndarray(buffer=mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), **_layout(segment))


@lru_cache(maxsize=4096)
def _layout(path: Path) -> dict[str, Any]:
    """Parsing the header takes longer than a read, and a segment's file never changes."""
    mapped = np.load(path, mmap_mode="r")
    return {name: getattr(mapped, name) for name in ("shape", "dtype", "offset", "strides")}
