import codecs
import gzip
import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmap as bm
from bayesmap.notes import notes_of
from tests.data.files.saved import workbook, zipped

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")

CLEAN = "id,name,cases,expected,people\n01,Genève,12,1.5,28324\n02,NA,0,8.75,231337\n10,Zürich,3,3,830\n"
TABLE = {
    "id": ["01", "02", "10"],
    "name": ["Genève", "NA", "Zürich"],
    "cases": [12, 0, 3],
    "expected": [1.5, 8.75, 3],
    "people": [28324, 231337, 830],
}
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [list(TABLE), *zip(*TABLE.values(), strict=True)]
SAVED = {
    "clean.csv": CLEAN,
    "mark.csv": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf16.txt": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked.csv": CLEAN.encode("utf-16-be"),
    "windows.csv": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "text.xls": CLEAN,
    "text.xlsx": CLEAN,
    "book.csv": workbook(data=ROWS),
    "old mac.csv": CLEAN.replace("\n", "\r"),
    "semicolons.csv": CONTINENTAL,
    "declared.csv": "sep=;\n" + CONTINENTAL,
    "tabs.tsv": CLEAN.replace(",", "\t"),
    "pipes.txt": CLEAN.replace(",", "|"),
    "spaces.txt": CLEAN.replace(",", "  "),
    "thousands.csv": CLEAN.replace("28324", '"28,324"').replace("231337", '"231,337"'),
    "thousands with points.csv": CONTINENTAL.replace("28324", "28.324").replace("231337", "231.337"),
    "thousands with spaces.csv": CONTINENTAL.replace("28324", "28\u202f324"),
    "title.csv": "Lip cancer, 1975-80\n\n" + CLEAN,
    "padded title.csv": "Lip cancer,,,,\n,,,,\n" + CLEAN,
    "notes.csv": CLEAN + "\nSource: the cancer registry\nCounts are provisional, and may change\n",
    "no units.csv": CLEAN.replace("\n", "\n,,-,-,-\n", 1),
    "underlined.txt": CLEAN.replace("\n", "\n--,----,-----,--------,------\n", 1),
    "blank rows.csv": CLEAN.replace("\n", "\n\n,,,,\n"),
    "far apart.csv": CLEAN.replace("\n", "\n" * 150, 1),
    "padded.csv": CLEAN.replace(",", " , "),
    "trailing commas.csv": CLEAN.replace("\n", ",\n"),
    "total.csv": CLEAN + ",Total,15,13.25,260491\n",
    "packed.csv.gz": gzip.compress(CLEAN.encode()),
    "packed.zip": zipped({"folder/a.csv": CLEAN, "readme.txt": "Hello", "__MACOSX/._a.csv": "x"}),
    "book.xlsx": workbook(data=ROWS, unused=[]),
    "book with title.xlsx": workbook(data=[["Lip cancer"], [], *ROWS, [], ["Source: the registry"]]),
    "book with read-me.xlsx": workbook(about=[["Lip cancer"], ["id", "The district"]], data=ROWS),
    "book.zip": zipped({"a.xlsx": workbook(data=ROWS)}),
    "table.parquet": pd.DataFrame(TABLE).set_index("id").to_parquet(),
}


@pytest.mark.parametrize("name", SAVED)
def test_every_way_of_saving_gives_the_clean_table(read, name):
    assert read(SAVED[name], name).to_dict("list") == TABLE


def test_a_clean_file_gives_no_warning(read):
    with warnings.catch_warnings(action="error"):
        assert notes_of(read(CLEAN)) == ()


def test_repairs_are_announced_once_and_travel_with_the_table(tmp_path):
    (tmp_path / "a.csv").write_text("Lip cancer\n" + CONTINENTAL, "cp1252")
    with pytest.warns(bm.DataWarning) as caught:
        table = bm.read(tmp_path / "a.csv")
    assert len(caught) == 1 and caught[0].filename == __file__
    assert tuple(str(caught[0].message).split("\n")) == notes_of(table)
    for note, repair in zip(notes_of(table), ["cp1252", "above the header", "decimal comma"], strict=True):
        assert repair in note


