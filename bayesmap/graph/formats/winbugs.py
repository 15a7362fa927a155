"""The `num` and `adj` vectors of WinBUGS, OpenBUGS and NIMBLE, as GeoBUGS exports them or as R dumps them."""

import re
import textwrap
from array import array
from collections.abc import Callable, Iterable

import numpy as np
from scipy import sparse

from bayesmap.errors import InputError, quoted
from bayesmap.graph import links
from bayesmap.graph.formats.text import Numbered, whole_number

_COMMENT = re.compile(r"#[^\r\n]*")
_ASSIGNMENT = re.compile(r"""(?<![\w.])(num|adj|weights|sumNumNeigh)["'`]?\s*+(?:=|<-)\s*+""", re.IGNORECASE)
_ANY_VECTOR = re.compile(r"(?:=|<-)\s*+c\(")
_OPENING = re.compile(r"(?:(?:structure|as\.integer|as\.numeric)\s*+\(\s*+(?:\.Data\s*+=\s*+)?)?(c\s*+\()?")
# One element: an empty vector, rep(value, times), a range, or a number, with R's name for it if it has one.
_ELEMENT = re.compile(
    r"""\s*+(?:[\w.`"]++\s*+=\s*+)?(?:
        (?P<empty>NULL|(?:integer|numeric)\(0\))
        | rep\(\s*+(?P<repeated>[\d.]++)L?\s*+,\s*+(?:times\s*+=\s*+)?(?P<times>\d{1,18})L?\s*+\)
        | (?P<start>\d{1,18})L?:(?P<stop>\d{1,18})L?
        | (?P<number>-?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?)L?
    )(?![\w.:])""",
    re.VERBOSE | re.ASCII,
)
_SEPARATOR = re.compile(r"\s*+([,)])")


def looks_like(text: str) -> bool:
    return bool(_ASSIGNMENT.search(text) or _ANY_VECTOR.search(text))


def parse(text: str) -> Numbered:
    text = _COMMENT.sub("", text)
    vectors: dict[str, np.ndarray] = {}
    for match in _ASSIGNMENT.finditer(text):
        name = match[1].lower()
        if name in vectors:
            raise InputError(f"{quoted(match[1])} is given twice. Keep one graph in the file.")
        check = links.check_areas if name == "num" else links.check_links
        vectors[name] = _vector(text, match.end(), match[1], check)
    for name in "num", "adj":
        if name not in vectors:
            raise InputError(
                f"There is no vector {name!r}. Give both, as in list(num = c(1, 1), adj = c(2, 1))."
            )
        values = vectors[name]
        if (odd := values[(values < 0) | (values > 1e11) | (values != np.floor(values))]).size:
            raise InputError(f"{name!r} holds {odd[0]:g}. It should hold only counts and numbers of areas.")
    counts, neighbours = vectors["num"].astype(np.int64), vectors["adj"].astype(np.int64)
    if not counts.size:
        raise InputError("'num' is empty. Give each area's number of neighbours.")
    weights = vectors.get("weights")
    totals = {
        "'adj' has length": neighbours.size,
        "'weights' has length": neighbours.size if weights is None else weights.size,
        "'sumNumNeigh' is": vectors.get("sumnumneigh", counts).sum(),
    }
    for subject, total in totals.items():
        if total != counts.sum():
            raise InputError(
                f"'num' adds up to {counts.sum():,} neighbours, but {subject} {total:,.0f}. Make them agree."
            )
    areas = np.repeat(np.arange(1, counts.size + 1), counts)
    return Numbered.checked(counts.size, 1, areas, neighbours, weights)


def _vector(text: str, at: int, name: str, check: Callable[[int], None]) -> np.ndarray:
    def unreadable() -> InputError:
        rest = " ".join(text[at : at + 20].split())
        where = f"at {quoted(rest)}" if rest else "because the file ends within it"
        return InputError(f"{quoted(name)} cannot be read {where}. Write it as numbers, as in c(2, 1, 3).")

    opening = _OPENING.match(text, at)
    assert opening is not None  # Every part of the pattern is optional.
    at = opening.end()
    values = array("d")
    if opening[1]:
        check(text.count(",", at, max(at, text.find(")", at))) + 1)
    if opening[1] and (closing := _SEPARATOR.match(text, at)) and closing[1] == ")":
        return np.array(values)
    while element := _ELEMENT.match(text, at):
        if element["number"]:
            values.append(float(element["number"]))
        elif element["times"]:
            check(len(values) + int(element["times"]))
            if (repeated := whole_number(element["repeated"])) is None:
                break
            values.extend(array("d", [repeated]) * int(element["times"]))
        elif element["start"]:
            start, stop = int(element["start"]), int(element["stop"])
            check(len(values) + abs(stop - start) + 1)
            values.frombytes(np.linspace(start, stop, abs(stop - start) + 1).round().tobytes())
        check(len(values))
        at = element.end()
        if not opening[1]:
            return np.array(values)
        if not (separator := _SEPARATOR.match(text, at)):
            break
        if separator[1] == ")":
            return np.array(values)
        at = separator.end()
    raise unreadable()


def render(adjacency: sparse.csr_array) -> str:
    def vector(values: Iterable[int]) -> str:
        return "c(\n" + textwrap.fill(", ".join(map(str, values)), 100) + "\n)"

    counts, neighbours = vector(np.diff(adjacency.indptr)), vector(adjacency.indices + 1)
    return f"list(num = {counts},\nadj = {neighbours},\nsumNumNeigh = {adjacency.nnz})\n"
