"""The files of spreadsheets and statistical programs."""

import datetime
import gzip
import io
import os
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import shapely

import bayesmap as bm
from bayesmap.data.files import r_objects, statistical
from bayesmap.data.files.isolation import isolated
from bayesmap.data.files.sources import opened
from bayesmap.notes import notes_of
from tests.data.files.saved import ods_row, ods_with, workbook, xls, xlsb, zipped

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")

R_FILES = Path(__file__).parent / "r_files"
TABLE = {"id": ["01", "10"], "name": ["Genève", "NA"], "cases": [12, 0], "x": [1.234, 512.0]}
ROWS = [list(TABLE), *zip(*TABLE.values(), strict=True)]
WRITERS = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}


@pytest.fixture
def in_process(monkeypatch):
    """Saves starting a process for each sound file."""
    for module in (statistical, r_objects):
        monkeypatch.setattr(module, "isolated", lambda reader, _, *arguments: reader(*arguments))
    monkeypatch.setattr(sys, "setrecursionlimit", lambda _: None)


@pytest.fixture
def stored(tmp_path):
    def content(suffix, table=TABLE, **options):
        path, frame = tmp_path / f"stored.{suffix}", pd.DataFrame(table)
        if suffix in ("xls", "xlsb"):
            return xls(data=ROWS) if suffix == "xls" else xlsb(ROWS)
        if suffix == "ods":
            frame.to_excel(path, index=False)
        else:
            WRITERS[suffix](frame, str(path), **options)
        return path.read_bytes()

    return content


@pytest.mark.parametrize("suffix", ["xls", "xlsb", "ods", "dta", "sav", "xpt"])
def test_a_format_is_told_by_its_content(read, stored, suffix):
    table = read(stored(suffix), "misnamed.csv")
    assert table.to_dict("list") == TABLE and not notes_of(table)


def test_a_packed_file_is_found_beside_its_read_me(read, stored, in_process):
    content = stored("dta")
    for packed in (
        gzip.compress(content),
        zipped({"a.dta": content, "about.txt": "Cases\nof 2020\nby area\n"}),
    ):
        assert read(packed, "a.bin").to_dict("list") == TABLE
    both = zipped({"a.dta": content, "b.txt": "id\tcases\na\t1\nb\t2\n"})
    assert list(read(both, "a.zip")) == ["id", "cases"] and list(read(both, "a.zip", layer="a")) == list(
        TABLE
    )
    assert len(read(zipped({"a.rds": (R_FILES / "tibble.rds").read_bytes()}), "a.zip")) == 3


def test_an_xls_workbook_has_sheets_titles_and_dates(read):
    book = xls(other=ROWS, data=[["Cases"], [], ["id", "day", "n"], ["a", datetime.date(2024, 1, 13), 1]])
    with pytest.raises(bm.InputError, match="'other' and 'data'"):
        read(book, "a.xls")
    assert read(book, "a.xls", sheet=2).to_dict("list") == {"id": ["a"], "day": ["2024-01-13"], "n": [1]}


def test_a_count_left_by_a_formula_is_whole(read):
    rows = [["id", "cases", "x"], ["a", 7.000000000000001, 7.0000001], ["b", 2.9999999999999996, 1e-17]]
    for content in (workbook(a=rows), xls(a=rows)):
        table = read(content, "a.xls")
        assert table["cases"].tolist() == [7, 3] and table["x"].tolist() == [7.0000001, 1e-17]


def test_hidden_rows_are_read_with_a_note(read):
    book, buffer = openpyxl.load_workbook(io.BytesIO(workbook(a=ROWS))), io.BytesIO()
    for line in (3, 9):
        book["a"].row_dimensions[line].hidden = True
    book.save(buffer)
    filtered = ods_row("id", "n") + ods_row("a", 1) + ods_row("b", 2, row='table:visibility="filter"')
    for content in (buffer.getvalue(), ods_with(filtered)):
        table = read(content, "a.xlsx")
        assert len(table) == 2 and "1 hidden row with the rest, from row 3" in notes_of(table)[0]


def test_the_blank_cells_that_fill_an_ods_sheet_do_not_count(read):
    blank = (
        '<table:table-row table:number-rows-repeated="1048574">'
        '<table:table-cell table:number-columns-repeated="16384"/></table:table-row>'
    )
    assert read(ods_with(ods_row("id", "n") + ods_row("a", 1) + blank), "a.ods").shape == (1, 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ods_with(ods_row(1, row='table:number-rows-repeated="99999999"')), "limits.ROWS"),
        (ods_with(ods_row(1, cell='table:number-columns-repeated="16384"')), "limits.COLUMNS"),
        (
            ods_with(
                ods_row(
                    1, row='table:number-rows-repeated="999999"', cell='table:number-columns-repeated="999"'
                )
            ),
            "is 7,991,992,008, past.*limits.FILE_BYTES",
        ),
        (ods_with(ods_row('<text:s text:c="2000000000"/>')), "is 2,000,000,000, past.*limits.FILE_BYTES"),
        (ods_with(ods_row("&a;"), '<!DOCTYPE x [<!ENTITY a "b">]>'), "entities"),
    ],
    ids=["rows", "columns", "cells", "spaces", "entities"],
)
def test_an_ods_workbook_that_would_grow_is_refused_first(read, content, message):
    with pytest.raises(bm.InputError, match=message):
        read(content, "a.ods")


