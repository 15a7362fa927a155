"""How functions are compiled, and the pointer and vector operations that their inner loops use."""

import hashlib
import operator
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin
from numba.extending import intrinsic, models, register_model, type_callable

Function = TypeVar("Function", bound=Callable[..., Any])

#: Numbers in one vector. Arrays that `load` and `store` reach into end with this many spare places.
LANES = 8

# Sums may be reordered, but NaN and infinity keep their meaning: they are how a bad proposal is rejected.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
}
_COMPILES = re.compile(r"^from (numba|bayesmap.linalg.(compiled|records|routines))\b", re.MULTILINE)


@cache
def _digest(module: str) -> str:
    """Of a module that has compiled code, and of those that it imports, directly or through a package."""
    stem = Path(__file__).parents[2].joinpath(*module.split("."))
    path = stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")
    source = path.read_text(encoding="utf-8") if path.is_file() else ""
    if not _COMPILES.search(source) and module != __name__ and not stem.is_dir():
        return ""
    imported = []
    for package, names in re.findall(r"^from (bayesmap[\w.]*) import (\([^)]*|.*)", source, re.MULTILINE):
        imported += [package, *(f"{package}.{name}" for name in re.findall(r"\b[a-z]\w*", names))]
    digests = [_digest(each) for each in imported if each not in (module, "bayesmap")]
    return hashlib.sha1("".join([source, *digests]).encode()).hexdigest()[:8]


def cached(function: Function, **options: Any) -> Function:
    # Numba misses a change to a callee in another file, so the cache's name covers those files too.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # Neither the installation nor the user's cache folder can be written.
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def allocating(function: Function) -> Function:
    """Compile on first use, without the GIL, and keep the machine code on disk."""
    return cached(function)


def kernel(function: Function) -> Function:
    """As `allocating`, for a function that makes no array: threads then share no reference counts."""
    return cached(function, _nrt=False)


def internal(function: Function) -> Function:
    """A kernel that only other kernels call. It compiles sooner, having no way in from Python."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a small function into the kernels that call it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


class Lanes(types.Type):
    """Numbers that are added and multiplied at once. A plain number stands for itself in every lane."""

    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"bayesmap_lanes_{count}")

    @property
    def machine_type(self) -> Any:
        return ir.VectorType(ir.DoubleType(), self.count)

    def widened(self, builder: Any, value: Any) -> Any:
        if value.type == self.machine_type:
            return value
        first = builder.insert_element(self.machine_type(None), value, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), self.count)(None))

    def access(self, stride: int) -> tuple[Any, Any]:
        """The intrinsics that read and write the lanes from ``pointer[stride * index]`` on."""

        def place(builder: Any, pointer: Any, index: Any) -> Any:
            steps = builder.bitcast(pointer, ir.ArrayType(ir.DoubleType(), stride).as_pointer())
            return builder.bitcast(builder.gep(steps, [index]), self.machine_type.as_pointer())

        def read(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(place(builder, *args), align=8)

        def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            builder.store(self.widened(builder, args[2]), place(builder, *args[:2]), align=8)
            return context.get_dummy_value()

        return (
            intrinsic(lambda context, pointer, index: (self(pointer, types.int64), read)),
            intrinsic(
                lambda context, pointer, index, value: (types.none(pointer, types.int64, value), write)
            ),
        )


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Lanes) -> None:
        super().__init__(manager, numba_type, numba_type.machine_type)


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def typing(context: Any) -> Any:
        return lambda left, right: (
            left if isinstance(left, Lanes) and right in (left, types.float64) else None
        )

    @lower_builtin(operation, Lanes, Lanes)
    @lower_builtin(operation, Lanes, types.float64)
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(args[0], signature.return_type.widened(builder, args[1]))


for _name in "add", "sub", "mul":
    _define(getattr(operator, _name), f"f{_name}")

_vector = Lanes(LANES)
load, store = _vector.access(stride=1)


@intrinsic
def address(context: Any, array: Any) -> Any:
    """A pointer to an argument's contiguous data. Indexing it skips the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def splat(context: Any, value: Any) -> Any:
    """The vector with `value` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _vector.widened(builder, args[0])

    return _vector(types.float64), generate


@intrinsic
def multiply_add(context: Any, left: Any, right: Any, addend: Any) -> Any:
    """`left * right + addend` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_vector.machine_type, [_vector.machine_type] * 3)
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64"), args
        )

    return _vector(_vector, _vector, _vector), generate


@intrinsic
def lane_sum(context: Any, vector: Any) -> Any:
    """The sum of a vector's lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total, half = args[0], LANES // 2
        while half:
            upper = ir.VectorType(ir.IntType(32), LANES)([(lane + half) % LANES for lane in range(LANES)])
            total, half = builder.fadd(total, builder.shuffle_vector(total, total, upper)), half // 2
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(_vector), generate


@intrinsic
def root(context: Any, value: Any) -> Any:
    """The square root. `math.sqrt` can become a call, which keeps a loop from whole vectors."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.call(builder.module.declare_intrinsic("llvm.sqrt", [ir.DoubleType()]), args)

    return types.float64(types.float64), generate


@intrinsic
def bits_of(context: Any, value: Any) -> Any:
    """The int64 with the bits of a float64."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.IntType(64))

    return types.int64(types.float64), generate


@intrinsic
def float_from_bits(context: Any, bits: Any) -> Any:
    """The float64 with the bits of an int64."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.DoubleType())

    return types.float64(types.int64), generate
