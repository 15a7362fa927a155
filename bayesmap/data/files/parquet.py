"""Reading Parquet and GeoParquet."""

from typing import Any

import pandas as pd

from bayesmap.data.files.sources import Source
from bayesmap.errors import InputError


def read_parquet(source: Source) -> pd.DataFrame:
    """The table with its stored types; a named index becomes columns."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(source.path) as file:
            about = file.metadata
            source.check_shape(about.num_rows, about.num_columns)
            stored = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
            source.check_cells(about.num_rows * about.num_columns, stored)
            source.check_cells(0, _text_bytes(source, file.schema))
            if b"geo" in (about.metadata or {}):
                import geopandas as gpd

                frame = gpd.read_parquet(source.path)
            else:
                frame = file.read().to_pandas()
    except (InputError, MemoryError):
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise source.damaged("Parquet", error) from error
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return (frame.reset_index(named) if named else frame).reset_index(drop=True)


def _text_bytes(source: Source, schema: Any) -> int:
    """The size of the text once each repeat is written out, measured without writing it out."""
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    names = [column.path for column in schema if column.physical_type == "BYTE_ARRAY"]
    with pq.ParquetFile(source.path, read_dictionary=names) as file:
        return sum(
            pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0
            for batch in file.iter_batches(1 << 20, columns=names)
            for column in batch.columns
            if pa.types.is_dictionary(column.type)
        )
