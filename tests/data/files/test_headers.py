"""Headers of two lines, of periods, or absent; titles with stray quotation marks; SaTScan's files."""

import gzip
from pathlib import Path

import pytest

import bayesmap as bm
from bayesmap.notes import notes_of
from tests.data.files.saved import workbook, zipped

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")

FILES = Path(__file__).parents[2] / "inputs" / "files"
WONDER = ["Notes", "County", "County Code"]
TITLES = [
    "",
    "Invented counts\n",
    "Measles, by district\n\n",
    '""Invented, 2024""\n',
    '"Cases" by area\n',
    '"Open\n',
]


@pytest.mark.parametrize("title", TITLES)
@pytest.mark.parametrize(
    ("name", "encoding", "rows", "columns"),
    [
        ("blank_zero.csv", "utf-16", 6, ["Kreis", *map(str, range(2018, 2024)), "population"]),
        ("two_line_header.csv", "utf-16", 6, ["Kreis", "2022", "2023", "population"]),
        ("doubled_quotes_title.csv", "utf-8", 6, ["id", "cases", "population"]),
        ("text_named.xls", "utf-8", 6, ["Notes", "id", "cases", "population"]),
        ("wide_dash.csv", "cp1252", 8, ["Município", "2021", "2022", "Total"]),
        ("by_cause.txt", "utf-8", 24, [*WONDER, "Age Group", "Cause", "Deaths", "Population"]),
        ("hidden_rows.txt", "utf-8", 3, [*WONDER, "Deaths", "Population"]),
        ("wide_dates.csv", "utf-8", 6, ["id", "population", *(f"1/{day}/24" for day in range(13, 25))]),
        ("x.cas", "utf-8", 6, ["id", "cases", "time", "covariate_1"]),
        ("x.pop", "utf-8", 6, ["id", "time", "population", "covariate_1"]),
    ],
)
def test_a_download_keeps_its_rows_and_names_under_any_title(read, title, name, encoding, rows, columns):
    table = read((title + (FILES / name).read_text(encoding)).encode(encoding), name)
    assert list(table) == columns
    # A row of totals is another step's to leave out.
    assert len(table) == rows or (name, len(table)) == ("wide_dash.csv", rows - 1)


@pytest.mark.parametrize(
    ("upper", "lower", "names"),
    [
        ("Comuna;Año", ";2022;2023;2024", "Comuna,2022,2023,2024"),
        ("Kreis;Meldewoche;;", ";01;02;03", "Kreis,01,02,03"),
        ("Kreis;Jahr;Jahr;Jahr", ";2022;2023;2024", "Kreis,2022,2023,2024"),
        ("Région;Mois", ";2024-01;2024-02;2024-03", "Région,2024-01,2024-02,2024-03"),
        ("Kreis;Geschlecht", ";männlich;weiblich;divers", "Kreis,männlich,weiblich,divers"),
        ("Kreis;Alter", ";0-14;15-64;65+", "Kreis,0-14,15-64,65+"),
        ("Area;Year;;People", ";2022;2023;", "Area,2022,2023,People"),
        ("Area;Cases;;People", ";2022;2023;2023", "Area,Cases 2022,Cases 2023,People 2023"),
    ],
)
def test_a_header_of_two_lines_is_joined(read, upper, lower, names):
    lines = [upper, lower, "Alder;1;;7", "Birch;5;2;4", "Cedar;;9;3"]
    for table in (read("\n".join(lines)), read(workbook(a=[line.split(";") for line in lines]), "a.xlsx")):
        assert list(table) == names.split(",") and table.iloc[:, -1].tolist() == [7, 4, 3]
        assert "lines 1 and 2 as one header" in notes_of(table)[0]


@pytest.mark.parametrize(
    ("content", "names", "rows"),
    [
        ("Kreis\tJahr\n\t2023\nAlder\t1\nBirch\t5\n", "Kreis,2023", 2),
        ("id,cases\n,3\na,1\nb,5\n", "id,cases", 3),
        ("id,people\n,2023\na,1400\nb,5000\n", "id,people", 3),
        ("Lip cancer, Scotland\n,x,y,z\na,1,2,3\nb,5,7,1\n", "column_1,x,y,z", 2),
        ("Notes,id,flag,flag,cases\n,a,1,2,3\n,b,5,7,1\n", "Notes,id,flag,flag,cases", 2),
        ("Lip cancer,,\n,cases,people\na,1,2\nb,5,7\n", "column_1,cases,people", 2),
        (",a,b,c,d\n1,2,3,4,5\n2,9,1,1,4\n", "column_1,a,b,c,d", 2),
        ("area,0,1-4,5-9\na,1,2,4\nb,5,7,1\n", "area,0,1-4,5-9", 2),
        ("area,2022,2023\na,1950,2001\nb,512,2020\n", "area,2022,2023", 2),
        ("area,ICD10\nAlder,C34\nBirch,C50\n", "area,ICD10", 2),
        ("area,sex,died\nAlder,F,died\nBirch,M,\n", "area,sex,died", 2),
        ("Cases, by area\nid,.,cases\na,1,2\nb,5,7\n", "id,.,cases", 2),
        ('"area\nname",cases\na,1\nb,5\n', "area name,cases", 2),
    ],
)
def test_what_only_resembles_another_layout_is_read_as_it_is(read, content, names, rows):
    table = read(content)
    assert list(table) == names.split(",") and len(table) == rows


