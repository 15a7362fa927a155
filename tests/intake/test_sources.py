"""The manual's one command for each source, against the totals of its invented file."""

import re
from pathlib import Path

import pytest

import bayesmap as bm

DOCS = Path(__file__).parents[2] / "docs"
COMMANDS = re.findall(
    r"^```sh\nbayesmap (.*?) --out results\n",
    (DOCS / "guides" / "downloads.md").read_text("utf-8"),
    re.M | re.S,
)
#: The least and the most cases, the periods, the population, and what is left out.
TOTALS = {
    "wonder.txt": (996, 1_059, None, 427_435, ""),
    "tabnet.csv": (230, 230, 3, 1_255_483, "3 cases in no area"),
    "survstat.csv": (632, 632, 12, 1_255_483, "1 case in no area"),
    "measles.cas": (87, 87, None, 1_255_474, ""),
}


@pytest.mark.parametrize("name", TOTALS)
@pytest.mark.slow
def test_one_command_maps_a_download(command, monkeypatch, tmp_path, name):
    monkeypatch.chdir(DOCS / "downloads")
    (text,) = (each.replace("\\\n", "") for each in COMMANDS if name in each)
    ran = command(text, fit=True)
    read, (*figures, left_out) = ran.model.reading, TOTALS[name]
    assert [read.cases, read.most_cases, read.periods, read.population] == figures
    assert read.areas == 12 and left_out in " ".join(read.left_out) and read.cautions == ()
    assert (tmp_path / "out" / "risk.gpkg").is_file() and (ran.summary is None or ran.alarms == ["Fir"])


@pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")
@pytest.mark.parametrize("title", ["", "Masern, Fälle nach Kreis\n\n"])
@pytest.mark.parametrize(("separator", "encoding"), [(",", "utf-8-sig"), (";", "cp1252"), ("|", "utf-16")])
def test_a_header_of_two_lines_survives_being_saved_again(tmp_path, separator, encoding, title):
    original = DOCS / "downloads" / "survstat.csv"
    (tmp_path / "copy.csv").write_text(
        title + original.read_text("utf-16").replace("\t", separator), encoding
    )
    assert bm.read(tmp_path / "copy.csv").equals(bm.read(original))
