"""``bayesmap surveil``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesmap.cli import options
from bayesmap.cli.messages import complain, own_warnings_held
from bayesmap.cli.options import flag

if TYPE_CHECKING:
    from bayesmap.surveillance.result import Surveillance

NOT_CONVERGED, ALARM = 3, 4
_PASSED_ON = ["area", "time", "cases", "expected", "baseline", "years", "fdr", "quantile", "window", "ahead"]
_PASSED_ON += ["hide_below", "draws", "chains", "seed"]

Area = Annotated[str, flag("--area", "COL", "The area ids.")]
Time = Annotated[
    str, flag("--time", "COL[,COL]", "The periods, as in YEAR,WEEK, or the dates of a list of cases.")
]
Cases = Annotated[str | None, flag("--cases", "COL", "The counts. Without it, each row is one case.")]
CaseId = Annotated[
    str | None, flag("--case-id", "COL", "The ids of a list's cases, to find those that repeat.")
]
Baseline = Annotated[
    str | None, flag("--baseline", "FROM:TO", "The baseline; by default all but the last 4 periods.")
]
Years = Annotated[
    int | None, flag("--years", "N", "Take the baseline from the same season of N earlier years.")
]
Threshold = Annotated[
    float | None, flag("--threshold", "RATIO", "The ratio that is worth an alarm; by default 1.5.")
]
Fdr = Annotated[float, flag("--fdr", "SHARE", "The most that the expected share of false alarms may be.")]
Quantile = Annotated[float, flag("--quantile", "Q", "The quantile of risk that the model describes.")]
AsOf = Annotated[str | None, flag("--as-of", "PERIOD", "Use no data after this period.")]
Since = Annotated[str | None, flag("--since", "PERIOD", "Use no data before this period.")]
Window = Annotated[int | None, flag("--window", "N", "Fit only the latest N periods; by default all.")]
Ahead = Annotated[int, flag("--ahead", "N", "The periods to forecast.")]
HideBelow = Annotated[int | None, flag("--hide-below", "N", "For publication: hide counts from 1 to N - 1.")]
Json = Annotated[bool, flag("--json", None, "Print summary.json in place of the summary in words.")]
AlarmStatus = Annotated[bool, flag("--alarm-status", None, "Exit with 4 if the latest period has an alarm.")]


def surveil(
    data: options.Data,
    out: options.OutUnlessDry = None,
    map_file: options.Map = None,
    map_id: options.MapId = None,
    graph_file: options.Graph = None,
    connect_islands: options.ConnectIslands = False,
    area: Area = "id",
    time: Time = "week",
    cases: Cases = None,
    period: options.Period = None,
    absent: options.Absent = None,
    suppressed: options.Suppressed = None,
    population: options.Population = None,
    expected: options.Expected = None,
    baseline: Baseline = None,
    years: Years = None,
    threshold: Threshold = None,
    fdr: Fdr = 0.05,
    quantile: Quantile = 0.5,
    as_of: AsOf = None,
    window: Window = None,
    ahead: Ahead = 3,
    hide_below: HideBelow = None,
    draws: options.Draws = None,
    chains: options.Chains = 4,
    seed: options.Seed = None,
    title: options.Title = None,
    quiet: options.Quiet = False,
    as_json: Json = False,
    alarm_status: AlarmStatus = False,
    encoding: options.Encoding = None,
    map_encoding: options.MapEncoding = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    layer: options.Layer = None,
    since: Since = None,
    where: options.Where = None,
    join: options.Join = None,
    wide: options.Wide = False,
    weeks: options.Weeks = None,
    week_year: options.WeekYear = None,
    timezone: options.Timezone = None,
    cumulative: options.Cumulative = None,
    blank: options.Blank = None,
    sum_over: options.SumOver = None,
    totals: options.Totals = None,
    repeated_population: options.RepeatedPopulation = None,
    duplicates: options.Duplicates = None,
    case_id: CaseId = None,
    drop_unmatched: options.DropUnmatched = False,
    dissolve: options.Dissolve = False,
    dry_run: options.DryRun = False,
) -> None:
    """Find the areas to look at in the latest period, and write a report and tables.

    \b
    bayesmap surveil flu.csv --map areas.gpkg --area id --time week --cases n --population pop --out results

    Exit status: 0 written; 2 bad input; 3 written but not converged; 4 an alarm, with --alarm-status.
    """
    given = dict(locals())
    from bayesmap.report.outputs import check_folder
    from bayesmap.surveillance.files import NAMES, summary_text, write_folder

    options.count_range(suppressed)
    files, out = options.input_files(given), options.out_folder(out, dry_run)
    if not dry_run:
        check_folder(out, files, NAMES)

    from bayesmap.cli import inputs
    from bayesmap.surveillance import run
    from bayesmap.surveillance.model import THRESHOLD

    with own_warnings_held():
        table, reading = inputs.read_inputs(given, [area, time])
        own = {name: given[name] for name in _PASSED_ON}
        own["threshold"] = THRESHOLD if threshold is None else threshold
        tell = partial(inputs.tell, quiet=quiet, dry_run=dry_run, to_stderr=as_json)
        result = run.surveil(table, **reading, **own, progress=not quiet, on_read=tell)
        written = write_folder(result, out, title, files)
    _tell(result, written, quiet, as_json)
    if as_json:
        typer.echo(summary_text(result))
    if not result.fit.diagnose().converged:
        raise typer.Exit(NOT_CONVERGED)
    if alarm_status and len(result.latest("map")) + len(result.latest("baseline")):
        raise typer.Exit(ALARM)


def demo(out: Path, quiet: bool) -> None:
    """The influenza season of 2006-07, as it looked at its peak."""
    from bayesmap import datasets

    table, outlines = datasets.path("flu.csv"), datasets.path("flu.geojson")
    columns: dict[str, Any] = {"cases": "cases", "population": "population"}
    weeks: dict[str, Any] = {"baseline": "2006-W44:2007-W03", "as_of": "2007-W09"}
    title = "Influenza in southern Germany, 2007-W09"
    surveil(table, out, outlines, **columns, **weeks, seed=1, title=title, quiet=quiet)


def _tell(result: "Surveillance", written: list[Path], quiet: bool, as_json: bool) -> None:
    diagnosis = result.fit.diagnose()
    assert result.fit.model.graph is not None
    for note in () if quiet else dict.fromkeys([*result.fit.notes, *result.cautions]):
        if note not in (diagnosis.verdict, *result.reading_notes, *result.fit.model.graph.notes):
            complain(f"Note: {note}")
    if not diagnosis.converged:
        complain(f"Warning: {diagnosis.verdict}")
    if not quiet and not as_json:
        lines = [result.headline("map"), result.headline("baseline"), result.scope, f"Report: {written[0]}"]
        typer.echo("\n".join([*lines, f"Beside it: {', '.join(path.name for path in written[1:])}"]))
