"""The flags, declared once for every command that takes them."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesmap.errors import InputError, quoted


def flag(name: str, value: str | None, help: str) -> Any:
    return typer.Option(name, metavar=value, help=help)


Data = Annotated[
    Path, typer.Argument(metavar="DATA", help="The counts: CSV, xlsx, Parquet, or a map that holds them.")
]
Formula = Annotated[str, flag("--formula", "F", "Such as 'observed ~ aff + bym2(id)'.")]
Out = Annotated[Path, flag("--out", "DIR", "The folder for the results.")]

Map = Annotated[Path | None, flag("--map", "FILE", "The areas' outlines: GeoJSON, GeoPackage or shapefile.")]
MapId = Annotated[str | None, flag("--map-id", "COL", "The map's column of ids, if not named as in DATA.")]
Graph = Annotated[Path | None, flag("--graph", "FILE", "The neighbours: GAL, INLA, WinBUGS or edge list.")]
ConnectIslands = Annotated[bool, flag("--connect-islands", None, "Link each island to its nearest area.")]

Expected = Annotated[str | None, flag("--expected", "COL", "The expected counts.")]
Population = Annotated[str | None, flag("--population", "COL", "The people or person-years at risk.")]
Trials = Annotated[str | None, flag("--trials", "COL", "The trials, for the binomial family.")]
Strata = Annotated[
    list[str] | None, flag("--strata", "COL,COL", "Make expected counts by standardising for these.")
]
Rates = Annotated[Path | None, flag("--rates", "FILE", "Standard rates for --strata; by default DATA's own.")]
Area = Annotated[str | None, flag("--area", "COL", "The area ids, if the formula does not name them.")]
Time = Annotated[str | None, flag("--time", "COL", "The periods, if an area has a row for each.")]
Suppressed = Annotated[
    str | None, flag("--suppressed", "LOW:HIGH", "The counts that a mark such as * stands for, as in 1:4.")
]
Family = Annotated[
    str,
    flag("--family", "NAME", "poisson, negative_binomial, zero_inflated_poisson, binomial or bernoulli."),
]
Quantile = Annotated[float | None, flag("--quantile", "Q", "Model this quantile of risk, such as 0.9.")]

Method = Annotated[
    str,
    flag(
        "--method",
        "NAME",
        "auto, block, nuts, the approximate laplace, or a frequentist one such as mquantile_map.",
    ),
]
Draws = Annotated[int | None, flag("--draws", "N", "Draws per chain; by default, until converged.")]
Chains = Annotated[int, flag("--chains", "N", "Independent chains.")]
Seed = Annotated[int | None, flag("--seed", "N", "One seed gives one result; by default one is chosen.")]
Regions = Annotated[
    str | None, flag("--regions", "COL|N", "Fit by regions, approximately: a column, a number or auto.")
]
Halo = Annotated[int, flag("--halo", "N", "Borders by which the regions overlap.")]
Scheduler = Annotated[
    str | None, flag("--scheduler", "ADDRESS", "A Dask scheduler whose workers do the sampling.")
]
Checkpoint = Annotated[
    Path | None, flag("--checkpoint", "DIR", "Keep the sampler's state here, and resume from it.")
]

Threshold = Annotated[float, flag("--threshold", "RISK", "The relative risk that counts as raised.")]
Title = Annotated[str | None, flag("--title", "TEXT", "The report's heading.")]
Quiet = Annotated[bool, flag("--quiet", None, "Print only errors, and a verdict that is not 'converged'.")]

Encoding = Annotated[str | None, flag("--encoding", "NAME", "DATA's encoding, such as cp1250.")]
MapEncoding = Annotated[str | None, flag("--map-encoding", "NAME", "The map's encoding.")]
Separator = Annotated[str | None, flag("--separator", "CHAR", "The character between DATA's cells.")]
Decimal = Annotated[str | None, flag("--decimal", "MARK", "DATA's decimal mark, '.' or ','.")]
Sheet = Annotated[str | None, flag("--sheet", "NAME", "DATA's sheet, by name or number from 1.")]
Layer = Annotated[str | None, flag("--layer", "NAME", "The layer of the map, or without --map of DATA.")]


def count_range(text: str | None) -> tuple[int, int] | None:
    """The value of ``--suppressed``."""
    if text is None:
        return None
    match = re.fullmatch(r"\s*(\d{1,9})\s*[:-]\s*(\d{1,9})\s*", text)
    if match is None or int(match[1]) > int(match[2]):
        raise InputError(f"--suppressed takes the lowest and highest count, as in 1:4, not {quoted(text)}.")
    return int(match[1]), int(match[2])
