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

NOT_CONVERGED, ALARM, SERIES_FAILED = 3, 4, 5
_DEMO_TITLE = "Simulated counts with a planted outbreak"
_PASSED_ON = ["area", "time", "cases", "expected", "baseline", "years", "fdr", "quantile", "window", "ahead"]
_PASSED_ON += ["hide_below", "draws", "chains", "seed", "false_alarms", "threshold", "classic", "replay"]
_PASSED_ON += ["by", "reported", "max_delay"]

Area = Annotated[str, flag("--area", "COL", "The area ids.")]
Time = Annotated[
    str, flag("--time", "COL[,COL]", "The periods, as in YEAR,WEEK, or the dates of a list of cases.")
]
Cases = Annotated[str | None, flag("--cases", "COL", "The counts. Without it, each row is one case.")]
CaseId = Annotated[
    str | None, flag("--case-id", "COL", "The ids of a list's cases, to find those that repeat.")
]
Baseline = Annotated[
    str | None,
    flag("--baseline", "FROM:TO", "Use the whole map's rate in these periods, not each area's past."),
]
Years = Annotated[
    int | None, flag("--years", "N", "Use the whole map's rate in the same season of N earlier years.")
]
FalseAlarms = Annotated[
    float | None,
    flag("--false-alarms", "N", "The quiet periods a year that may raise an alarm; by default 2."),
]
Threshold = Annotated[
    float | None,
    flag("--threshold", "RATIO", "Alarm when the risk is probably this many times the baseline."),
]
Fdr = Annotated[float | None, flag("--fdr", "SHARE", "Alarm so that at most this share of alarms is false.")]
Classic = Annotated[
    bool, flag("--classic", None, "One rate for the map, a threshold of 1.5, and every period.")
]
Replay = Annotated[
    str | None, flag("--replay", "FROM:TO", "Judge each of these periods on the data up to it.")
]
By = Annotated[str | None, flag("--by", "COL", "Judge each value of this column, and make one list.")]
Reported = Annotated[str | None, flag("--reported", "COL", "The dates of the reports, which may come late.")]
MaxDelay = Annotated[
    int | None, flag("--max-delay", "N", "The longest delay, in periods; by default that of 99%.")
]
Quantile = Annotated[float, flag("--quantile", "Q", "The quantile of risk that the model describes.")]
AsOf = Annotated[
    str | None, flag("--as-of", "PERIOD", "Use no data, and no report, after this period or day.")
]
Since = Annotated[str | None, flag("--since", "PERIOD", "Use no data before this period.")]
Window = Annotated[int | None, flag("--window", "N", "Estimate the risks in the latest N periods.")]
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
    fdr: Fdr = None,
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
    false_alarms: FalseAlarms = None,
    classic: Classic = False,
    replay: Replay = None,
    by: By = None,
    reported: Reported = None,
    max_delay: MaxDelay = None,
) -> None:
    """Find the areas to look at in the latest period, and write a report and tables.

    \b
    bayesmap surveil flu.csv --map areas.gpkg --area id --time week --cases n --out results

    Exit status: 0 written; 2 bad input; 3 written but not converged; 4 an alarm, with --alarm-status;
    5 a series failed, with --by.
    """
    given = dict(locals())
    from bayesmap.report.outputs import check_folder
    from bayesmap.surveillance.folder import EVERY_NAME, summary_text

    options.count_range(suppressed)
    files, out = options.input_files(given), options.out_folder(out, dry_run)
    if not dry_run:
        check_folder(out, files, EVERY_NAME)

    from bayesmap.cli import inputs
    from bayesmap.surveillance import run

    def write_series(name: str, folder: str, result: Any) -> None:
        result.write(out / folder, f"{title}: {name}" if title else name, files)

    with own_warnings_held():
        table, reading = inputs.read_inputs(given, [area, time, by, reported])
        own = {name: given[name] for name in _PASSED_ON}
        tell = partial(inputs.tell, quiet=quiet, dry_run=dry_run, to_stderr=as_json)
        result = run.surveil(
            table, **reading, **own, progress=not quiet, on_read=tell, on_series=write_series
        )
        written = result.write(out, title, files)
    if by is None and replay is None:
        _tell_notes(result, quiet)
    else:
        failures = [f"{name}: {reason}" for name, reason in result.failures.items()] if by else []
        for caution in (*failures, *result.cautions):
            complain(f"Warning: {caution}")
    if as_json:
        typer.echo(summary_text(result))
    elif not quiet:
        tell_result(result, written)
    is_alarm = alarm_status and result.has_alarm
    # Among many series, trouble with one must not hide another's alarm.
    if by is not None and (is_alarm or result.failures):
        raise typer.Exit(ALARM if is_alarm else SERIES_FAILED)
    if not result.converged or is_alarm:
        raise typer.Exit(ALARM if result.converged else NOT_CONVERGED)


def demo(out: Path, quiet: bool) -> None:
    """A week of simulated counts, in which an outbreak is planted."""
    from bayesmap import datasets
    from bayesmap.surveillance import run

    data = datasets.planted_outbreak().query("disease == 'enteric'")
    result = run.surveil(data, cases="cases", population="population", window=12, seed=1, progress=not quiet)
    written = result.write(out, _DEMO_TITLE)
    if not quiet:
        typer.echo(f"{_DEMO_TITLE}.")
        tell_result(result, written)


def _tell_notes(result: "Surveillance", quiet: bool) -> None:
    diagnosis = result.fit.diagnose()
    assert result.fit.model.graph is not None
    baseline = [] if result.classic else [result.baseline.description]
    for note in () if quiet else dict.fromkeys([*result.fit.notes, *baseline, *result.cautions]):
        if note not in (diagnosis.verdict, *result.reading_notes, *result.fit.model.graph.notes):
            complain(f"Note: {note}")
    if not diagnosis.converged:
        complain(f"Warning: {diagnosis.verdict}")


def tell_result(result: Any, written: list[Path]) -> None:
    beside = ", ".join(path.name for path in written[1:])
    typer.echo("\n".join([*result.findings(), f"Report: {written[0]}", f"Beside it: {beside}"]))
