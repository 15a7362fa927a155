"""The files of a surveillance run."""

from collections.abc import Iterable
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from bayesmap.files import PathLike
from bayesmap.report import outputs
from bayesmap.report.folder import Writer
from bayesmap.surveillance.folder import NAMES as NAMES
from bayesmap.surveillance.folder import summary_text, write_run

if TYPE_CHECKING:
    from bayesmap.surveillance.result import Surveillance


def write_report(result: "Surveillance", path: PathLike, title: str | None) -> Path:
    from bayesmap.report.page import write_page
    from bayesmap.surveillance.page import render

    return write_page(render(result, title), path)


def write_folder(
    result: "Surveillance", folder: PathLike, title: str | None, inputs: Iterable[PathLike] = ()
) -> list[Path]:
    """Write the `NAMES`, in the way of `outputs.write_outputs`."""
    import pandas as pd

    from bayesmap.results.alarms import MAP_COLUMNS, QUESTIONS
    from bayesmap.results.saving.fits import save
    from bayesmap.surveillance.page import render
    from bayesmap.surveillance.tables import beside

    @cache
    def risk() -> pd.DataFrame:
        return outputs.named_risk(result.fit, result.threshold).join(result.risk()[MAP_COLUMNS])

    def alarms(against: str) -> pd.DataFrame:
        return beside(risk(), result.alarms(against).loc[:, "cluster":])

    def clusters() -> pd.DataFrame:
        tables = [result.clusters(against).assign(against=against) for against in QUESTIONS]
        return (
            pd.concat([each for each in tables if len(each)] or tables[:1]).set_index("against").reset_index()
        )

    writers: dict[str, Writer] = {
        # A weekly job would fill a disk with what load derives.
        "fit.nc": lambda path: save(result.fit, path, derived=False),
        "alarms.csv": lambda path: outputs.write_csv(alarms("baseline"), path),
        "alarms_above_map.csv": lambda path: outputs.write_csv(alarms("map"), path),
        "clusters.csv": lambda path: outputs.write_csv(clusters(), path),
        "forecast.csv": lambda path: outputs.write_csv(result.forecast(), path),
        "summary.json": lambda path: path.write_text(summary_text(result) + "\n", encoding="utf-8"),
        **outputs.table_writers(result.fit, risk),
        "report.html": lambda path: path.write_bytes(render(result, title)),
    }
    for name, table in ({} if result.curve is None else result.curve._tables()).items():
        writers.setdefault(name, partial(outputs.write_csv, result.fit.labelled(table)))
    if not result.classic:
        writers["signals.csv"] = lambda path: outputs.write_csv(result.signals(), path)
    return write_run(folder, inputs, writers)
