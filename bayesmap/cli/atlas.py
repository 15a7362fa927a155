"""``bayesmap atlas``."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesmap.cli import estimators, options, reporting
from bayesmap.cli.messages import complain, own_warnings_held
from bayesmap.cli.options import flag
from bayesmap.errors import InputError, quoted

if TYPE_CHECKING:
    import pandas as pd

    from bayesmap.fitting.model import Model

_MODELS = ("correlated", "shared", "separate")
#: The flags from which the formula is written, unless it is given.
_WRITING = ("model", "cases", "disease", "covariates", "spatial", "trend")

_Kind = Annotated[
    str | None,
    flag("--model", "NAME", "correlated, the default; shared, for one shared map; or separate fits."),
]
_Cases = Annotated[str | None, flag("--cases", "COL", "The counts; by default 'cases' or 'observed'.")]
_Disease = Annotated[str | None, flag("--disease", "COL", "The column that names each row's disease.")]
_Diseases = Annotated[
    list[str] | None, flag("--diseases", "A,B", "Or DATA's columns of counts, one for each disease.")
]
_Area = Annotated[str | None, flag("--area", "COL", "The area ids; by default 'id'.")]
_Covariates = Annotated[
    list[str] | None, flag("--covariates", "COL,COL", "Each disease gets a slope for each.")
]
_Spatial = Annotated[
    str | None, flag("--spatial", "NAME", "The area effect: bym2, icar, leroux, car or iid.")
]
_Trend = Annotated[str | None, flag("--trend", "NAME", "Each disease's trend over --time: rw1, rw2 or ar1.")]
_Formula = Annotated[str | None, flag("--formula", "F", "A joint model of your own, with across=.")]
_Method = Annotated[str, flag("--method", "NAME", "auto, block, nuts, or the approximate laplace.")]
_Title = Annotated[str | None, flag("--title", "TEXT", "The atlas's heading.")]


def atlas(
    data: options.Data,
    out: options.OutUnlessDry = None,
    map_file: options.Map = None,
    map_id: options.MapId = None,
    graph_file: options.Graph = None,
    connect_islands: options.ConnectIslands = False,
    model: _Kind = None,
    cases: _Cases = None,
    disease: _Disease = None,
    diseases: _Diseases = None,
    area: _Area = None,
    time: options.Time = None,
    expected: options.Expected = None,
    population: options.Population = None,
    trials: options.Trials = None,
    se: options.Se = None,
    strata: options.Strata = None,
    rates: options.Rates = None,
    suppressed: options.Suppressed = None,
    covariates: _Covariates = None,
    spatial: _Spatial = None,
    trend: _Trend = None,
    formula: _Formula = None,
    family: options.Family = "poisson",
    method: _Method = "auto",
    draws: options.Draws = None,
    chains: options.Chains = 4,
    seed: options.Seed = None,
    scheduler: options.Scheduler = None,
    checkpoint: options.Checkpoint = None,
    threshold: options.Level = None,
    title: _Title = None,
    label: reporting.Label = None,
    unit: reporting.Unit = None,
    quiet: options.Quiet = False,
    encoding: options.Encoding = None,
    map_encoding: options.MapEncoding = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    layer: options.Layer = None,
    where: options.Where = None,
    join: options.Join = None,
    wide: options.Wide = False,
    period: options.Period = None,
    weeks: options.Weeks = None,
    week_year: options.WeekYear = None,
    timezone: options.Timezone = None,
    cumulative: options.Cumulative = None,
    blank: options.Blank = None,
    absent: options.Absent = None,
    sum_over: options.SumOver = None,
    totals: options.Totals = None,
    repeated_population: options.RepeatedPopulation = None,
    duplicates: options.Duplicates = None,
    drop_unmatched: options.DropUnmatched = False,
    dissolve: options.Dissolve = False,
    dry_run: options.DryRun = False,
    compact: reporting.Compact = False,
) -> None:
    """Map several diseases from one table, and write an atlas and tables.

    \b
    bayesmap atlas cancers.csv --map areas.gpkg --disease site --expected expected --out results
    bayesmap atlas wide.csv --map areas.gpkg --diseases lung,oral,liver --population pop --out results
    """
    given = dict(locals())
    from bayesmap.report.outputs import check_folder

    options.count_range(suppressed)
    files, out = options.input_files(given), options.out_folder(out, dry_run)
    if not dry_run:
        check_folder(out, files)

    from bayesmap.cli import inputs
    from bayesmap.notes import by_holder
    from bayesmap.report.publishing.extras import Extras

    _check_flags(given)
    tell = partial(inputs.tell, quiet=quiet, dry_run=dry_run)
    with own_warnings_held():
        built = _built(given, tell if dry_run else None)
        if isinstance(built, dict):
            first = next(iter(built.values()))
            assert first.reading is not None
            tell(first.reading, by_holder({name: each.notes for name, each in built.items()}))
            _fit_separately(built, out, given, files)
            return
        assert built.reading is not None
        tell(built.reading, [note for note in built.notes if note not in built.term_cautions])
        for caution in built.term_cautions:
            complain(f"Warning: {caution}")
        fit = built.fit(method, draws, chains, seed, not quiet, client=scheduler, checkpoint=checkpoint)
        for finding in fit.notes[len(built.notes) :]:
            complain(f"Warning: {estimators.in_flags(finding)}")
        reporting.write_results(fit, out, given, Extras(), files)


def _check_flags(flags: Mapping[str, Any]) -> None:
    """Before any file is read."""
    from bayesmap.arguments import check_choice, check_options, check_threshold
    from bayesmap.families.catalogue import family_named
    from bayesmap.terms.formula import parse

    check_choice(flags["model"] or _MODELS[0], _MODELS, "model")
    check_options(flags["method"], flags["draws"], flags["chains"], flags["seed"])
    family, parsed = family_named(flags["family"]), flags["formula"] and parse(flags["formula"])
    if flags["threshold"] is not None:
        check_threshold(flags["threshold"], family.continuous)
    elif family.continuous and flags["model"] == "separate":
        raise InputError("Separate continuous outcomes need a level to be compared with. Give --threshold.")
    if parsed and (idle := [name for name in _WRITING if flags[name]]):
        raise InputError(f"--formula says what --{idle[0]} would. Give only one of them.")
    if parsed and parsed.across is None:
        raise InputError(
            "For an atlas the formula must tell the diseases apart, as 'cases ~ bym2(id, across=disease)' does. "
            "For a fit of each alone, give --model separate in its place."
        )
    if flags["trend"] and not flags["time"]:
        raise InputError("--trend needs the periods. Name their column with --time.")
    sizes = flags["expected"] or flags["population"] or flags["se"] or (parsed and parsed.offset)
    if not (family.logit or family.continuous or sizes):
        raise InputError("Say what the counts are measured against, with --expected or --population.")


def _built(flags: Mapping[str, Any], on_read: Any) -> "Model | dict[str, Model]":
    from bayesmap import models
    from bayesmap.cli import inputs
    from bayesmap.data.columns import listed_columns
    from bayesmap.intake.maps import has_polygons
    from bayesmap.terms.formula import parse

    parsed = flags["formula"] and parse(flags["formula"])
    area = flags["area"] or (parsed and parsed.area) or "id"
    keys = [area, flags["time"], *(parsed.columns_of("time") if parsed else ())]
    table, given = inputs.read_inputs({**flags, "cases": True}, keys)
    is_spatial = parsed.columns_of("area") if parsed else flags["spatial"] != "iid"
    if is_spatial and not (flags["map_file"] or flags["graph_file"] or has_polygons(table)):
        raise InputError("An atlas needs to know the neighbours. Give --map or --graph.")
    given |= {name: flags[name] for name in ("expected", "trials", "se", "family")} | {"on_read": on_read}
    given |= dict(zip(("labels", "units"), reporting.captions_in(flags), strict=True))
    if parsed:
        return models.Model(flags["formula"], table, area=flags["area"], time=flags["time"], **given)
    given |= {name: flags[name] for name in ("spatial", "trend") if flags[name]}
    cases, disease = _columns(table, flags)
    builders: dict[str, Any] = {"shared": models.shared_component, "separate": models.separate}
    covariates, time = (listed_columns(table, flags[name]) for name in ("covariates", "time"))
    return builders.get(flags["model"], models.multivariate)(
        table, cases, area, disease, covariates, time=time[0] if len(time) == 1 else time or None, **given
    )


def _columns(table: "pd.DataFrame", flags: Mapping[str, Any]) -> tuple[str, str]:
    """Those of the counts and the diseases. For a wide table they are the names of new columns."""
    from bayesmap.data.columns import has_column

    is_wide, disease = bool(flags["wide"] or flags["diseases"]), flags["disease"] or "disease"
    if not is_wide and not has_column(table, disease) and not flags["disease"]:
        raise InputError(
            "Say where the diseases are: name the column that holds them with --disease COL, or their columns of "
            "counts with --diseases A,B."
        )
    usual = [name for name in ("cases", "observed") if has_column(table, name) != is_wide]
    if not flags["cases"] and (not usual or (len(usual) > 1 and not is_wide)):
        known = ", ".join(map(quoted, table.columns[:12]))
        raise InputError(f"Name the column of counts with --cases. The table has {known}.")
    return flags["cases"] or usual[0], disease


def _fit_separately(
    models: "dict[str, Model]", out: Path, flags: Mapping[str, Any], files: list[Path]
) -> None:
    from bayesmap.fitting.remote import fit_many
    from bayesmap.report.diseases.atlas import headline
    from bayesmap.report.diseases.content import AtlasContent
    from bayesmap.report.diseases.folder import write_separate

    sampling, seed, quiet = (flags["method"], flags["draws"], flags["chains"]), flags["seed"], flags["quiet"]
    scheduler, checkpoint = flags["scheduler"], flags["checkpoint"]
    if scheduler and not checkpoint:
        fits = fit_many(models, *sampling, seed, not quiet, scheduler)
    else:
        fits = {}
        for number, (name, model) in enumerate(models.items(), 1):
            if not quiet:
                typer.echo(f"Fitting {name}, {number} of {len(models)}")
            kept = checkpoint and checkpoint / str(number)
            fits[name] = model.fit(*sampling, seed, not quiet, client=scheduler, checkpoint=kept)
            seed = fits[name].run.seed  # So that one --seed repeats the whole run.
    column = flags["disease"] or "disease"
    written = write_separate(
        fits, out, column, threshold=flags["threshold"], title=flags["title"], inputs=files
    )
    content = AtlasContent.of(fits, flags["threshold"], column)
    for warning in content.gathered(lambda fit: fit.notes[len(fit.model.notes) :]) + content.doubts:
        complain(f"Warning: {estimators.in_flags(warning)}")
    if quiet:
        return
    if not content.doubts:
        typer.echo(f"Every fit has converged.\n{headline(content)}")
    typer.echo(f"Atlas: {written[0]}")
    typer.echo(f"Beside it: {', '.join(path.name for path in written[1:])}")
