"""The kinds of table that Python users may pass."""

from typing import Any

import pandas as pd

from bayesmap.errors import InputError


def is_table(value: object) -> bool:
    is_polars = type(value).__module__.partition(".")[0] == "polars"
    return isinstance(value, pd.DataFrame) or (
        is_polars and type(value).__name__ in ("DataFrame", "LazyFrame")
    )


def as_pandas(table: Any) -> pd.DataFrame:
    """A pandas frame as it is, or a polars frame converted."""
    if not is_table(table):
        raise InputError(
            f"The data must be a table, such as a pandas DataFrame, not a {type(table).__name__}. "
            "Read a file with bayesmap.read."
        )
    if isinstance(table, pd.DataFrame):
        return table
    return (table.collect() if hasattr(table, "collect") else table).to_pandas()
