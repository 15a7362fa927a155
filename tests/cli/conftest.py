import html
import warnings
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest

import bayesmap as bm
from bayesmap.cli import main
from tests.cli.files import ABC, ROW, gal


@dataclass
class Run:
    status: int
    out: str
    err: str
    folder: Path

    @property
    def risk(self):
        assert self.status == 0, self.err
        return pd.read_csv(self.folder / "risk.csv", dtype={"id": str}, keep_default_na=False, na_values=[""])

    @property
    def parameters(self):
        assert self.status == 0, self.err
        return pd.read_csv(self.folder / "parameters.csv", index_col="parameter")

    @property
    def report(self):
        return html.unescape((self.folder / "report.html").read_text(encoding="utf-8"))

    @property
    def graph(self):
        return bm.load(self.folder / "fit.nc").model.graph

    def noted(self, *words):
        """Whether one note has all the words, and the report repeats it."""
        notes = [line for line in self.err.splitlines() if line.startswith("Note: ")]
        found = [note for note in notes if all(word in note for word in words)]
        return len(found) == 1 and words[0] in self.report


@pytest.fixture
def run(tmp_path, capsys):
    """Runs ``bayesmap fit``. Text, bytes, a map or a dictionary of neighbours is first saved as a file."""

    def saved(content, folder, name):
        if isinstance(content, Path):
            return content
        if isinstance(content, gpd.GeoDataFrame):
            with warnings.catch_warnings(action="ignore"):
                content.to_file(folder / "map.gpkg")
            return folder / "map.gpkg"
        if isinstance(content, dict):
            content, name = gal(content), "graph.gal"
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    def fit(data=ABC, **given):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        folder.mkdir()
        flags = {
            "formula": "y ~ bym2(id)",
            "expected": "e",
            "seed": 1,
            "draws": 20,
            "chains": 2,
            "out": folder / "out",
        }
        flags |= ({} if "map" in given else {"graph": ROW}) | given
        arguments = ["fit", str(saved(data, folder, "data.csv"))]
        for name, value in flags.items():
            if value is not None:
                value = saved(value, folder, f"{name}.csv") if name in ("map", "graph", "rates") else value
                arguments.append(f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}"))
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always", UserWarning)
            status = main(arguments)
        assert [str(each.message) for each in raised] == []
        return Run(status, *capsys.readouterr(), flags["out"])

    return fit
