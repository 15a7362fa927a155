"""Reading Parquet and GeoParquet."""

import pandas as pd

from bayesmap import limits
from bayesmap.data.sources import Source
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
            # Repeated values take almost no room in the file, but a cell each once read.
            size = max(stored, 8 * about.num_rows * about.num_columns)
            limits.check(
                "FILE_BYTES", size, f"The unpacked size of {source.name} in bytes", "Use a smaller file"
            )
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
