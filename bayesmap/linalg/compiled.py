"""How functions are compiled, and the pointer and vector operations that their inner loops use."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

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
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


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


class _Vector(types.Type):
    pass


_vector = _Vector("bayesmap_vector")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


@intrinsic
def address(context: Any, array: Any) -> Any:
    """A pointer to an argument's contiguous data. Indexing it skips the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), generate


def _vector_at(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _VECTOR.as_pointer())


@intrinsic
def load(context: Any, pointer: Any, index: Any) -> Any:
    """The vector that starts at `pointer[index]`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_vector_at(builder, *args), align=8)

    return _vector(pointer, types.int64), generate


@intrinsic
def store(context: Any, pointer: Any, index: Any, vector: Any) -> Any:
    """Write a vector from `pointer[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _vector_at(builder, args[0], args[1]), align=8)
        return context.get_dummy_value()

    return types.none(pointer, types.int64, _vector), generate


@intrinsic
def splat(context: Any, value: Any) -> Any:
    """The vector with `value` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _vector(types.float64), generate


@intrinsic
def multiply_add(context: Any, left: Any, right: Any, addend: Any) -> Any:
    """`left * right + addend` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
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
