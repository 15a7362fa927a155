"""``bayesmap nowcast``, ``bayesmap forecast`` and ``bayesmap backtest``."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated, Any

import typer

from bayesmap.cli import options, surveillance
from bayesmap.cli.messages import complain, own_warnings_held
from bayesmap.cli.options import flag

Time = Annotated[str, flag("--time", "COL[,COL]", "The dates or periods of the cases, such as their onset.")]
Reported = Annotated[str, flag("--reported", "COL", "The dates or periods of the reports.")]
Area = Annotated[str | None, flag("--area", "COL", "The area ids. Without it or a map, there is one series.")]
Drift = Annotated[bool, flag("--drift/--no-drift", None, "Whether the delays may change over time.")]
Method = Annotated[
    str, flag("--method", "NAME", "For the nowcast: auto or laplace, or the exact block or nuts.")
]
Target = Annotated[str, flag("--target", "TEXT", "The target's name in forecast_quantiles.csv.")]
Whole = Annotated[str, flag("--whole", "TEXT", "The total's location there, such as US.")]
ReferenceDate = Annotated[
    str | None, flag("--reference-date", "DATE", "The last day of the period with horizon 0 there.")
]
Span = Annotated[
    str | None,
    flag("--span", "FROM:TO", "Predict in these periods; by default the latest 12 that can be scored."),
]
Every = Annotated[int, flag("--every", "N", "The periods from one date of prediction to the next.")]

#: The flags of ``surveil`` that all three commands have too.
_SHARED = ["data", "out", "map_file", "map_id", "graph_file", "connect_islands", "cases", "period", "as_of"]
_SHARED += ["since", "max_delay", "hide_below", "seed", "title", "quiet", "as_json", "dry_run", "encoding"]
_SHARED += ["map_encoding", "separator", "decimal", "sheet", "layer", "where", "wide", "weeks", "week_year"]
_SHARED += ["timezone", "blank", "cumulative", "absent", "suppressed", "sum_over", "totals", "duplicates"]
_SHARED += ["case_id", "dissolve", "drop_unmatched"]
_PASSED_ON = ("time", "reported", "cases", "area", "max_delay", "drift", "method", "hide_below", "seed")


def _with_shared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """They take the place of its ``**shared``."""
    own = [each for each in inspect.signature(command).parameters.values() if each.kind != each.VAR_KEYWORD]
    shared = [inspect.signature(surveillance.surveil).parameters[name] for name in _SHARED]
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *shared)]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    return command


@_with_shared_flags
def nowcast(
    time: Time,
    reported: Reported,
    area: Area = None,
    drift: Drift = True,
    method: Method = "auto",
    **shared: Any,
) -> None:
    """Estimate what the latest periods' counts will be once every report is in.

    \b
    bayesmap nowcast cases.csv --time onset --reported received --area district --out results

    Exit status: 0 written; 2 bad input; 3 written but not converged.
    """
    _run("nowcast", locals() | shared)


@_with_shared_flags
def forecast(
    time: Time = "week",
    area: Area = None,
    ahead: surveillance.Ahead = 4,
    reported: surveillance.Reported = None,
    target: Target = "inc cases",
    whole: Whole = "total",
    reference_date: ReferenceDate = None,
    drift: Drift = True,
    method: Method = "auto",
    **shared: Any,
) -> None:
    """Forecast the periods to come, as tables, a page and quantiles for a forecast hub.

    \b
    bayesmap forecast flu.csv --map areas.gpkg --area id --time week --cases n --out results

    Exit status: 0 written; 2 bad input; 3 written but not converged.
    """
    _run("forecast", locals() | shared, ahead=ahead)


@_with_shared_flags
def backtest(
    time: Time = "week",
    area: Area = None,
    ahead: surveillance.Ahead = 4,
    reported: surveillance.Reported = None,
    span: Span = None,
    every: Every = 1,
    drift: Drift = True,
    method: Method = "auto",
    **shared: Any,
) -> None:
    """Score past nowcasts and forecasts of your own data, beside a naive rival.

    \b
    bayesmap backtest cases.csv --time onset --reported received --out results

    Exit status: 0 written; 2 bad input; 3 written but not converged.
    """
    _run("backtest", locals() | shared, ahead=ahead, span=span, every=every)


def _run(name: str, given: dict[str, Any], **own: Any) -> None:
    from bayesmap.report.outputs import check_folder
    from bayesmap.surveillance.folder import EVERY_NAME, summary_text

    options.count_range(given["suppressed"])
    quiet, dry_run, as_json = given["quiet"], given["dry_run"], given["as_json"]
    files, out = options.input_files(given), options.out_folder(given["out"], dry_run)
    if not dry_run:
        check_folder(out, files, EVERY_NAME)

    from bayesmap.cli import inputs
    from bayesmap.surveillance.outlook import run

    told: list[str] = []

    def tell(reading: Any, notes: Sequence[str]) -> None:
        told.extend(reading.cautions)
        inputs.tell(reading, notes, quiet=quiet, dry_run=dry_run, to_stderr=as_json)

    with own_warnings_held():
        table, reading = inputs.read_inputs(given, [given[role] for role in ("area", "time", "reported")])
        if given["area"] is None and given["map_file"] is None:
            reading.pop("names", None)
        arguments = reading | {each: given[each] for each in _PASSED_ON} | own
        result = getattr(run, name)(table, **arguments, progress=not quiet, on_read=tell)
        if name == "forecast":
            result = replace(
                result, hub={each: given[each] for each in ("target", "whole", "reference_date")}
            )
        written = result.write(out, given["title"], files)
    for caution in result.cautions:
        if caution not in told:
            complain(f"Warning: {caution}")
    if as_json:
        typer.echo(summary_text(result))
    elif not quiet:
        surveillance.tell_result(result, written)
    if not result.converged:
        raise typer.Exit(surveillance.NOT_CONVERGED)
