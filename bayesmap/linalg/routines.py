"""Functions that are compiled one by one, each when it is first called, and that call one another by address.

Numba otherwise optimises a function again in every caller, and compiles branches that a model never takes.
"""

import ctypes
from contextlib import suppress
from functools import cached_property, update_wrapper
from typing import Any, cast, get_type_hints

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.imputils import lower_builtin
from numba.core.runtime import rtsys
from numba.core.typing.templates import AbstractTemplate

from bayesmap.linalg.compiled import Function, cached
from bayesmap.linalg.records import compiled_type
from bayesmap.threads import without_collection

#: The routines that nearly every fit needs.
USUAL: list["Routine"] = []


def routine(function: Function) -> Function:
    """A `kernel` whose annotations give its one signature."""
    return cast(Function, Routine(function))


def inner_routine(function: Function, **options: Any) -> Function:
    """A `routine` that only compiled code calls. It compiles sooner, having no way in from Python."""
    return cast(Function, Routine(function, no_cpython_wrapper=True, **options))


def seldom(function: Function) -> Function:
    """Marks a routine that few models need, and that is therefore not compiled ahead."""
    USUAL.remove(cast(Routine, function))
    return function


class Routine:
    def __init__(self, function: Any, **options: Any) -> None:
        update_wrapper(self, function)
        self.name = f"{function.__module__}:{function.__name__}"
        self._is_inner = "no_cpython_wrapper" in options
        self._dispatcher = cached(function, **{"_nrt": False, **options})
        # Callers find the code's address here, or while that is null the function that fills it in.
        self._load = self.load
        self._slots = (ctypes.c_void_p * 2)(None, id(self._load))
        binding.add_symbol(self.name, ctypes.addressof(self._slots))
        members = {"key": self, "generic": lambda *_: self._signature}
        self._numba_type_ = types.Function(type("Template", (AbstractTemplate,), members))
        lower_builtin(self, types.VarArg(types.Any))(self._lower_call)
        USUAL.append(self)

    def __call__(self, *arguments: Any) -> Any:
        if not self._slots[0]:
            self.load()
        assert not self._is_inner, f"{self.name} cannot be called from Python."
        return self._dispatcher(*arguments)

    def load(self) -> None:
        """From the cache on disk, or else by compiling."""
        with global_compiler_lock, without_collection():
            if not self._slots[0]:
                self._take_from_cache()
                self._dispatcher.compile(self._signature)
                self._dispatcher.disable_compile()
                [result] = self._dispatcher.overloads.values()
                self._slots[0] = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)

    def _take_from_cache(self) -> None:
        """Numba would first import all that it can compile, which takes longer than a small fit."""
        dispatcher = self._dispatcher
        if self.is_kept and not dispatcher.targetoptions["_nrt"]:
            rtsys.initialize(dispatcher.targetctx)
            with suppress(OSError):
                if result := dispatcher._cache._load_overload(self._signature, dispatcher.targetctx):
                    dispatcher.add_overload(result)

    @property
    def is_ready(self) -> bool:
        """Whether it can be had without compiling."""
        return bool(self._slots[0] or (self.is_kept and self._dispatcher._cache._cache_file._load_index()))

    @property
    def is_kept(self) -> bool:
        """Whether there is a folder for its machine code."""
        return self._dispatcher.stats.cache_path is not None

    @cached_property
    def _signature(self) -> Any:
        annotations = get_type_hints(self._dispatcher.py_func, include_extras=True)
        *arguments, result = map(compiled_type, annotations.values())
        return result(*arguments)

    def _lower_call(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if (slots := builder.module.globals.get(self.name)) is None:
            slots = ir.GlobalVariable(builder.module, ir.ArrayType(cgutils.voidptr_t, 2), self.name)
        code, loader = (cgutils.gep_inbounds(builder, slots, 0, place) for place in range(2))
        with builder.if_then(cgutils.is_null(builder, builder.load(code)), likely=False):
            python = context.get_python_api(builder)
            state = python.gil_ensure()
            result = python.call_function_objargs(builder.bitcast(builder.load(loader), python.pyobj), [])
            python.gil_release(state)
            with builder.if_then(cgutils.is_null(builder, result)):
                context.call_conv.return_exc(builder)
        convention, kinds = context.call_conv, (signature.return_type, signature.args)
        function = builder.bitcast(builder.load(code), convention.get_function_type(*kinds).as_pointer())
        status, result = convention.call_function(builder, function, *kinds, arguments)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return result
