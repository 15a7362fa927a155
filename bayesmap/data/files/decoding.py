"""Telling the encoding of text."""

import codecs
import io
import re
from collections.abc import Iterable

from bayesmap.data.files.sources import Source
from bayesmap.errors import InputError, listing, quoted

#: An encoding that keeps every byte, for text whose true encoding is still to be told.
RAW = "ISO-8859-1"

_OPTION = "encoding= (--encoding)"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LATIN = ["cp1252", "cp1250", "cp1254", "cp1257", "mac_roman", "cp850"]
_OTHER_SCRIPTS = ["cp1251", "gb18030", "cp932", "cp949", "big5", "cp1253", "cp1255", "cp1256", "cp874"]
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_SAMPLE_BYTES = 50_000
# In fewer bytes than this, one script's code page cannot be told from another's.
_ENOUGH_BYTES = 100


def checked_encoding(encoding: str | None) -> str | None:
    """The user's `encoding=`, if Python knows it as an encoding of text."""
    try:
        if encoding is not None:
            io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"{_OPTION} does not know {quoted(encoding)}. Give a name such as 'utf-8' or 'cp1252'."
        ) from None
    return encoding


def file_encoding(source: Source, given: str | None, notes: list[str]) -> str:
    """An encoding that decodes the whole file: its byte-order mark's, the one given, UTF-8, or a guess."""
    start = next(source.chunks())[:2000]
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), given)
    if encoding is None:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
            encoding = "utf-16-be" if even > odd else "utf-16-le"
        elif _first_bad_line(source, "utf-8") is None:
            return "utf-8"
        elif re.search(rb"[\x00-\x08\x0e-\x19]", start):
            raise InputError(
                f"{source.name} is not text or another format that bayesmap reads. Save it as CSV."
            )
        else:
            encoding = _guess_encoding(_sample(source), source.name, notes)
    if (line := _first_bad_line(source, encoding)) is not None:
        raise InputError(
            f"Line {line:,} of {source.name} is not in the encoding {encoding}. Retype that line, save the "
            f"file as UTF-8, or give the right {_OPTION}."
        )
    return encoding


def recoded(values: Iterable[object], source: Source, notes: list[str]) -> dict[object, str]:
    """What each text that was read as `RAW` should be."""
    raw = {text: text.encode(RAW) for text in values if isinstance(text, str) and not text.isascii()}
    sample = b" ".join(raw.values())
    try:
        sample.decode(encoding := "utf-8")
    except UnicodeDecodeError:
        encoding = _guess_encoding(sample, source.name, notes)
    try:
        return {text: content.decode(encoding) for text, content in raw.items()}
    except UnicodeDecodeError as error:
        raise source.misencoded() from error


def _guess_encoding(sample: bytes, name: str, notes: list[str]) -> str:
    """The likeliest code page of text that is not UTF-8, with a note that lets its owner check the guess."""
    from charset_normalizer import from_bytes

    words = [word for word in _WORD.findall(sample) if not word.isascii()]
    as_utf8 = b" ".join(words).decode("utf-8", "replace")
    if sum(c > "\x7f" for c in as_utf8) > 2 * as_utf8.count("\ufffd"):
        return "utf-8"  # With stray bytes, which the caller refuses.
    letters = b"".join(words)
    high = sum(byte > 0x7F for byte in letters)
    latin = high <= len(letters) / 2 or not re.search(rb"[\x80-\xff]{2}", b" ".join(words))
    candidates = _least_garbled(words) if latin else _OTHER_SCRIPTS
    # A short name such as Łódź is mostly accents, yet Latin.
    if not latin and (spelling := [page for page in _LATIN if all(_is_spelt(w, page) for w in words)]):
        latin, candidates = True, spelling
    matches = list(
        from_bytes(b" ".join(words), cp_isolation=candidates, threshold=1.0, enable_fallback=False)
    )
    example = max(words[:20], key=lambda word: sum(byte > 0x7F for byte in word), default=b"")[:40]
    # Western Windows is by far the commonest, so another page must be clearly better.
    if latin and _LATIN[0] in candidates:
        encoding = _LATIN[0]
    elif latin and matches:
        least = min(match.chaos for match in matches)
        fair = {page for m in matches if m.chaos <= least + 0.02 for page in m.could_be_from_charset}
        encoding = next(page for page in _LATIN if page in fair)
    elif matches and high >= _ENOUGH_BYTES and matches[0].chaos < 0.1 and matches[0].coherence > 0.1:
        encoding = matches[0].encoding
    else:
        readings = [(page, example.decode(page, "replace")) for page in [*_OTHER_SCRIPTS[:4], _LATIN[0]]]
        shown = listing(f"{quoted(text)} in {page}" for page, text in readings if "\ufffd" not in text)
        raise InputError(
            f"{name} is not UTF-8 and its encoding is unclear{f': one word is {shown}' if shown else ''}. "
            f"Give {_OPTION}, or save it as UTF-8."
        )
    notes.append(
        f"Read the text as {encoding}, since it is not UTF-8. If "
        f"{quoted(example.decode(encoding, 'replace'))} is misspelt, give {_OPTION}."
    )
    return encoding


def _is_spelt(word: bytes, page: str) -> bool:
    text = word.decode(page, "replace")
    return text.isalpha() and text.istitle() and bool(re.search("[a-z]", text))


def _least_garbled(words: list[bytes]) -> list[str]:
    faults = {page: sum(_garbled(word.decode(page, "replace")) for word in set(words)) for page in _LATIN}
    return [page for page in _LATIN if faults[page] == min(faults.values())]


def _garbled(word: str) -> bool:
    """Whether a word has a sign or an accented capital inside it, as under the wrong code page."""
    return "\ufffd" in word or any(
        (not letter.isalpha() and letter not in "’´–—·\xa0" and after.isalpha() and before.isalpha())
        or (letter.isupper() and before.islower())
        for before, letter, after in zip(f" {word}", word, f"{word[1:]} ", strict=False)
        if not letter.isascii()
    )


def _sample(source: Source) -> bytes:
    sample = b""
    for chunk in source.chunks():
        if not chunk.isascii():
            sample += b" ".join(word for word in _WORD.findall(chunk) if not word.isascii()) + b" "
        if len(sample) > _SAMPLE_BYTES:
            return sample[:_SAMPLE_BYTES].rpartition(b" ")[0] or sample[:_SAMPLE_BYTES]
    return sample


def _first_bad_line(source: Source, encoding: str) -> int | None:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    try:
        for chunk in source.chunks():
            line += decoder.decode(chunk).count("\n")
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return line + error.object[: error.start].count(b"\n")
    except UnicodeError:
        return line
    return None
