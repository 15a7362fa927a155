"""From the flags that name and describe the input to the arguments of `Model` and `surveil`."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import pandas as pd
import typer

from bayesmap.cli.messages import complain
from bayesmap.cli.options import count_range
from bayesmap.data.columns import has_column, listed_columns, respelled
from bayesmap.data.files.reading import read
from bayesmap.intake.maps import read_map
from bayesmap.intake.options import Options
from bayesmap.intake.reading import Reading


def read_inputs(flags: Mapping[str, Any], keys: Sequence[str | None]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The data, and the options among a command's `flags`. `keys` are the columns of areas and periods."""
    map_file = flags["map_file"]
    own = {name: flags[name] for name in ("encoding", "separator", "decimal", "sheet")}
    table = read(flags["data"], **own, layer=flags["layer"] if map_file is None else None)
    table = respelled(table, listed_columns(table, [key for key in keys if key]))
    options = {each.name: flags[each.name] for each in fields(Options) if each.name in flags}
    options |= {"graph": flags["graph_file"], "suppressed": count_range(flags["suppressed"])}
    if map_file is not None:
        options["map"] = read_map(map_file, flags["layer"], flags["map_encoding"])
    # In a list of cases, a column "name" would be the patient's.
    if has_column(table, "name") and (flags.get("cases", True) or flags["wide"]):
        options["names"] = "name"
    return table, options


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
