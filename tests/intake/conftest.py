import json
import shlex
from dataclasses import dataclass

import pytest

import bayesmap as bm
from bayesmap.cli import main
from tests.intake.samples import FILES, Unfitted, refuse_to_fit


@dataclass
class Ran:
    out: str
    err: str
    status: int | None = None
    model: bm.Model | None = None
    summary: dict | None = None

    def refused(self, *words):
        return self.status == 2 and self.err.count("\n") == 1 and all(word in self.err for word in words)

    def noted(self, *words, kind="Note"):
        lines = [line for line in self.err.splitlines() if line.startswith(f"{kind}: ")]
        return any(all(word in line for word in words) for line in lines)

    @property
    def smr(self):
        return list(self.model.outcome.counts.observed / self.model.outcome.expected)

    @property
    def alarms(self):
        """The names of the areas with an alarm in the latest period, on either question."""
        answers = self.summary["above_baseline"], self.summary["above_map"]
        return sorted({alarm["name"] for answer in answers for alarm in answer["alarms"]})


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    """Runs a command among the small inputs, up to the fit unless `fit` is true."""
    monkeypatch.chdir(FILES)

    def run(text, fit=False):
        arguments = [
            *shlex.split(text),
            "--out",
            str(tmp_path / "out"),
            "--seed",
            "1",
            "--draws",
            "200",
            "--chains",
            "2",
        ]
        defaults = {"--map": "map.geojson", "--population": "population"}
        defaults |= {"--formula": "cases ~ bym2(id)"} if arguments[0] == "fit" else {}
        arguments += [part for flag in defaults if flag not in arguments for part in (flag, defaults[flag])]
        with monkeypatch.context() as patch:
            if not fit:
                patch.setattr(bm.Model, "fit", refuse_to_fit)
            try:
                found = {"status": main(arguments)}
            except Unfitted as stop:
                found = {"model": stop.args[0]}
        if fit and found["status"] != 2:
            found["model"] = bm.load(tmp_path / "out" / "fit.nc").model
            if arguments[0] == "surveil":
                found["summary"] = json.loads((tmp_path / "out" / "summary.json").read_text())
        return Ran(*capsys.readouterr(), **found)

    return run