def test_ids_marks_and_hostile_text_stay_as_written(read):
    table = read("fips,area,label,cases\n6037,007,=1+1,<5\n6038,8,<script>,\n6039,9,x,12\n")
    assert table.fillna("").to_dict("list") == {
        "fips": ["6037", "6038", "6039"],
        "area": ["007", "8", "9"],
        "label": ["=1+1", "<script>", "x"],
        "cases": ["<5", "", "12"],
    }


def test_a_row_whose_values_are_missing_is_kept(read):
    table = read("id,cases,expected\na,1,2\nb,NA,3\nWestern Isles,,\n")
    np.testing.assert_array_equal(table["cases"], [1, np.nan, np.nan])


def test_a_total_that_is_not_the_sum_is_kept_and_pointed_out(read):
    table = read("name,cases\na,1\nb,2\nTotal,9\n")
    assert len(table) == 3 and "count twice" in notes_of(table)[0]


@pytest.mark.parametrize(("decimal", "values"), [(".", [1.234, 512]), (",", [1234, 512])])
def test_an_ambiguous_number_needs_the_decimal_mark(read, decimal, values):
    content = "id;people\na;1.234\nb;512\n"
    with pytest.raises(bm.InputError, match=r"'people'.*row 1 could be 1\.234 or 1234.*decimal="):
        read(content)
    assert read(content, decimal=decimal)["people"].tolist() == values


@pytest.mark.parametrize(("name", "encoding"), [("Łódź", "cp1250"), ("Москва", "cp1251"), ("東京", "cp932")])
def test_a_given_encoding_is_used(read, name, encoding):
    assert read(f"name,cases\n{name},1\n".encode(encoding), encoding=encoding)["name"][0] == name


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (["Fuë Sätî-Saçtéfü"], "cp1252"),
        (["São Paulo", "Maranhão", "Ceará"], "cp1252"),
        (["Côte-d’Or", "Île-de-France", "per km²"], "cp1252"),
        (["Þingeyjarsveit", "Tromsø", "Gießen"], "cp1252"),
        (["Łódź", "Białystok", "Częstochowa", "Wrocław"], "cp1250"),
        (["Zürich", "Genève", "Neuchâtel", "Graubünden"], "mac_roman"),
    ],
)
def test_a_latin_code_page_is_detected_and_noted(read, names, encoding):
    table = read(pd.DataFrame({"name": names, "cases": 1}).to_csv(index=False).encode(encoding))
    assert table["name"].tolist() == names and encoding in notes_of(table)[0]


def test_ids_that_were_stored_as_floats_lose_their_point_and_others_keep_it(read):
    table = read("id,code,cases\n1.0,1.0,3\n20.0,1.10,4\n")
    assert table[["id", "code"]].to_dict("list") == {"id": ["1", "20"], "code": ["1.0", "1.10"]}
    assert len(notes_of(table)) == 1


def test_sheets_and_members_are_chosen_by_the_user(read):
    book = workbook(other=[["id", "x"], ["a", 1]], data=ROWS)
    with pytest.raises(bm.InputError, match="'other' and 'data'"):
        read(book, "a.xlsx")
    for sheet in ("data", 2):
        assert read(book, "a.xlsx", sheet=sheet).to_dict("list") == TABLE
    archive = zipped({"a.csv": "id,x\na,1\n", "../b.csv": CLEAN})
    with pytest.raises(bm.InputError, match="layer="):
        read(archive, "a.zip")
    assert read(archive, "a.zip", layer="b").to_dict("list") == TABLE


def test_a_sheet_keeps_shown_zeros_and_true_decimals(read):
    book, buffer = (
        openpyxl.load_workbook(io.BytesIO(workbook(a=[["id", "x"], [6037, 1.234], [1, 512]]))),
        io.BytesIO(),
    )
    book["a"]["A2"].number_format = "00000"
    book.save(buffer)
    assert read(buffer.getvalue(), "a.xlsx").to_dict("list") == {"id": ["06037", "1"], "x": [1.234, 512]}


