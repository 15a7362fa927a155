"""The types of compiled arguments, and records of them that compiled code takes by their address.

Numba copies a tuple of arrays field by field at every call, which makes large ones slow to compile.
"""

import struct
from dataclasses import dataclass, replace
from functools import cached_property
from inspect import get_annotations
from typing import Annotated, Any, ClassVar, Self, dataclass_transform, get_args, get_origin

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox

Vector = Annotated[np.ndarray, types.float64[::1]]
Matrix = Annotated[np.ndarray, types.float64[:, ::1]]
Cube = Annotated[np.ndarray, types.float64[:, :, ::1]]
#: Unsigned, which spares the test for a negative index.
Indices = Annotated[np.ndarray, types.uint32[::1]]
IndexTable = Annotated[np.ndarray, types.uint32[:, ::1]]
Integers = Annotated[np.ndarray, types.int64[::1]]
IntegerTable = Annotated[np.ndarray, types.int64[:, ::1]]
Generator = Annotated[np.random.Generator, types.NumPyRandomGeneratorType(np.random.Generator)]

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean, type(None): types.none}


@dataclass_transform(frozen_default=True, eq_default=False)
class Record:
    """A frozen dataclass whose arrays are converted to the types that their annotations name."""

    _numba_type_: ClassVar["_RecordType"]

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False, repr=False)(cls)
        cls._numba_type_ = _RecordType(cls)

    def __post_init__(self) -> None:
        for name, (kind, _) in self._numba_type_.members.items():
            if isinstance(kind, types.Array):
                vars(self)[name] = values = np.ascontiguousarray(getattr(self, name), kind.dtype.name)
                assert values.ndim == kind.ndim, f"{name} has the wrong number of axes."

    def _asdict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._numba_type_.members}

    def _replace(self, **changes: Any) -> Self:
        return replace(self, **changes)  # type: ignore[type-var]

    def __getstate__(self) -> dict[str, Any]:
        """A copy has addresses of its own."""
        return self._asdict()

    @cached_property
    def _address(self) -> int:
        members = self._numba_type_.members.items()
        words = [word for name, (kind, _) in members for word in _words(kind, getattr(self, name))]
        # Another thread may have come first, and its address must stay valid.
        return vars(self).setdefault("_memory", np.array(words, np.int64)).ctypes.data


def as_argument(values: np.ndarray) -> np.ndarray:
    """The array, or a copy of it, that a `Vector` or a `Matrix` can be."""
    return np.require(values, float, ["C", "W"])


def compiled_type(annotation: Any) -> Any:
    """Numba's type for an annotation."""
    if get_origin(annotation) is Annotated:
        return get_args(annotation)[1]
    if get_origin(annotation) is tuple:
        return types.UniTuple(compiled_type(get_args(annotation)[0]), len(get_args(annotation)))
    return _SCALARS.get(annotation) or annotation._numba_type_


def _words(kind: Any, value: Any) -> list[int]:
    """The value as Numba lays it out. An array has no owner there, since the record keeps it alive."""
    if isinstance(kind, types.Array):
        return [0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides]
    if isinstance(kind, types.UniTuple):
        return [word for each in value for word in _words(kind.dtype, each)]
    if isinstance(kind, _RecordType):
        return [value._address]
    return [*struct.unpack("q", struct.pack("d", value))] if kind == types.float64 else [int(value)]


class _RecordType(types.Type):
    def __init__(self, record: type) -> None:
        super().__init__(f"{record.__module__}.{record.__name__}")
        #: Each field's type, and the word at which it starts.
        self.members, start = dict[str, tuple[Any, int]](), 0
        for name, annotation in get_annotations(record).items():
            self.members[name] = (kind := compiled_type(annotation)), start
            start += 5 + 2 * kind.ndim if isinstance(kind, types.Array) else getattr(kind, "count", 1)


register_model(_RecordType)(models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, record: _RecordType, name: str) -> Any:
        return record.members.get(name, (None,))[0]


@lower_getattr_generic(_RecordType)
def _field(context: Any, builder: Any, record: _RecordType, pointer: Any, name: str) -> Any:
    kind, start = record.members[name]
    place = cgutils.pointer_add(builder, pointer, 8 * start, context.get_data_type(kind).as_pointer())
    return context.unpack_value(builder, kind, place)


@unbox(_RecordType)
def _from_python(record: _RecordType, value: Any, context: Any) -> NativeValue:
    python, builder = context.pyapi, context.builder
    number = python.object_getattr_string(value, "_address")
    pointer = python.long_as_voidptr(number)
    python.decref(number)
    return NativeValue(pointer, is_error=cgutils.is_null(builder, pointer))
