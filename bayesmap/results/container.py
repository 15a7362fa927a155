"""The netCDF file in which results are saved: its version, its record, and the errors on opening it."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np

from bayesmap import __version__
from bayesmap.errors import InputError
from bayesmap.files import PathLike

FORMAT = 1
_GROUP = "bayesmap"


def write_record(path: Path, kind: str, record: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Start a file with what rebuilds a result of this `kind`: JSON, and flat arrays."""
    text = np.frombuffer(json.dumps(record).encode(), np.uint8)
    with h5netcdf.File(path, "w") as file:
        file.attrs.update(bayesmap_format=FORMAT, bayesmap_kind=kind, bayesmap_version=__version__)
        group = file.create_group(_GROUP)
        for name, values in {"record": text, **arrays}.items():
            dims = [f"{name}_dim_{axis}" for axis in range(values.ndim)]
            group.dimensions.update(zip(dims, values.shape, strict=True))
            checked = {"compression": "gzip", "fletcher32": True} if values.size else {}
            group.create_variable(name, dims, data=values, **checked)


@contextmanager
def opened(path: PathLike) -> Iterator[tuple[str, dict[str, Any], dict[str, np.ndarray], Any]]:
    """A file's kind, record and arrays, and the file itself. Damage found within the block is explained too."""
    name = repr(str(path))
    if not Path(path).expanduser().is_file():
        raise InputError(f"There is no file {name}. Give the path of a saved fit, such as fit.nc.")
    import h5py

    try:
        with h5py.File(Path(path).expanduser(), "r") as file:
            if "bayesmap_format" not in file.attrs:
                raise InputError(f"{name} was not saved by bayesmap. Open it with xarray or ArviZ.")
            if (found := int(np.squeeze(file.attrs["bayesmap_format"]))) > FORMAT:
                raise InputError(
                    f"{name} has format {found}, from a newer bayesmap; this one reads up to {FORMAT}. "
                    "Upgrade bayesmap."
                )
            arrays = {key: values[...] for key, values in file[_GROUP].items() if "_dim_" not in key}
            kind = file.attrs["bayesmap_kind"]
            yield (
                kind if isinstance(kind, str) else kind.decode(),
                json.loads(arrays.pop("record").tobytes()),
                arrays,
                file,
            )
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{name} is not a whole saved fit: it is truncated, damaged or another kind of file. "
            "Copy it again, or fit and save again."
        ) from error
