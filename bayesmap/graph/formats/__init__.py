"""Graph files."""

from pathlib import Path
from typing import Any

from bayesmap.files import PathLike
from bayesmap.graph.formats import gal
from bayesmap.graph.links import Parts


def read(path: PathLike, ids: Any, format: str | None) -> Parts:
    return gal.parse(Path(path).read_text(encoding="utf-8-sig"))
