"""The folder of results, which every kind of run shares."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from bayesmap.files import PathLike
from bayesmap.report import outputs
from bayesmap.report.folder import Writer, write_together

if TYPE_CHECKING:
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


def summary_text(result: "Lines") -> str:
    return json.dumps(result.summary(), indent=1, allow_nan=False)


def write_run(folder: PathLike, inputs: Iterable[PathLike], writers: dict[str, Writer]) -> list[Path]:
    """Put these files in place of those of an earlier run of any kind."""
    return write_together(outputs.check_folder(folder, inputs, EVERY_NAME), EVERY_NAME, writers)