@pytest.mark.parametrize("title", ["", "Cases, weekly\n", "Cases by week and area, 2024\n\n"])
@pytest.mark.parametrize(
    "periods",
    [
        "1,2,3,4",
        "51,52,01,02",
        "202311,202312,202401,202402",
        "2024-01,2024-02,2024-03,2024-04",
        "2024-04,2024-03,2024-02,2024-01",
        "01.2024,02.2024,03.2024,04.2024",
        "2024-W01,2024-W02,2024-W03,2024-W04",
        "20240130,20240131,20240201,20240202",
        "45304,45311,45318,45325",
        "45292,45323,45352,45383",
        "13.01.2024,14.01.2024,15.01.2024,16.01.2024",
        "janv.-24,févr.-24,mars-24,avr.-24",
    ],
)
def test_a_header_of_periods_is_a_header(read, title, periods):
    table = read(f"{title}Kreis,{periods}\nAlder,5,0,2,1\nBirch,1,2,3,4\nCedar,7,7,0,3\n")
    assert list(table) == ["Kreis", *periods.split(",")] and len(table) == 3


@pytest.mark.parametrize(
    "content",
    [
        "Alder,12,100\nBirch,20,300\n",
        "Alder 12 2020\nBirch 20 2020\n",
        "Alder,<5,100\nBirch,20,300\nCedar,9,200\n",
        "Alder,,100\nBirch,20,300\nCedar,9,200\n",
        "Alder,Suppressed,100\nBirch,20,300\nCedar,9,200\n",
        "Alder,2020\nBirch,2021\nCedar,2020\n",
        "Alder,2020-01\nBirch,2020-02\nCedar,2020-01\n",
        "Alder,2024-01-05\nBirch,2024-01-06\n",
        "Alder;3 Jan 2024\nBirch;19 Feb 2024\n",
        "E06000001,female\nE06000002,male\n",
        "Alder,F\nBirch,M\nCedar,F\n",
        "Ward 1,12\nDistrict 2,20\nDistrict 3,9\n",
        "North,12\nDistrict 2,20\nDistrict 3,9\n",
        "Cases\nAlder,12,100\nBirch,20,300\n",
        "a,1,2,3,4\nb,2,3,4,5\n",
    ],
)
def test_a_first_record_is_never_taken_for_the_header(read, content):
    with pytest.raises(bm.InputError, match="no header"):
        read(content)


@pytest.mark.parametrize(
    ("name", "content", "first"),
    [
        ("a.cas", "007 12\n8 20\n", {"id": "007", "cases": 12}),
        ("a.CAS", "1\t12 2020/1/31\n2  20\t2020/2/1\n", {"id": "1", "cases": 12, "time": "2020/1/31"}),
        ("a.cas", "a 12 male\nb 20 female\n", {"id": "a", "cases": 12, "covariate_1": "male"}),
        ("a.cas", "a,12,2020\nb,20,2020\n", {"id": "a", "cases": 12, "time": 2020}),
        ("a.ctl", "a 12 2020\n", {"id": "a", "controls": 12, "time": 2020}),
        ("a.pop", "1 2020 1950\n2 2020 2011\n", {"id": "1", "time": 2020, "population": 1950}),
        ("a.geo", "1 35.1 -106.6\n2 36.2 -104\n", {"id": "1", "latitude": 35.1, "longitude": -106.6}),
        ("a.geo", "1 35 66\n2 436 104\n", {"id": "1", "x": 35, "y": 66}),
    ],
)
def test_the_columns_of_satscans_files_are_named(read, name, content, first):
    packings = {
        name: content,
        f"{name}.gz": gzip.compress(content.encode()),
        "a.zip": zipped({name: content}),
    }
    for packed_name, packed in packings.items():
        table = read(packed, packed_name)
        assert table.iloc[0].to_dict() == first and len(table) == content.count("\n")
        assert "SaTScan" in notes_of(table)[0]


@pytest.mark.parametrize("separator", " \t,")
def test_a_file_with_satscans_suffix_and_a_header_is_an_ordinary_table(read, separator):
    table = read("zip deaths\na 12\nb 20\n".replace(" ", separator), "a.cas")
    assert table.to_dict("list") == {"zip": ["a", "b"], "deaths": [12, 20]} and not notes_of(table)


def test_a_short_record_in_a_satscan_file_is_refused(read):
    with pytest.raises(bm.InputError, match="Line 1 "):
        read("a 12\nb 20 2020\nc 9 2020\nd 1 2020\n", "a.cas")
