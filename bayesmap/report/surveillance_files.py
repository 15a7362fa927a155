"""The files of a surveillance run."""

import json
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from bayesmap.files import PathLike, replacing
from bayesmap.report import outputs

if TYPE_CHECKING:
    from bayesmap.surveillance import Surveillance

NAMES = (*outputs.NAMES, "alarms.csv", "alarms_above_map.csv", "clusters.csv", "forecast.csv", "summary.json")


def write_report(result: "Surveillance", path: PathLike, title: str | None) -> Path:
    from bayesmap.report.surveillance_page import render

    page = render(result, title)
    with replacing(path) as scratch:
        scratch.write_bytes(page)
    return Path(path).expanduser()


def summary_text(result: "Surveillance") -> str:
    return json.dumps(result.summary(), indent=1, allow_nan=False)


def write_folder(
    result: "Surveillance", folder: PathLike, title: str | None, inputs: Iterable[PathLike] = ()
) -> list[Path]:
    """Write the `NAMES`. Earlier results are replaced only once every new file is complete."""
    import pandas as pd

    from bayesmap.report.rows import has_outlines
    from bayesmap.report.surveillance_page import render
    from bayesmap.results.alarms import MAP_COLUMNS, QUESTIONS
    from bayesmap.results.storage import save

    target, fit = outputs.check_folder(folder, inputs, NAMES), result.fit
    risk = outputs.named_risk(fit, result.threshold).join(result.risk()[MAP_COLUMNS])
    alarms = {against: risk.join(result.alarms(against)["cluster"], how="inner") for against in QUESTIONS}
    clusters = [result.clusters(against).assign(against=against) for against in QUESTIONS]
    tables = {
        "alarms.csv": alarms["baseline"],
        "alarms_above_map.csv": alarms["map"],
        "clusters.csv": pd.concat([each for each in clusters if len(each)] or clusters[:1])
        .set_index("against")
        .reset_index(),
        "risk.csv": risk,
        "forecast.csv": result.forecast(),
        "parameters.csv": fit.summary().rename_axis("parameter").reset_index(),
    }
    written = []
    with ExitStack() as pending:

        def scratch(name: str) -> Path:
            written.append(target / name)
            return pending.enter_context(replacing(target / name))

        scratch("report.html").write_bytes(render(result, title))
        scratch("summary.json").write_text(summary_text(result) + "\n", encoding="utf-8")
        for name, table in tables.items():
            outputs.write_csv(table, scratch(name))
        save(fit, scratch("fit.nc"), derived=False)  # A weekly job would fill a disk with what load derives.
        if has_outlines(fit.model):
            outputs.write_geopackage(fit, risk, scratch("risk.gpkg"))
        else:
            outputs.remove(target / "risk.gpkg")
    return written
