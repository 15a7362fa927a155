"""Reading a data frame from R's rds and RData files.

rdata only parses them. Its own conversion would expand every object, and leaves dates as numbers.
"""

import re
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.data.files.coded import decoded
from bayesmap.data.files.isolation import isolated
from bayesmap.data.files.sources import Source
from bayesmap.data.files.statistical import timestamps
from bayesmap.data.labels import label
from bayesmap.errors import InputError, quoted

#: The row names of a data frame that has none: the integers NA and minus its length.
_LENGTH = re.compile(rb"\0\0\0\x0d\0\0\0\x02\x80\0\0\0([\x80-\xff]...)", re.DOTALL)
_LATIN1, _UTF8 = 1 << 2, 1 << 3
_SHAPES = ("Point", "MultiPoint", "LineString", "MultiLineString", "Polygon", "MultiPolygon")


def read_r(source: Source, encoding: str | None, notes: list[str]) -> pd.DataFrame:
    """The data frame; a GeoDataFrame for an sf object."""
    frame, new_notes = isolated(_load, "an R file", source, encoding)
    notes.extend(new_notes)
    return frame


def _load(source: Source, encoding: str | None) -> tuple[pd.DataFrame, list[str]]:
    from rdata.parser import parse_data

    content = source.path.read_bytes()
    workspace = content.startswith(b"RD")
    lengths = [-int.from_bytes(each, signed=True) for each in _LENGTH.findall(content)]
    source.check_shape(rows=max((length for length in lengths if length < 2**31), default=0))
    sys.setrecursionlimit(10_000)  # Each object of a workspace is nested in the one before.
    try:
        parsed = parse_data(content, expand_altrep=False, extension=".rda" if workspace else ".rds")
    except NotImplementedError as error:
        raise InputError(
            f"{source.name} is damaged, or holds an object that cannot be read: {quoted(error)}. "
            "In R, save the data frame alone with saveRDS."
        ) from error
    reader = _Reader(source, encoding or "utf-8", encoding or parsed.extra.encoding or "utf-8")
    objects = reader.pairs(parsed.object) if workspace else {"": parsed.object}
    frames = {name: frame for each in objects.items() for name, frame in reader.frames(*each)}
    if not frames:
        raise InputError(
            f"{source.name} holds no data frame. In R, convert the data with as.data.frame, or a map with "
            "sf::st_as_sf, and save that."
        )
    if source.layer is not None and "" in frames:
        raise source.without_layers()
    return reader.table(frames[source.chosen_layer(list(frames))]), reader.notes


