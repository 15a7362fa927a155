"""What the command prints."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from bayesmap.errors import ConvergenceWarning, DataWarning

_SAME_NAME = (
    "area|cells|chains|covariates|decimal|draws|encoding|expected|layer|population|rates|seed|separator|sheet"
    "|strata|time|trials"
)
# Quoted text is the user's own, and is matched only to be kept.
_ARGUMENT = re.compile(
    rf"""(?<!\w)'[^']*'|"[^"]*"|\b\w+=(?:'[^']*'|\w+|\([\w, ]+\))? \((--[^()]+)\)|\b({_SAME_NAME})=(?=[ ,.)]|$)"""
)


def with_flags(message: str) -> str:
    """A message on one line, naming flags in place of Python's arguments."""
    line = " ".join(message.splitlines())
    return _ARGUMENT.sub(lambda match: match[1] or (match[2] and f"--{match[2]}") or match[0], line)


def complain(message: str) -> None:
    """Print to standard error."""
    typer.echo(with_flags(message), err=True)


@contextmanager
def own_warnings_held() -> Iterator[None]:
    """Silence the package's warnings, whose content the command prints once from the model and the fit."""
    with warnings.catch_warnings():
        for category in DataWarning, ConvergenceWarning:
            warnings.simplefilter("ignore", category)
        yield
