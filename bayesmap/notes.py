"""The one way in which a repair to the input is reported.

The step that makes repairs (reading a file, building a graph or a model) collects them as sentences and calls
`announce` once. They then travel with its result, unannounced, into `Model.notes` and the report.
"""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from bayesmap.errors import DataWarning, listing, warn

if TYPE_CHECKING:
    import pandas as pd

_ATTRIBUTE = "bayesmap_notes"


def announce(notes: Iterable[str]) -> None:
    """Raise one `DataWarning` with a line for each note, or nothing when there is none."""
    if message := "\n".join(dict.fromkeys(notes)):
        warn(message, DataWarning)


def announce_new(notes: Iterable[str], *inputs: object) -> None:
    """As `announce`, without the notes that came with those inputs which are tables or graphs."""
    known = {note for each in inputs for note in getattr(each, "attrs", {}).get(_ATTRIBUTE, ())}
    known |= {note for each in inputs if hasattr(type(each), "notes") for note in each.notes}  # type: ignore[attr-defined]
    announce(note for note in notes if note not in known)


def by_holder(notes: Mapping[str, Iterable[str]]) -> list[str]:
    """The notes of several models, each once, with the names of those that have it unless all do."""
    holders: dict[str, list[str]] = {}
    for name, own in notes.items():
        for note in filter(None, dict.fromkeys(own)):
            holders.setdefault(note, []).append(name)
    return [
        note if len(names) == len(notes) else f"For {listing(names, most=20)}: {note}"
        for note, names in holders.items()
    ]


def notes_of(frame: "pd.DataFrame") -> tuple[str, ...]:
    """The notes that travel with a table."""
    return tuple(frame.attrs.get(_ATTRIBUTE, ()))


def attach(frame: "pd.DataFrame", notes: Iterable[str]) -> None:
    """Add to the notes that travel with a table."""
    if combined := list(dict.fromkeys([*notes_of(frame), *notes])):
        frame.attrs[_ATTRIBUTE] = combined
