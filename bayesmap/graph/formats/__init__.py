"""Graph files: finding a file's format, and giving its areas their ids."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesmap.data.files.decoding import checked_encoding, file_encoding
from bayesmap.data.files.sources import Source, opened
from bayesmap.data.ids import match_ids
from bayesmap.errors import InputError, counted, listing, quoted, suggestion
from bayesmap.files import PathLike, replacing
from bayesmap.graph import links, sources
from bayesmap.graph.formats import edge_list, gal, inla, size, winbugs
from bayesmap.graph.formats.text import Numbered, whole_number, word_lines
from bayesmap.graph.links import Parts
from bayesmap.notes import announce

_FORMATS = ("gal", "inla", "winbugs", "csv")
_SUFFIXES = {".gal": "gal", ".bugs": "winbugs", ".txt": "winbugs", ".csv": "csv"}
_SUFFIXES |= dict.fromkeys((".graph", ".adj", ".inla"), "inla")
#: Characters from which the format is told.
_HEAD = 1 << 18
#: The lines around a block that was copied from Markdown.
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)


def read(
    path: PathLike,
    ids: Iterable[Any] | None,
    format: str | None,
    encoding: str | None,
    numbers: str | None,
    touching: sparse.csr_array | None = None,
) -> Parts:
    """`touching` has the links of the map, if there is one, in the order of `ids`."""
    if numbers not in (None, "ids", "positions"):
        raise InputError(f"numbers= is {quoted(numbers)}. Choose 'ids' or 'positions'.")
    name = _as_path(path).name
    chosen = None if format is None else _known(format)
    areas = None if ids is None else links.checked_ids(ids)
    notes: list[str] = []
    with opened(path, None) as source:
        if source.format != "text":
            raise InputError(
                f"{quoted(name)} is not a graph file in plain text. If it is a table, save its pairs of ids as "
                "CSV; if it is a map, use Graph.from_polygons(bm.read(path), id=...)."
            )
        encoding = file_encoding(source, checked_encoding(encoding), notes)
        try:
            head = _text(source, encoding, _HEAD)
            chosen = chosen or _detected(source.path.suffix.lower(), head)
            size.check(source, chosen, head)
            if not (text := _text(source, encoding)) or text.isspace():
                raise InputError("It is empty. Check that it was saved completely.")
            parts = _parse(text, chosen, areas, name, numbers, touching)
        except InputError as error:
            raise InputError(f"Cannot read {quoted(name)} as a graph. {error}") from None
    return sources.noted(parts, *(f"{name}: {note}" for note in notes))


def _text(source: Source, encoding: str, characters: int = -1) -> str:
    with source.path.open(encoding=encoding) as file:
        # Without the marks of joined files, padding, and the DOS end-of-file mark.
        text = file.read(characters).replace("\ufeff", "").rstrip("\0\x1a")
    return _FENCE.sub("", text) if text.startswith("```") else text


def write(ids: list[Any], adjacency: sparse.csr_array, path: PathLike, format: str | None) -> None:
    file = _as_path(path)
    chosen = _SUFFIXES.get(file.suffix.lower()) if format is None else _known(format)
    if chosen is None:
        raise InputError(
            f"The name {quoted(file.name)} does not say which format to write. End it in .gal, .csv, "
            ".graph (INLA) or .bugs (WinBUGS), or pass format=."
        )
    numbered = chosen in ("inla", "winbugs")
    if numbered:
        text = (inla if chosen == "inla" else winbugs).render(adjacency)
    else:
        text = (gal if chosen == "gal" else edge_list).render(ids, adjacency)
    with replacing(file) as scratch:
        # Excel reads accents rightly only after a byte-order mark.
        scratch.write_bytes(text.encode("utf-8-sig" if chosen == "csv" and not text.isascii() else "utf-8"))
    if numbered and not _count_from(ids, 1):
        announce(
            [
                f"{quoted(file.name)} holds no ids: it numbers the areas 1 to {len(ids)} in the order of "
                "graph.ids. Keep that order, and read it back with ids=; .gal and .csv files keep the ids."
            ]
        )


def _as_path(path: PathLike) -> Path:
    try:
        return Path(path).expanduser()
    except (TypeError, RuntimeError):
        raise InputError(f"{quoted(path)} is not the path of a graph file. Give its name as text.") from None


def _known(format: str) -> str:
    if str(format).lower() not in _FORMATS:
        raise InputError(f"There is no graph format {quoted(format)}. {suggestion(format, _FORMATS)}")
    return format.lower()


def _detected(suffix: str, text: str) -> str:
    if suffix in (".csv", ".tsv"):
        return "csv"
    if suffix == ".gal":
        return "gal"
    if winbugs.looks_like(text):
        return "winbugs"
    lines = word_lines(text, comment="#")
    header = next(lines, (0, [""]))[1]
    numbers = [whole_number(word) for word in header]
    if len(header) > 2 and numbers[0] == 0 and numbers[1] and numbers[2] is None:
        return "gal"
    if len(header) > 3 and None not in numbers:
        return "inla"  # All on one line.
    if len(header) > 1 or numbers[0] is None:
        return "inla" if suffix in (".graph", ".inla") and numbers[0] else "csv"
    # Both give an area and its count next. GAL puts the neighbours on the next line, and allows any id.
    for _, words in islice(lines, numbers[0]):
        if whole_number(words[0]) is None:
            return "gal"
        if words[1:] != ["0"]:
            return "gal" if len(words) == 2 and suffix not in (".graph", ".inla") else "inla"
    return "inla"


def _parse(
    text: str,
    format: str,
    ids: list[Any] | None,
    name: str,
    numbers: str | None,
    touching: sparse.csr_array | None,
) -> Parts:
    if numbers is not None and (format != "gal" or ids is None):
        raise InputError("numbers= applies only to a GAL file that is read with ids= or map=. Leave it out.")
    if format in ("inla", "winbugs"):
        return _labelled((inla if format == "inla" else winbugs).parse(text), ids, name)
    if format == "csv":
        parts = edge_list.parse(text, links.index_of(ids or ()))
        return parts if ids is None else _joined(parts, ids, complete=False)
    parts = gal.parse(text)
    if ids is None:
        return parts
    numbered = [base for base in (0, 1) if len(ids) == len(parts.ids) and _count_from(parts.ids, base)]
    if numbers == "positions":
        if not numbered:
            raise InputError(
                f"It does not number its areas 1 to {len(ids):,} in order, so it holds no positions. "
                "Leave out numbers=."
            )
        return replace(parts, ids=ids)
    # Older GAL files, and spdep's by default, have record numbers in place of ids.
    if numbers is None and gal.header(text)[1] == 1 and numbered and not _count_from(ids, numbered[0]):
        return _numbered_gal(parts, ids, name, touching)
    return _joined(parts, ids, complete=True)


def _count_from(ids: list[Any], base: int) -> bool:
    return all(links.label(area) == str(number) for number, area in enumerate(ids, base))


def _numbered_gal(parts: Parts, ids: list[Any], name: str, touching: sparse.csr_array | None) -> Parts:
    by_position = replace(parts, ids=ids)
    if {links.label(area).strip().lstrip("0") or "0" for area in ids} != set(parts.ids):
        note = f"{quoted(name)} only numbers its areas, so they were given the ids in the order of ids=."
        return sources.noted(by_position, note)
    by_id = _joined(parts, ids, complete=True)
    if not (by_id.adjacency != by_position.adjacency).nnz:
        return by_id
    cure = "Say which with numbers='ids' or numbers='positions' in Graph.read"
    # Released programs rely on ids= alone joining by label, so only a map may overrule that.
    if touching is None:
        return sources.noted(
            by_id,
            f"The numbers in {quoted(name)} were taken as ids, not as positions in ids=. If they are positions, "
            f"as spdep writes by default, the neighbours are wrong. {cure}, or let the map decide with map=.",
        )
    if not (lead := touching.multiply(by_position.adjacency - by_id.adjacency).sum()):
        raise InputError(
            f"Its numbers may be the areas' ids or their positions, and both fit the map equally well. {cure}."
        )
    reading = "positions in the map, not as ids" if lead > 0 else "ids, not as positions in the map"
    note = f"The numbers in {quoted(name)} were taken as {reading}, since that agrees better with the map."
    return sources.noted(by_position if lead > 0 else by_id, note)


def _labelled(file: Numbered, ids: list[Any] | None, name: str) -> Parts:
    if ids is not None and len(ids) != file.size:
        raise InputError(
            f"It has {counted(file.size, 'area')}, but ids= has {len(ids):,}. "
            "Give one id for each area, in the file's order."
        )
    areas = ids or list(range(file.base, file.base + file.size))
    if file.weights is None or (file.weights == 1).all():
        parts = links.listed(areas, file.rows, file.columns)
    else:
        parts = links.weighted(areas, file.rows, file.columns, file.weights)
    if ids is not None:
        return parts
    return sources.noted(
        parts,
        f"{quoted(name)} holds no ids, so its areas are called {areas[0]} to {areas[-1]} in its order. "
        "The data's ids must be those numbers; otherwise give each area's id with Graph.read(path, ids=).",
    )


def _joined(parts: Parts, ids: list[Any], complete: bool) -> Parts:
    """The file's graph in the order and the type of `ids`. An edge list need not mention its islands."""
    notes = list(parts.notes)
    places = match_ids(pd.Series(parts.ids, dtype=object), ids, notes, against="the ids given")
    mentions = np.bincount(places, minlength=len(ids))
    if (twice := np.flatnonzero(mentions > 1)).size:
        spellings = listing(quoted(parts.ids[area]) for area in np.flatnonzero(places == twice[0]))
        raise InputError(f"The ids {spellings} all stand for {quoted(ids[twice[0]])}. Spell it one way.")
    if complete and (absent := np.flatnonzero(mentions == 0)).size:
        raise InputError(
            f"It has no entry for {listing(quoted(ids[area]) for area in absent)}. "
            "Add each to the file, or leave it out of ids=."
        )
    rows, columns = parts.adjacency.nonzero()
    return Parts(ids, links.directed(len(ids), places[rows], places[columns]), notes=tuple(notes))