@pytest.mark.parametrize("suffix", ["dta", "sav"])
@pytest.mark.parametrize(
    ("values", "labels", "expected"),
    [
        (
            [99001, 99003],
            {99001: "Alder", 99003: "Birch"},
            {"v": ["99001", "99003"], "v_label": ["Alder", "Birch"]},
        ),
        ([2, 1], {1: "99001", 2: "99003"}, {"v": ["99003", "99001"]}),
        ([2, 1], {1: "12", 2: "<5"}, {"v": ["<5", "12"]}),
        ([7, 999], {999: "Suppressed"}, {"v": ["7", "Suppressed"]}),
        ([120, 99], {99: "Inconnu"}, {"v": ["120", "Inconnu"]}),
        ([7, -1], {-1: "k. A."}, {"v": ["7", "k. A."]}),
        ([7, 1], {1: "1 to 4"}, {"v": ["7", "1 to 4"]}),
        ([7, 0], {0: "None"}, {"v": [7, 0]}),
    ],
)
def test_labelled_values_keep_their_meaning(read, stored, in_process, suffix, values, labels, expected):
    table = read(stored(suffix, {"v": values}, variable_value_labels={"v": labels}))
    assert table.to_dict("list") == expected and "'v'" in notes_of(table)[0]


def test_labelled_codes_are_categories_that_join_a_map(read, stored, in_process):
    areas = bm.read(Path(__file__).parents[2] / "inputs" / "files" / "map.geojson")
    codes = areas["id"].astype(int).tolist()
    labels = {"county": dict(zip(codes, areas["name"], strict=True)), "race": {1: "a", 2: "b", 3: "c"}}
    columns = {"county": codes, "race": [1, 2, 3] * 2, "cases": [3, 5, 8, 2, 9, 4], "e": 5.5}
    table = read(stored("sav", columns, variable_value_labels=labels))
    assert table["race"].dtype == "category"
    graph = bm.Graph.from_polygons(areas, id="id")
    model = bm.Model("cases ~ race + bym2(county)", table, graph=graph, expected="e")
    assert list(model.row_areas) == list(range(6))


@pytest.mark.parametrize(
    ("suffix", "values", "options"),
    [
        ("sav", [12, 99, None], {"missing_ranges": {"cases": [99]}}),
        ("sav", [12, -8, -9], {"missing_ranges": {"cases": [{"lo": -9, "hi": -1}]}}),
        ("dta", [12, "a", "b"], {"missing_user_values": {"cases": ["a", "b"]}}),
        (
            "dta",
            [12, "a", None],
            {"missing_user_values": {"cases": ["a"]}, "variable_value_labels": {"cases": {"a": "x"}}},
        ),
    ],
)
def test_a_code_declared_missing_is_no_count(read, stored, in_process, suffix, values, options):
    table = read(stored(suffix, {"cases": values}, **options))
    np.testing.assert_array_equal(table["cases"], [12, np.nan, np.nan])
    assert table["cases"].dtype == float and "as missing" in notes_of(table)[0]


DAY = pd.Timestamp("2024-01-13")
SINCE_1960 = (DAY - pd.Timestamp("1960-01-01")).days
SPSS_SECONDS = 86_400 * (DAY.date() - datetime.date(1582, 10, 14)).days


@pytest.mark.parametrize(
    ("suffix", "form", "number", "expected"),
    [
        *[("dta", form, SINCE_1960, DAY) for form in ("%td", "%tdnn/dd/CCYY", "%-td", "%dM_d,_CY")],
        ("dta", "%tcDDmonCCYY_HH:MM", SINCE_1960 * 86_400_000, DAY),
        ("dta", "%tm", 64 * 12 + 1, "2024-02"),
        ("dta", "%tq", 64 * 4 + 2, "2024-Q3"),
        ("dta", "%tw", 64 * 52 + 7, "2024-W08"),
        ("dta", "%ty", 2024, 2024),
        *[("sav", form, SPSS_SECONDS, DAY) for form in ("EDATE10", "MOYR8", "DATETIME20")],
        *[("xpt", form, SINCE_1960, DAY) for form in ("DATE9.", "MONYY7.", "YYMMDDN8.", "WORDDATE18.")],
        ("xpt", "DATETIME20.", SINCE_1960 * 86_400, DAY),
        ("xpt", "BEST12.", 23388, 23388),
    ],
)
def test_a_number_shown_as_a_date_is_that_date(read, stored, in_process, suffix, form, number, expected):
    table = read(stored(suffix, {"t": [number, np.nan], "n": [1, 2]}, variable_format={"t": form}))
    assert table["t"][0] == expected and pd.isna(table["t"][1])


