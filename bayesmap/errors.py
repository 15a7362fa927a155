"""The errors and warnings that bayesmap raises, and the wording that they share."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """The input cannot be used. The message is one line that names the column, row or id, and the cure."""


class DataWarning(UserWarning):
    """The input was repaired, or read in a way that its owner should know about."""


class ConvergenceWarning(UserWarning):
    """The draws do not yet represent the posterior reliably."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def quoted(value: object) -> str:
    """A user's value as it goes into a message: in quotes, on one line, and short."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(items: Iterable[str], most: int = 5) -> str:
    """Join as "a, b and c", or as "a, b and 7 more" past `most` items."""
    words = list(items)
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(number: int, noun: str) -> str:
    """ "1 row", "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(wrong: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest choice, or lists the choices when none is near."""
    names = {str(choice).casefold(): choice for choice in choices}
    near = difflib.get_close_matches(str(wrong).casefold(), names, n=1)
    if near:
        return f"Did you mean {quoted(names[near[0]])}?"
    return f"Choose from {listing(map(quoted, names.values()), most=12)}."
