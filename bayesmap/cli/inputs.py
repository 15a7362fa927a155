"""From the flags that name and describe the input to the arguments of `Model` and `surveil`."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd
import typer

from bayesmap.cli.messages import complain
from bayesmap.cli.options import count_range
from bayesmap.data.columns import folded, has_column, listed_columns
from bayesmap.data.reading import read
from bayesmap.errors import InputError, quoted
from bayesmap.intake.maps import has_polygons
from bayesmap.intake.options import Options
from bayesmap.intake.reading import Reading
from bayesmap.notes import attach


def read_inputs(flags: Mapping[str, Any], keys: Sequence[str | None]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The data, and the options among a command's `flags`. `keys` are the columns of areas and periods."""
    map_file, own = (
        flags["map_file"],
        {name: flags[name] for name in ("encoding", "separator", "decimal", "sheet")},
    )
    table = read(flags["data"], **own, layer=flags["layer"] if map_file is None else None)
    table = _respelled(table, listed_columns(table, [key for key in keys if key]))
    options = {each.name: flags[each.name] for each in fields(Options) if each.name in flags}
    options |= {"graph": flags["graph_file"], "suppressed": count_range(flags["suppressed"])}
    if map_file is not None:
        options["map"] = _read_map(map_file, flags["layer"], flags["map_encoding"])
    # In a list of cases, a column "name" would be the patient's.
    if has_column(table, "name") and (flags.get("cases", True) or flags["wide"]):
        options["names"] = "name"
    return table, options


def _read_map(path: Path, layer: str | None, encoding: str | None) -> pd.DataFrame:
    try:
        frame = read(path, layer=layer, encoding=encoding)
    except InputError as error:
        raise InputError(str(error).replace("--encoding", "--map-encoding")) from error
    if not has_polygons(frame):
        raise InputError(
            f"{quoted(path.name)} has no outlines. Give --map a file of polygons, such as a GeoJSON, GeoPackage or "
            "shapefile, or give a list of neighbours with --graph."
        )
    return frame


def _respelled(data: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """The key columns as the command spells them, so that a header's case does not reach the results."""
    for key in keys:
        alike = [column for column in data.columns if folded(column) == folded(key)]
        if len(alike) == 1 and alike != [key]:
            data = data.rename(columns={alike[0]: key})
            attach(data, [f"Took column {quoted(alike[0])} for {quoted(key)}."])
    return data


def tell(
    reading: Reading, notes: Sequence[str], *, quiet: bool, dry_run: bool, to_stderr: bool = False
) -> None:
    """Print the notes, what was read and the cautions, and end a dry run."""
    if dry_run or not quiet:
        for note in notes:
            if note not in reading.cautions:
                complain(f"Note: {note}")
        typer.echo(repr(reading), err=to_stderr)
    for caution in reading.cautions:
        complain(f"Warning: {caution}")
    if dry_run:
        raise typer.Exit
