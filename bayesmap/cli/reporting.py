"""``bayesmap report``, and the flags for tables, figures and labels that it shares with ``bayesmap fit``."""

import filecmp
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesmap.cli import estimators, options
from bayesmap.cli.messages import complain, own_warnings_held
from bayesmap.cli.options import flag
from bayesmap.errors import InputError, quoted
from bayesmap.progress import Progress

if TYPE_CHECKING:
    from bayesmap.report.publishing.extras import Extras
    from bayesmap.results.protocol import AreaResult
    from bayesmap.spec.specification import Specification

Aggregate = Annotated[
    list[str] | None, flag("--aggregate", "COL,COL", "Add a table and a map of totals by these.")
]
Standard = Annotated[
    str | None, flag("--standard", "NAME", "Add rates standardised to esp2013, who, us2000 or a file.")
]
Age = Annotated[str | None, flag("--age", "COL", "The age bands for --standard, if that is not plain.")]
Figures = Annotated[
    str | None, flag("--figures", "pdf,svg", "Also write figures for a journal, in these formats.")
]
Label = Annotated[list[str] | None, flag("--label", "COL=TEXT", "What to call a column. May be repeated.")]
Unit = Annotated[list[str] | None, flag("--unit", "COL=TEXT", "A column's unit. May be repeated.")]
Compact = Annotated[
    bool, flag("--compact", None, "Keep each polygon once in risk.gpkg, beside a plain table.")
]

_Saved = Annotated[Path, typer.Argument(metavar="FIT", help="A saved fit, such as results/fit.nc.")]
_Out = Annotated[Path | None, flag("--out", "DIR", "The folder for the results; by default that of FIT.")]
_Join = Annotated[list[Path] | None, flag("--join", "FILE", "A table by area with columns that FIT lacks.")]
_Map = Annotated[Path | None, flag("--map", "FILE", "A map with columns that FIT lacks.")]
_Population = Annotated[str | None, flag("--population", "COL", "The people at risk, if the model has none.")]

#: The flags that need a posterior's draws.
NEED_DRAWS = ("aggregate", "standard", "age", "figures")


def report(
    saved: _Saved,
    out: _Out = None,
    threshold: options.Level = None,
    title: options.Title = None,
    aggregate: Aggregate = None,
    standard: Standard = None,
    age: Age = None,
    figures: Figures = None,
    label: Label = None,
    unit: Unit = None,
    join: _Join = None,
    map_file: _Map = None,
    population: _Population = None,
    quiet: options.Quiet = False,
    compact: Compact = False,
) -> None:
    """Write the report and the tables of a saved fit again, without fitting.

    \b
    bayesmap report results/fit.nc --threshold 1.2 --aggregate region --join regions.csv --figures pdf
    """
    given = dict(locals())
    from bayesmap.loading import load
    from bayesmap.results.protocol import AreaFit, AreaResult

    tables, folder = [*(join or ()), *filter(None, [map_file])], out or saved.parent
    extras, captions = extras_in(given, tables, population), captions_in(given)
    with own_warnings_held():
        result = load(saved)
        _check_folder(folder.expanduser(), saved.expanduser())
        if not isinstance(result, AreaResult):
            raise InputError(
                f"{quoted(saved.name)} is a surface. For its report, use bayesmap.load(...).report() in Python."
            )
        if not isinstance(result, AreaFit) and (asked := [name for name in NEED_DRAWS if given[name]]):
            raise InputError(
                f"--{asked[0]} needs the draws of a Bayesian fit, which this estimate does not have. Leave it out."
            )
        prepare(result.model, extras, captions)
        write_results(result, folder, given, extras, [saved, *tables, *files_in(given)], save=False)


def _check_folder(folder: Path, saved: Path) -> None:
    """A folder holds the results of one run."""
    from bayesmap.report.outputs import separate_fits_in

    if separate_fits_in(folder):
        raise InputError(
            f"{str(folder)!r} holds the results of separate fits. Name another folder with --out."
        )
    if (folder / "alarms.csv").exists():
        raise InputError(
            f"{str(folder)!r} holds the results of surveillance. Name another folder with --out."
        )
    if (other := folder / "fit.nc").is_file() and not (
        other.samefile(saved) or filecmp.cmp(other, saved, False)
    ):
        raise InputError(f"{str(folder)!r} holds the results of another fit. Name another folder with --out.")


def extras_in(
    flags: Mapping[str, Any], join: Sequence[Path] | None, population: str | None = None
) -> "Extras":
    from bayesmap.report.publishing.extras import Extras

    formats = list(
        dict.fromkeys(each.strip().lower() for each in (flags["figures"] or "").split(",") if each.strip())
    )
    return Extras(flags["aggregate"] or None, flags["standard"], flags["age"], population, join, formats)


def files_in(flags: Mapping[str, Any]) -> list[Path]:
    """Those that ``--aggregate`` and ``--standard`` may name."""
    return [Path(each) for each in (*(flags["aggregate"] or ()), flags["standard"]) if each]


def captions_in(flags: Mapping[str, Any]) -> list[dict[str, str]]:
    """The labels, and then the units."""
    for name in "label", "unit":
        if bare := [each for each in flags[name] or () if "=" not in each]:
            raise InputError(f"--{name} takes COL=TEXT, not {quoted(bare[0])}.")
    return [dict(each.split("=", 1) for each in flags[name] or ()) for name in ("label", "unit")]


def prepare(model: "Specification", extras: "Extras", captions: Sequence[Mapping[str, str]]) -> None:
    """Check what is asked for, and give the model its labels and the columns of its groups."""
    extras.check(model)
    model.saved_columns = extras.columns_to_save(model)
    model.set_labels(*captions)


def write_results(
    result: "AreaResult",
    folder: Path,
    flags: Mapping[str, Any],
    extras: "Extras",
    inputs: list[Path],
    save: bool = True,
) -> None:
    """Write the folder, and say what is in it."""
    from bayesmap.report.diseases.content import why_no_atlas
    from bayesmap.report.outputs import ATLAS, write_outputs
    from bayesmap.report.publishing.supplement import Supplement

    threshold, quiet = result.model.threshold(flags["threshold"]), flags["quiet"]
    supplement = None if result.estimator else Supplement(result, threshold, extras)
    with Progress(not quiet) as bar:
        bar.stage("Writing the results")
        written = write_outputs(
            result,
            folder,
            threshold=threshold,
            title=flags["title"],
            inputs=inputs,
            supplement=supplement,
            save=save,
            compact=flags.get("compact", False),
        )
    for note in supplement.notes if supplement else ():
        complain(f"Warning: {note}")
    atlases = [path for path in written if path.name == ATLAS]
    if result.model.across and not result.estimator and not atlases:
        complain(f"Warning: {why_no_atlas(result, threshold)}")
    diagnosis = result.diagnose()
    if is_doubtful := diagnosis.status != "converged":
        complain(f"Warning: {estimators.in_flags(diagnosis.verdict)}")
    if quiet:
        return
    if not is_doubtful:
        typer.echo(diagnosis.verdict)
        typer.echo(result.page(threshold, **({"supplement": supplement} if supplement else {})).headline())
    for path in atlases:
        typer.echo(f"Atlas: {path}")
    typer.echo(f"Report: {written[0]}")
    typer.echo(f"Beside it: {', '.join(path.name for path in written[1:] if path not in atlases)}")
