"""``bayesmap demo`` and ``bayesmap fit``."""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

from bayesmap.cli import estimators, options, surveillance
from bayesmap.cli.messages import complain, own_warnings_held
from bayesmap.errors import InputError

if TYPE_CHECKING:
    from bayesmap.results.fit import Fit


def demo(out: options.Out = Path("bayesmap-demo"), quiet: options.Quiet = False) -> None:
    """Map lip cancer in Scotland, and watch influenza in Germany, from the example data."""
    from bayesmap import datasets

    fit(
        datasets.path("scotland.csv"),
        "observed ~ aff + bym2(id)",
        out,
        map_file=datasets.path("scotland.geojson"),
        expected="expected",
        seed=1,
        title="Lip cancer in men, Scotland, 1975–80",
        quiet=quiet,
    )
    surveillance.demo(out / "surveillance", quiet)


def fit(
    data: options.Data,
    formula: options.Formula,
    out: options.Out,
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
    threshold: options.Threshold = 1.0,
    title: options.Title = None,
    quiet: options.Quiet = False,
    encoding: options.Encoding = None,
    map_encoding: options.MapEncoding = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    layer: options.Layer = None,
) -> None:
    """Fit a model to counts by area, and write a report and tables.

    \b
    bayesmap fit cases.csv --map areas.gpkg --formula "cases ~ bym2(id)" --population pop --out results
    """
    from bayesmap.report.outputs import check_folder, write_outputs

    hidden = options.count_range(suppressed)
    _check_strata(strata, rates, population, expected)
    files = [path for path in (data, map_file, graph_file, rates) if path is not None]
    check_folder(out, files)

    from bayesmap.cli import inputs
    from bayesmap.data.reading import read
    from bayesmap.models.families import family_named
    from bayesmap.models.model import Model
    from bayesmap.results.fitting import check_options
    from bayesmap.results.tables import check_threshold
    from bayesmap.terms.formula import parse

    flags: dict[str, object] = {
        "quantile": quantile,
        "draws": draws,
        "seed": seed,
        "theta": theta,
        "huber": huber,
    }
    flags |= {"leverage": leverage, "spatial": spatial, "bandwidth": bandwidth, "bootstrap": bootstrap}
    flags |= {"regions": regions, "scheduler": scheduler, "checkpoint": checkpoint}
    changed = {"family": None if family == "poisson" else family, "chains": None if chains == 4 else chains}
    estimator = estimators.estimator_for(method, {**flags, **changed}, quiet)
    check_options("auto" if estimator else method, draws, chains, seed)
    check_threshold(threshold)
    parts = int(regions) if regions and regions.isascii() and regions.isdigit() else regions
    parsed = parse(formula)
    if not (family_named(family).logit or expected or population or parsed.offset):
        raise InputError("Say what the counts are measured against, with --expected or --population.")
    with own_warnings_held():
        data_layer = layer if map_file is None else None
        table = read(
            data, encoding=encoding, separator=separator, decimal=decimal, sheet=sheet, layer=data_layer
        )
        area_column = area or parsed.area or "id"
        time = time or next(iter(parsed.columns_of("time")), None)
        keys = [area_column, *filter(None, [time])]
        table = inputs.respelled(table, keys)
        if map_file is not None:
            outlines = inputs.read_map(map_file, layer, map_encoding)
        else:
            outlines = table if inputs.has_shapes(table) else None
        if outlines is None and graph_file is None and parsed.columns_of("area"):
            raise InputError("A spatial term needs to know the neighbours. Give --map or --graph.")
        graph = inputs.build_graph(outlines, map_id, area_column, graph_file, connect_islands)
        graph = inputs.with_names(graph, table, area_column)
        if strata and population:
            table = inputs.standardised(table, parsed, keys, population, strata, rates, hidden)
            expected, hidden = "expected", None
        model = Model(
            formula,
            table,
            graph,
            expected,
            population,
            trials,
            family,
            quantile=None if estimator else quantile,
            area=area,
            time=time,
            suppressed=hidden,
        )
        for note in () if quiet else model.notes:
            complain(f"Note: {note}")
        result = (
            estimator(model)
            if estimator
            else model.fit(method, draws, chains, seed, not quiet, parts, halo, scheduler, checkpoint)
        )
        for finding in getattr(result, "findings", ()):
            complain(f"Warning: {estimators.in_flags(finding)}")
        written = write_outputs(result, out, threshold=threshold, title=title, inputs=files)
    _conclude(result, threshold, written, quiet)


def _check_strata(
    strata: list[str] | None, rates: Path | None, population: str | None, expected: str | None
) -> None:
    if rates is not None and not strata:
        raise InputError("--rates gives a rate for each stratum. Name the columns of strata with --strata.")
    if strata and expected:
        raise InputError("--strata makes the expected counts, so they are given twice. Leave out --expected.")
    if strata and not population:
        raise InputError("--strata needs each stratum's population. Name its column with --population.")


def _conclude(result: "Fit", threshold: float, written: list[Path], quiet: bool) -> None:
    from bayesmap.report.estimate_page import EstimateContent, content_of, headline
    from bayesmap.report.findings import raised

    content = content_of(result, threshold)
    if content.caution:
        complain(f"Warning: {estimators.in_flags(content.diagnosis.verdict)}")
    if quiet:
        return
    if not content.caution:
        typer.echo(content.diagnosis.verdict)
        typer.echo((headline(content) if isinstance(content, EstimateContent) else raised(content)).claim)
    typer.echo(f"Report: {written[0]}")
    typer.echo(f"Beside it: {', '.join(path.name for path in written[1:])}")
