"""Keeps the old path of every module that has moved. The table is moves.toml."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any


@cache
def _table(section: str) -> dict[str, str]:
    import tomllib

    moves = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
    return {f"bayesmap.{old}": new for old, new in moves[section].items()}


def _homes(module: str) -> list[ModuleType]:
    return [import_module(f"bayesmap.{home}") for home in _table("modules").get(module, "").split()]


def _find(module: str, name: str) -> tuple[ModuleType, str]:
    """The module that now holds a name, and what it is called there."""
    current = _table("names").get(f"{module}:{name}", name)
    for home in () if name.startswith("__") else _homes(module):
        if current in vars(home):
            return home, current
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


def former_names(module: str) -> Callable[[str], Any]:
    """A ``__getattr__`` for a module that is still there, but has lost names or submodules to others."""

    def find(name: str) -> Any:
        # A submodule must be found first, since its importer may be one that the new homes import.
        is_package = "__path__" in vars(sys.modules[module])
        is_module = is_package and name.isidentifier() and find_spec(f"{module}.{name}") is not None
        return import_module(f"{module}.{name}") if is_module else getattr(*_find(module, name))

    return find


class _Moved(ModuleType):
    """Stands at an old path. A name that is set on it is also set in its new home, where the code reads it."""

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if not isinstance(value, _Moved):
            with suppress(AttributeError):
                setattr(*_find(self.__name__, name), value)


class _Finder:
    """The finder and loader of old paths. Python asks it last, when it has found no file."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith("bayesmap.") or name not in _table("modules"):
            return None
        is_package = any(old.startswith(f"{name}.") for old in _table("modules"))
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _Moved(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        names = [name for home in _homes(old) for name in vars(home) if not name.startswith("__")]
        names += [key.split(":")[1] for key in _table("names") if key.startswith(f"{old}:")]
        vars(module).update({name: getattr(*_find(old, name)) for name in names})


def install() -> None:
    sys.meta_path.append(_Finder())
