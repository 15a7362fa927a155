import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import bayesmap as bm

MEGABYTE = 1 << 20
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2_000_000_000, 2_000_000_000))
import bayesmap as bm
try:
    bm.read(sys.argv[1])
except bm.InputError as error:
    print(error)
"""


def write_zip(path, name, pieces, others=()):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for other, content in others:
            archive.writestr(other, content)
        with archive.open(name, "w") as member:
            for piece in pieces:
                member.write(piece)


def write_sheet(path, pieces):
    buffer, sheet = io.BytesIO(), "xl/worksheets/sheet1.xml"
    openpyxl.Workbook().save(buffer)
    with zipfile.ZipFile(buffer) as book:
        others = [(name, book.read(name)) for name in book.namelist() if name != sheet]
    start = b'<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>'
    write_zip(path, sheet, [start, *pieces, b"</sheetData></worksheet>"], others)


def write_sparse(path):
    with path.open("wb") as file:
        file.truncate(bm.limits.FILE_BYTES + 1)


def write_repeats(path):
    repeats = pa.DictionaryArray.from_arrays(np.zeros(10_000, dtype=np.int32), ["x" * MEGABYTE])
    pq.write_table(pa.table({"name": repeats}), path, store_schema=False)


CELL = b"<c><v>1</v></c>"
NAMES = b"<row>" + b"".join(b'<c t="str"><v>c%d</v></c>' % number for number in range(4_000)) + b"</row>"
# Each file, the limit that it is past, and how to write it.
OVERSIZED = {
    "large.csv": ("FILE_BYTES", write_sparse),
    "bomb.csv.gz": ("FILE_BYTES", lambda p: p.write_bytes(gzip.compress(b"0" * MEGABYTE) * 5_000)),
    "bomb.rds": ("FILE_BYTES", lambda p: p.write_bytes(lzma.compress(b"0" * MEGABYTE) * 1_000)),
    "bomb.RData": ("FILE_BYTES", lambda p: p.write_bytes(bz2.compress(b"0" * MEGABYTE) * 1_000)),
    "bomb.kmz": ("FILE_BYTES", lambda p: write_zip(p, "a.kml", [b"<kml>", *[b"<a/>" * MEGABYTE] * 20])),
    "bomb.zip": ("FILE_BYTES", lambda p: write_zip(p, "a.csv", [b"0" * MEGABYTE] * 960)),
    "bomb.xlsx": ("FILE_BYTES", lambda p: write_sheet(p, [b" " * MEGABYTE] * 960)),
    "sparse.xlsx": (
        "FILE_BYTES",
        lambda p: write_sheet(p, [NAMES, (b"<row>" + 2 * CELL + b"</row>") * 200_000]),
    ),
    "bomb.parquet": ("FILE_BYTES", write_repeats),
    "long.csv": ("ROWS", lambda p: p.write_bytes(b"id,y\n" + b"a,1\n" * 10_000_001)),
    "long.xlsx": ("ROWS", lambda p: write_sheet(p, [(b"<row>" + CELL + b"</row>") * 100_000] * 101)),
    "far.xlsx": ("ROWS", lambda p: write_sheet(p, [b'<row r="2000000000">' + CELL + b"</row>"])),
    "long.parquet": ("ROWS", lambda p: pq.write_table(pa.table({"y": np.zeros(10_000_001, bool)}), p)),
    "long.geojson": ("ROWS", lambda p: p.write_bytes(b'{"features":[' + b'{"type":"Feature"},' * 10_000_001)),
    "wide.csv": ("COLUMNS", lambda p: p.write_bytes(b"a," * 5_000 + b"a\n" + b"1," * 5_000 + b"1\n")),
    "one line.csv": ("COLUMNS", lambda p: p.write_bytes(b"ab," * 20_000_000)),
    "wide.xlsx": ("COLUMNS", lambda p: write_sheet(p, [b"<row>", *[CELL * 100_000] * 100, b"</row>"])),
    "wide.parquet": ("COLUMNS", lambda p: pq.write_table(pa.table({f"c{i}": [1] for i in range(5_001)}), p)),
}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the memory cap")
@pytest.mark.parametrize("name", OVERSIZED)
def test_a_file_past_a_limit_is_refused_under_a_memory_cap(tmp_path, name):
    limit, write = OVERSIZED[name]
    write(path := tmp_path / name)
    run = subprocess.run([sys.executable, "-c", CAPPED, path], capture_output=True, text=True, timeout=60)
    path.unlink()
    assert f"bayesmap.limits.{limit}." in run.stdout, run.stderr


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "zip", "xlsx", "parquet", "geojson", "gpkg", "shp"])
def test_each_limit_holds_in_each_format_and_allows_what_reaches_it(tmp_path, monkeypatch, suffix):
    path, areas = tmp_path / f"a.{suffix}", bm.datasets.scotland()[["id", "name", "observed", "geometry"]][:5]
    table = pd.DataFrame(areas.drop(columns="geometry"))
    if suffix in ("geojson", "gpkg", "shp"):
        areas.to_file(path)
    elif suffix == "zip":
        write_zip(path, "a.csv", [table.to_csv(index=False).encode()])
    else:
        {"xlsx": table.to_excel, "parquet": table.to_parquet}.get(suffix, table.to_csv)(path, index=False)
    monkeypatch.setattr(bm.limits, "ROWS", 5)
    monkeypatch.setattr(bm.limits, "COLUMNS", 3)
    assert len(bm.read(path)) == 5
    for limit, allowed in [("ROWS", 4), ("COLUMNS", 2), ("FILE_BYTES", 50)]:
        with monkeypatch.context() as patch, pytest.raises(bm.InputError, match=f"limits.{limit}"):
            patch.setattr(bm.limits, limit, allowed)
            bm.read(path)