class _Reader:
    """Turns parsed objects into arrays. Compact sequences are expanded only within the limits."""

    def __init__(self, source: Source, encoding: str, native: str) -> None:
        self.source, self.encoding, self.native = source, encoding, native
        self.notes: list[str] = []
        self.expanded = 0

    def pairs(self, node: Any) -> dict[str, Any]:
        found = {}
        while node is not None and node.info.type.name == "LIST":
            found[str(self.text((node.tag.referenced_object or node.tag).value))], node = node.value
        return found

    def attributes(self, node: Any) -> dict[str, Any]:
        return self.pairs(node.value[2] if node.info.type.name == "ALTREP" else node.attributes)

    def attribute(self, node: Any, name: str) -> list[Any]:
        found = self.attributes(node).get(name)
        return [] if found is None else list(self.values(found))

    def text(self, node: Any) -> str | None:
        if not node.value:
            return None
        stated = "cp1252" if node.info.gp & _LATIN1 else "utf-8" if node.info.gp & _UTF8 else None
        for encoding in [stated, "latin-1"] if stated else [self.encoding, self.native]:
            try:
                return str(node.value.decode(encoding))
            except (UnicodeError, LookupError):
                continue
        raise self.source.misencoded()

    def values(self, node: Any) -> Any:
        """An array with NaN or None for NA, or a list of objects."""
        kind = node.info.type.name
        if kind == "STR":
            return np.array([self.text(each) for each in node.value], dtype=object)
        if kind in ("LGL", "INT") and np.ma.is_masked(node.value):
            return node.value.astype(float).filled(np.nan)
        if kind in ("LGL", "INT", "REAL"):
            return node.value.astype(np.int64) if kind == "INT" else node.value
        if kind != "ALTREP":
            return node.value if kind == "VEC" else []
        about, state, _ = node.value
        form = self.text((about.value[0].referenced_object or about.value[0]).value)
        if form in ("compact_intseq", "compact_realseq"):
            length, start, step = map(int, state.value)
            self.expanded += length
            self.source.check_shape(rows=length)
            self.source.check_cells(self.expanded)
            return start + step * np.arange(length)
        inner = self.values(state.value[0])
        if form == "deferred_string":
            return np.array([None if np.isnan(value) else label(value) for value in inner], dtype=object)
        if not str(form).startswith("wrap_"):
            raise ValueError(f"it has a vector of the kind {form}")
        return inner

    def frames(self, name: str, node: Any) -> Iterator[tuple[str, Any]]:
        """The object if it is a data frame, or else those in it, if it is a plain list."""
        if "data.frame" in (classes := self.attribute(node, "class")):
            yield name, node
        elif node.info.type.name == "VEC" and not classes:
            names = self.attribute(node, "names") or [None] * len(node.value)
            for number, (own, each) in enumerate(zip(names, node.value, strict=True), 1):
                yield from self.frames(f"{name}.{own or number}".removeprefix("."), each)

    def table(self, node: Any) -> pd.DataFrame:
        parts, row_names = self.values(node), self.values(self.attributes(node)["row.names"])
        compact = row_names.dtype.kind == "f" and len(row_names) == 2 and np.isnan(row_names[0])
        rows = abs(int(row_names[1])) if compact else len(row_names)
        self.source.check_shape(rows, len(parts))
        self.source.check_cells(rows * len(parts))
        columns, outlines = [], None
        if row_names.dtype == object and list(row_names) != [str(row + 1) for row in range(rows)]:
            columns.append(pd.Series(row_names, name="row_names"))
        for name, part in zip(self.attribute(node, "names"), parts, strict=True):
            values = self.values(part)
            if [name] == self.attribute(node, "sf_column"):
                outlines = part
            elif isinstance(values, list) or (len(values) != rows and "dim" in self.attributes(part)):
                self.notes.append(f"Left out column {quoted(name)}, which is a list or a matrix.")
            elif len(values) != rows:
                raise ValueError(f"column {quoted(name)} does not have {rows:,} rows")
            else:
                columns += self.column(pd.Series(values, name=name), part)
        frame = pd.concat(columns, axis="columns") if columns else pd.DataFrame(index=range(rows))
        return frame if outlines is None else self.map(frame, outlines)

    def column(self, column: pd.Series, node: Any) -> list[pd.Series]:
        classes = self.attribute(node, "class")
        if "factor" in classes:
            levels = self.attribute(node, "levels")
            kind = pd.CategoricalDtype(list(filter(None, levels)), ordered="ordered" in classes)
            return [column.map(dict(enumerate(levels, 1))).astype(kind).cat.remove_unused_categories()]
        if "Date" in classes:
            return [timestamps(86_400.0 * (column // 1), self.source)]
        if "POSIXct" in classes:
            times = timestamps(column.astype(float), self.source).dt.tz_localize("UTC")
            # Without a zone, R shows the clock of whichever computer it runs on, which the file does not know.
            zone = next(iter(self.attribute(node, "tzone")), None)
            return [times.dt.tz_convert(zone).dt.tz_localize(None) if zone else times]
        if "integer64" in classes:
            whole = pd.Series(column.to_numpy().view(np.int64), name=column.name)
            return [whole.mask(whole == np.iinfo(np.int64).min)]
        # The haven package keeps the labels and missing codes of Stata and SPSS in attributes.
        labels = {}
        if (codes := self.attributes(node).get("labels")) is not None and "haven_labelled" in classes:
            labels = dict(zip(self.values(codes), map(str, self.attribute(codes, "names")), strict=True))
        declared = column.isin(self.attribute(node, "na_values"))
        if ends := self.attribute(node, "na_range"):
            declared |= column.between(*ends)
        return decoded(column, labels, declared, self.notes)

    def map(self, frame: pd.DataFrame, outlines: Any) -> pd.DataFrame:
        import geopandas as gpd
        from shapely.geometry import shape

        system = self.attributes(outlines)["crs"]
        stated = dict(zip(self.attribute(system, "names"), self.values(system), strict=True))
        crs = self.values(stated.get("wkt") or stated["proj4string"])[0]
        kinds, shapes = {kind.upper(): kind for kind in _SHAPES}, []
        for number, each in enumerate(self.values(outlines), 1):
            kind, points = self.attribute(each, "class")[1], self.coordinates(each)
            if points and kind not in kinds:
                raise InputError(
                    f"Row {number:,} of {self.source.name} has a {kind}. Convert it with sf::st_cast."
                )
            shapes.append(shape({"type": kinds[kind], "coordinates": points}) if points else None)
        return gpd.GeoDataFrame(frame, geometry=shapes, crs=crs)

    def coordinates(self, node: Any) -> list[Any]:
        if isinstance(values := self.values(node), list):
            return [self.coordinates(each) for each in values]
        if size := self.attribute(node, "dim"):
            return list(values.reshape(size, order="F")[:, :2].tolist())
        return [] if np.isnan(values).all() else list(values[:2])
