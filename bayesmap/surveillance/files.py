"""The files of a surveillance run."""

import json
from collections.abc import Iterable
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from bayesmap.files import PathLike
from bayesmap.report import outputs
from bayesmap.report.folder import Writer, write_together

if TYPE_CHECKING:
    from bayesmap.surveillance.result import Surveillance
    from bayesmap.surveillance.tables import Lines

NAMES = (
    *outputs.NAMES,
    "alarms.csv",
    "alarms_above_map.csv",
    "clusters.csv",
    "forecast.csv",
    "summary.json",
    "signals.csv",
    "forecast_total.csv",
    "forecast_quantiles.csv",
)
_OF_A_NOWCAST = ("nowcast.csv", "nowcast_total.csv", "nowcast_growth.csv", "nowcast_delays.csv")
#: With those of a nowcast, a replay, a list of series and a backtest, since a folder holds the files of one run only.
EVERY_NAME = (*NAMES, *_OF_A_NOWCAST, "replay.csv", "series.csv", "backtest.csv", "backtest_scores.csv")


def write_report(result: "Surveillance", path: PathLike, title: str | None) -> Path:
    from bayesmap.report.page import write_page
    from bayesmap.surveillance.page import render

    return write_page(render(result, title), path)


def summary_text(result: "Lines") -> str:
    return json.dumps(result.summary(), indent=1, allow_nan=False)


def write_run(folder: PathLike, inputs: Iterable[PathLike], writers: dict[str, Writer]) -> list[Path]:
    """Put these files in place of those of an earlier run of any kind."""
    return write_together(outputs.check_folder(folder, inputs, EVERY_NAME), EVERY_NAME, writers)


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
