"""``bayesmap demo`` and ``bayesmap fit``."""

from functools import partial
from pathlib import Path
from typing import Any

from bayesmap.cli import estimators, options, partition, reporting, surveillance
from bayesmap.cli.messages import complain, own_warnings_held
from bayesmap.errors import InputError

# The flags that only some methods take.
_SPECIAL = ["quantile", "draws", "seed", "theta", "huber", "leverage", "spatial", "bandwidth", "bootstrap"]
_SPECIAL += ["regions", "scheduler", "checkpoint", "max_cells", "thin", *reporting.NEED_DRAWS]
_SPECIAL += ["errors", "shape", "sandwich", "restricted"]


def demo(out: options.Out = Path("bayesmap-demo"), quiet: options.Quiet = False) -> None:
    """Map lip cancer in Scotland, and find an outbreak that is planted in simulated counts."""
    from bayesmap import datasets

    data, formula = datasets.path("scotland.csv"), "observed ~ aff + bym2(id)"
    map_file, title = datasets.path("scotland.geojson"), "Lip cancer in men, Scotland, 1975–80"
    label = ["aff=the share of workers in agriculture, fishing and forestry", "observed=lip cancer"]
    fit(
        data,
        formula,
        out,
        map_file,
        expected="expected",
        seed=1,
        title=title,
        quiet=quiet,
        label=label,
        unit=["aff=%"],
    )
    surveillance.demo(out / "surveillance", quiet)


def fit(
    data: options.Data,
    formula: options.Formula,
    out: options.OutUnlessDry = None,
    map_file: options.Map = None,
    map_id: options.MapId = None,
    graph_file: options.Graph = None,
    connect_islands: options.ConnectIslands = False,
    expected: options.Expected = None,
    population: options.Population = None,
    trials: options.Trials = None,
    strata: options.Strata = None,
    rates: options.Rates = None,
    area: options.Area = None,
    time: options.Time = None,
    suppressed: options.Suppressed = None,
    family: options.Family = "poisson",
    quantile: options.Quantile = None,
    method: options.Method = "auto",
    draws: options.Draws = None,
    chains: options.Chains = 4,
    seed: options.Seed = None,
    regions: options.Regions = None,
    halo: options.Halo = 1,
    scheduler: options.Scheduler = None,
    checkpoint: options.Checkpoint = None,
    theta: estimators.Theta = None,
    huber: estimators.Huber = None,
    leverage: estimators.Leverage = None,
    spatial: estimators.Spatial = None,
    bandwidth: estimators.Bandwidth = None,
    bootstrap: estimators.Bootstrap = None,
    shape: estimators.Shape = None,
    sandwich: estimators.Sandwich = None,
    restricted: estimators.Restricted = None,
    threshold: options.Level = None,
    title: options.Title = None,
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
    se: options.Se = None,
    aggregate: reporting.Aggregate = None,
    standard: reporting.Standard = None,
    age: reporting.Age = None,
    figures: reporting.Figures = None,
    label: reporting.Label = None,
    unit: reporting.Unit = None,
    diseases: options.Diseases = None,
    max_cells: options.MaxCells = None,
    thin: options.Thin = None,
    errors: options.Errors = None,
    compact: reporting.Compact = False,
) -> None:
    """Fit a model to counts by area, and write a report and tables.

    \b
    bayesmap fit cases.csv --map areas.gpkg --formula "cases ~ bym2(id)" --population pop --out results
    """
    formula, method, area = partition.without_term(formula, method, area)
    given = dict(locals())
    from bayesmap.report.outputs import check_folder

    options.count_range(suppressed)
    files, out = options.input_files(given) + reporting.files_in(given), options.out_folder(out, dry_run)
    if not dry_run:
        check_folder(out, files)

    from bayesmap.arguments import check_options, check_threshold
    from bayesmap.cli import inputs
    from bayesmap.families.catalogue import family_named
    from bayesmap.fitting.model import Model
    from bayesmap.intake.maps import has_polygons
    from bayesmap.terms.formula import parse

    flags = {name: given[name] for name in _SPECIAL}
    flags |= {"family": None if family == "poisson" else family, "chains": None if chains == 4 else chains}
    estimator = estimators.estimator_for(method, flags, quiet)
    is_partition = method == partition.METHOD
    check_options("auto" if estimator or is_partition else method, draws, chains, seed)
    captions = reporting.captions_in(given)
    chosen = family_named(family)
    if threshold is not None:
        check_threshold(threshold, chosen.continuous)
    parts = int(regions) if regions and regions.isascii() and regions.isdigit() else regions
    parsed = parse(formula)
    if not (chosen.logit or chosen.continuous or se or expected or population or parsed.offset):
        raise InputError("Say what the counts are measured against, with --expected or --population.")
    with own_warnings_held():
        table, reading = inputs.read_inputs(
            given, [area or parsed.area or "id", time, *parsed.columns_of("time")]
        )
        if not (map_file or graph_file or has_polygons(table)) and (
            is_partition or parsed.columns_of("area")
        ):
            raise InputError("A spatial term needs to know the neighbours. Give --map or --graph.")
        tell = partial(inputs.tell, quiet=quiet, dry_run=dry_run)
        own = {name: given[name] for name in ("expected", "trials", "se", "family", "area", "time", "errors")}
        own |= {"quantile": None if estimator else quantile, "on_read": tell if dry_run else None}
        if is_partition:
            from bayesmap.partitions.areas import GraphPartition

            model: Model = GraphPartition(table, max_cells=max_cells, formula=formula, **own, **reading)
        else:
            model = Model(formula, table, **own, **reading)
        assert model.reading is not None
        extras = reporting.extras_in(given, join)
        reporting.prepare(model, extras, captions)
        tell(model.reading, [note for note in model.notes if note not in model.term_cautions])
        for caution in model.term_cautions:
            complain(f"Warning: {caution}")
        sampling = (method, draws, chains, seed, not quiet, parts, halo, scheduler, checkpoint)
        steps: dict[str, Any] = {"thin": thin} if is_partition else {}
        result = estimator(model) if estimator else model.fit(*sampling, **steps)
        for finding in result.notes[len(model.notes) :]:
            complain(f"Warning: {estimators.in_flags(finding)}")
        reporting.write_results(result, out, given, extras, files)
