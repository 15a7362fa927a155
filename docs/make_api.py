"""Write api.md from the package's signatures and docstrings: python docs/make_api.py"""

import inspect
from functools import cached_property
from pathlib import Path

import bayesmap as bm
from bayesmap.results.sampled_surface import SampledSurface

HEADING = """# API reference

Every public name, with its arguments and the first paragraph of its docstring. `help(bm.Model)` gives the rest.
This page is written by `python docs/make_api.py`."""


def summary(thing: object) -> str:
    return (
        " ".join((inspect.getdoc(thing) or "").split("\n\n")[0].split())
        .replace("``", "`")
        .replace("|", "\\|")
    )


def arguments(function: object) -> str:
    parameters = [
        each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature([each for each in parameters if each.name != "self"]))


def row(name: str, thing: object) -> str:
    has_arguments = callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception))
    return f"| `{name}{arguments(thing) if has_arguments else ''}` | {summary(thing)} |"


def table(title: str, rows: list[str]) -> str:
    return "\n".join([f"## {title}", "", "| Name | Purpose |", "|---|---|", *rows])


def members(kind: type) -> list[str]:
    found = [(name, each) for name, each in inspect.getmembers(kind) if not name.startswith("_")]
    return [
        row(name, each)
        for name, each in found
        if (callable(each) or isinstance(each, property | cached_property)) and summary(each)
    ]


def page() -> str:
    top = [name for name in bm.__all__ if not inspect.ismodule(getattr(bm, name)) and name != "Fit"]
    parts = [HEADING, table("bayesmap", [row(f"bm.{name}", getattr(bm, name)) for name in top])]
    parts += [table(kind.__name__, members(kind)) for kind in (bm.Graph, bm.Model, bm.Fit, SampledSurface)]
    for module in (bm.models, bm.priors, bm.distributions, bm.frequentist, bm.datasets):
        own = [
            name
            for name, each in inspect.getmembers(module, inspect.isfunction)
            if each.__module__ == module.__name__
        ]
        names = [
            name
            for name in getattr(module, "__all__", own)
            if not name.startswith("_") and name not in ("Model", "Prior", "Estimate", "KernelRisk")
        ]
        parts.append(table(module.__name__, [row(name, getattr(module, name)) for name in names]))
    parts += [
        table(kind.__name__, members(kind)) for kind in (bm.frequentist.Estimate, bm.frequentist.KernelRisk)
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
