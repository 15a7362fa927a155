"""Parsing XML without expanding the entities that it declares, which can be huge or name other files."""

from collections.abc import Callable
from typing import IO

from bayesmap.data.files.sources import Source
from bayesmap.errors import InputError


def parse_xml(
    file: IO[bytes],
    source: Source,
    start: Callable[[str, dict[str, str]], object],
    end: Callable[[str], object],
    text: Callable[[str], object],
) -> None:
    """Call the handlers in the file's order. Tags and attributes lose their prefixes."""
    from xml.parsers import expat

    def refuse(*_: object) -> None:
        raise InputError(f"{source.name} declares XML entities, which are not read. Export it again.")

    def bare(name: str) -> str:
        return name.rpartition(":")[2]

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.EntityDeclHandler = refuse
    parser.StartElementHandler = lambda tag, given: start(bare(tag), {bare(k): v for k, v in given.items()})
    parser.EndElementHandler = lambda tag: end(bare(tag))
    parser.CharacterDataHandler = text
    try:
        parser.ParseFile(file)
    except InputError:
        raise
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise source.damaged("XML", error) from error
