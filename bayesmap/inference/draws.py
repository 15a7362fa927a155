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
from bayesmap.threads import in_threads

_SEGMENT_BYTES = 64_000_000
#: Fields with more values than this are kept in single precision, far below their Monte Carlo error.
_LARGE = 10_000
#: With more than this they may be packed in 16 bits, whose step is at most this share of any value's sd.
_VERY_LARGE, _COARSEST = 50_000, 1 / 8
_MOST_STEPS = np.iinfo(np.int16).max - 1  # The least value marks missing data in netCDF.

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
        #: The unit of the segments that hold whole numbers.
        self.step: float | None = None
        #: The array whose start is the last segment, while it has room for more.
        self._room: np.ndarray | None = None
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

    def append(self, batch: np.ndarray, to_come: int = 0) -> None:
        """Add draws whose variables are the scalars and then the fields, with room for those `to_come`."""
        first, length = len(self.scalar_names), batch.shape[1]
        self.scalars = np.concatenate([self.scalars, batch[:, :, :first]], axis=1)
        fields = batch[:, :, first:]
        if self.dtype == np.float64:
            self.segments.append(self._kept(fields))
            return
        step = self.step
        if step and max(in_threads(lambda own: max(own.max(), -own.min()), fields)) >= _MOST_STEPS * step:
            step = None
        dtype, room = np.dtype(np.int16) if step else self.dtype, self._room
        start = 0 if room is None else _opened(self.segments[-1]).shape[1]
        if room is not None and room.dtype == dtype and start + length <= room.shape[1]:
            self.segments.pop()
        else:  # Results read every draw of a few variables at a time, so those lie together.
            start = 0
            fits = self._fits(self.chains * (length + to_come) * self.width * dtype.itemsize)
            room = np.empty((self.width, self.chains, length + to_come * fits), dtype).transpose(1, 2, 0)
        own = room[:, start : start + length]

        def fill(part: slice) -> None:
            own[:, :, part] = np.rint(fields[:, :, part] * (1 / step)) if step else fields[:, :, part]

        in_threads(fill, [slice(at, at + 1024) for at in range(0, self.width, 1024)])
        self.segments.append(self._kept(room[:, : start + length]))
        self._room = room if start + length < room.shape[1] else None

    def choose_step(self, batch: np.ndarray, finest: float = np.inf) -> None:
        """Pack very large fields from now on, if the first draws show that rounding will be lost in their spread.

        `finest` is the least sd of the sums of them that matter, which can be far under that of each value.
        """
        if self.width <= _VERY_LARGE or len(self):
            return
        fields = batch[:, :, len(self.scalar_names) :]
        step = 2.0 ** np.ceil(np.log2(2 * max(fields.max(), -fields.min(), 1.0) / _MOST_STEPS))
        spreads = np.sqrt(np.mean([own.var(axis=0) for own in fields], axis=0))
        self.step = float(step) if step <= _COARSEST * spreads[spreads > 1e-9].min(initial=finest) else None

    @property
    def is_packed(self) -> bool:
        """Whether every draw of the fields is a whole number of steps."""
        return self.step is not None and all(_opened(each).dtype == np.int16 for each in self.segments)

    def _unit_of(self, values: np.ndarray) -> float:
        return self.step if self.step and values.dtype == np.int16 else 1.0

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
        shape = len(span if columns is None else columns), self.chains, len(self)
        result = np.empty(shape, self.dtype).transpose(1, 2, 0)
        units, start = np.ones(len(self), self.dtype), 0
        for values in map(_opened, self.segments):
            own = slice(start, start := start + values.shape[1])
            result[:, own], units[own] = values[:, :, places], self._unit_of(values)
        if self.step:
            result *= units[0] if (units == units[0]).all() else units[:, None]
        return result

    def pick(self, samples: np.ndarray) -> "Draws":
        """These samples, numbered through one chain after another, as a single chain in memory."""
        chains, draws = np.divmod(samples, len(self))
        fields, start = np.empty((len(samples), self.width), self.dtype), 0
        for values in map(_opened, self.segments):
            here = (start <= draws) & (draws < start + values.shape[1])
            fields[here] = values[chains[here], draws[here] - start] * self._unit_of(values)
            start += values.shape[1]
        picked = copy.copy(self)
        picked.chains, picked.statistics, picked.added, picked.step = 1, {}, {}, None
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
        return vars(self) | {"segments": segments, "folder": None, "_room": None, "_temporary": None}

    def _kept(self, values: np.ndarray) -> Segment:
        return values if self._fits(values.nbytes) else self._filed(values)

    def _fits(self, n_bytes: int) -> bool:
        """Packed draws get half the memory, since their fit needs about as much again for its results."""
        allowed = limits.DRAW_MEMORY // 2 if self.step else limits.DRAW_MEMORY
        return self.folder is None and self.bytes_in_memory + n_bytes <= allowed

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