@pytest.mark.parametrize(
    ("content", "name", "options", "message"),
    [
        ("", "a.csv", {}, "is empty"),
        ("id,cases\n", "a.csv", {}, "no rows"),
        ('"id;""x"""\n"a;1"\n"b;2"\n', "a.csv", {}, "one quoted cell"),
        ("id\tpeople\na\t80.000\nb\t20.000\n", "a.csv", {}, "could be 80.000 or 80000"),
        ("1,2\n3,4\n", "a.csv", {}, "no header"),
        ("id,cases\na,1\nb,2,3\nc,4\n", "a.csv", {}, "Line 3"),
        ('id,cases\n"a,1\nb,2\n', "a.csv", {}, "quotation mark.*line 2"),
        ("id,x,y,z\n-,-,km,-\na,1,2,3\nb,3,4,5\n", "a.csv", {}, "Lines 1 and 2"),
        ("id,x,y\n,cases,people\na,1,2\nb,3,4\n", "a.csv", {}, "Lines 1 and 2"),
        ("name,cases\nМосква,1\n".encode("cp1251"), "a.csv", {}, "'Москва' in cp1251"),
        (CLEAN.encode("cp1252"), "a.csv", {"encoding": "utf-8"}, "Line 2"),
        (CLEAN, "a.csv", {"encoding": "klingon"}, "encoding="),
        (CLEAN, "a.csv", {"decimal": ";"}, "decimal="),
        (CLEAN, "a.csv", {"separator": "::"}, "separator="),
        (CLEAN, "a.csv", {"sheet": 1}, "no sheets"),
        (CLEAN, "a.csv", {"layer": "x"}, "no layers"),
        (CLEAN, "a.shp", {}, "not the shapefile"),
        ("<table><tr><td>id</td></tr></table>", "a.xls", {}, "web page.*spreadsheet program"),
        ("<html><body>", "a.csv", {}, "web page"),
        (workbook(a=[["id", "x"], ["a", 1], ["b", "=1+1"]]), "a.xlsx", {}, "B3.*never calculated"),
        *[(SAVED[name][:-9], name, {}, "again") for name in ("packed.csv.gz", "table.parquet")],
        (SAVED["book.xlsx"][:999], "a.xlsx", {}, "again"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_faulty_file_is_refused_with_its_cause(read, content, name, options, message):
    with pytest.raises(bm.InputError, match=message):
        read(content, name, **options)


def test_only_existing_local_files_are_read(tmp_path):
    (tmp_path / "cases.csv").write_text(CLEAN, "utf-8")
    for path, message in [
        (tmp_path / "case.csv", "Did you mean 'cases.csv'"),
        (tmp_path, "folder"),
        (f"file://{tmp_path}/cases.csv", "URL"),
        (3, "path of a file"),
    ]:
        with pytest.raises(bm.InputError, match=message):
            bm.read(path)


def table_or_input_error(read, content, name):
    try:
        assert len(read(content, name)) > 0
    except bm.InputError as error:
        assert "\n" not in str(error)


@given(st.text('ab1 0,;.\t"\n\r<-é\0', max_size=60) | st.binary(max_size=60))
def test_any_content_gives_a_table_or_an_input_error(read, content):
    table_or_input_error(read, content, "a.csv")


@given(st.sampled_from(list(SAVED)), st.integers(0, 9999), st.integers(0, 3), st.binary(max_size=3))
def test_any_damage_gives_a_table_or_an_input_error(read, name, place, lost, added):
    content = SAVED[name].encode() if isinstance(SAVED[name], str) else SAVED[name]
    place %= len(content)
    table_or_input_error(read, content[:place] + added + content[place + lost :], name)


@given(
    st.lists(st.tuples(st.integers(0, 10**7), st.floats(-1e6, 1e6)), min_size=1, max_size=8),
    st.sampled_from([",.", ";,", "\t.", "\t,", ";."]),
)
def test_numbers_are_read_exactly_or_the_decimal_mark_is_asked_for(read, rows, marks):
    table = pd.DataFrame(rows, columns=["cases", "x"])
    try:
        found = read(table.to_csv(sep=marks[0], decimal=marks[1], index=False))
    except bm.InputError as error:
        assert "decimal=" in str(error)
    else:
        assert found.to_dict("list") == table.to_dict("list")