@pytest.mark.parametrize("encoding", ["utf-8", "cp1250"])
def test_the_encoding_of_an_old_stata_file_is_detected(read, stored, in_process, encoding):
    name = "Łódź".encode(encoding)
    content = stored("dta", {"name": ["Q" * len(name)]}, version=12).replace(b"Q" * len(name), name)
    assert read(content)["name"][0] == "Łódź"


@pytest.mark.parametrize(
    ("name", "layer"), [("tibble.rds", None), ("ascii.rds", None), ("workspace.RData", "cases")]
)
def test_an_r_data_frame_keeps_its_types(in_process, name, layer):
    table = bm.read(R_FILES / name, layer=layer)
    assert table.astype(object).where(table.notna(), None).to_dict("list") == {
        "id": ["99001", "99003", None],
        "number": [1, 2, 3],
        "cases": [12, None, 9],
        "name": ["Łódź", "Genève", None],
        "band": ["10", "30", None],
        "day": [DAY, None, pd.Timestamp("2024-01-15")],
        "midnight": list(pd.date_range("2024-01-01", periods=3)),
        "coded": [1, None, 5],
    }
    assert list(table["band"].cat.categories) == ["30", "10"] and "'nested'" in notes_of(table)[1]


def test_an_sf_object_is_a_map():
    areas = bm.read(R_FILES / "map.rds")
    ring = shapely.box(0, 0, 3, 3) - shapely.box(1, 1, 2, 2)
    assert shapely.equals(areas.geometry, [ring, shapely.box(3, 0, 4, 1) | shapely.box(5, 0, 6, 1)]).all()
    assert areas.crs.to_epsg() == 4326 and list(areas) == ["id", "geometry"]


def test_a_data_frame_in_a_list_keeps_its_row_names(in_process):
    table = bm.read(R_FILES / "workspace.RData", layer="study.people")
    assert table.to_dict("list") == {"row_names": ["Alder", "Birch"], "people": [100, 300]}


@pytest.mark.parametrize(
    ("name", "layer", "message"),
    [
        ("workspace.RData", None, "'cases' and 'study.people'. Choose one"),
        ("tibble.rds", "cases", "no layers"),
        ("vector.rds", None, "no data frame"),
        ("long.rds", None, "limits.ROWS"),
        ("long_column.rds", None, "limits.ROWS"),
    ],
)
def test_an_r_file_without_one_usable_table_is_refused(in_process, name, layer, message):
    with pytest.raises(bm.InputError, match=message):
        bm.read(R_FILES / name, layer=layer)


@pytest.mark.parametrize(
    "suffix",
    ["xls", "sav", *(pytest.param(each, marks=pytest.mark.slow) for each in ("xlsb", "ods", "dta", "xpt"))],
)
def test_the_limits_hold_in_the_readers_process(read, stored, monkeypatch, suffix):
    content = stored(suffix)
    monkeypatch.setattr(bm.limits, "ROWS", 2)
    monkeypatch.setattr(bm.limits, "COLUMNS", 4)
    assert len(read(content)) == 2
    for limit, allowed in [("ROWS", 1), ("COLUMNS", 3)]:
        with monkeypatch.context() as patch, pytest.raises(bm.InputError, match=f"limits.{limit}"):
            patch.setattr(bm.limits, limit, allowed)
            read(content)


def test_a_reader_that_crashes_gives_an_input_error(tmp_path, monkeypatch):
    (tmp_path / "crashing.py").write_text("import os\ndef read(source): os.abort()")
    monkeypatch.syspath_prepend(tmp_path)
    with opened(tmp_path / "crashing.py", None) as source, pytest.raises(bm.InputError, match="damaged"):
        isolated(__import__("crashing").read, "a table", source)


def test_files_beside_the_data_are_not_imported(read, stored, tmp_path, monkeypatch):
    (tmp_path / "python_calamine.py").write_text("raise SystemExit(1)")
    monkeypatch.chdir(tmp_path)
    assert len(read(stored("xls"))) == 2


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["xls", "xlsb", "ods", "dta", "sav", "xpt", "rds"])
def test_any_damage_gives_a_table_or_an_input_error(read, stored, suffix):
    content = gzip.decompress((R_FILES / "tibble.rds").read_bytes()) if suffix == "rds" else stored(suffix)
    with pytest.raises(bm.InputError, match="again"):
        read(content[: len(content) // 2 + 1])
    draw = random.Random(0)
    for _ in range(30):
        place = draw.randrange(len(content))
        try:
            assert len(read(content[:place] + draw.choice([b"\xff", b"\x7f", b"\0"]) + content[place + 1 :]))
        except bm.InputError as error:
            assert "\n" not in str(error)


@pytest.mark.slow
def test_a_text_file_loads_no_other_formats_library(tmp_path):
    (tmp_path / "a.csv").write_text("id,cases\na,1\n")
    code = "import sys, bayesmap; bayesmap.read(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, os.fspath(tmp_path / "a.csv")], text=True)
    others = {"python_calamine", "pyreadstat", "rdata", "openpyxl", "geopandas", "shapely", "pyogrio"}
    assert "pandas" in loaded.split() and others.isdisjoint(loaded.split())
