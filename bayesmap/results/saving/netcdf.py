"""The netCDF file in which results are saved: its version, record and checksum, and the errors on opening it."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmap.errors import InputError
from bayesmap.files import PathLike, replacing
from bayesmap.results.saving.checksums import append_checksum, verify_checksum
from bayesmap.results.saving.deferred_errors import deferring_errors, raise_deferred
from bayesmap.versions import __version__

if TYPE_CHECKING:
    import h5netcdf

#: The latest format, which only a file with packed draws needs. Others stay readable by earlier releases.
FORMAT = 2
_GROUP = "bayesmap"
#: Tells a file that has lost its checksum from one that was saved before files had any.
_CHECKSUM = "bayesmap_checksum"


def write_record(
    path: PathLike,
    kind: str,
    record: dict[str, Any],
    arrays: Mapping[str, np.ndarray],
    finish: Callable[["h5netcdf.File"], None] = lambda file: None,
) -> Path:
    """Save what rebuilds a result of this `kind`: JSON, flat arrays, and any groups that `finish` adds."""
    import h5netcdf

    text = np.frombuffer(json.dumps(record).encode(), np.uint8)
    with replacing(path) as scratch:
        with deferring_errors(scratch) as disk, h5netcdf.File(disk, "w") as file:
            file.attrs.update(bayesmap_format=1, bayesmap_kind=kind, bayesmap_version=__version__)
            file.attrs[_CHECKSUM] = "sha256"
            group = file.create_group(_GROUP)
            for name, values in {"record": text, **arrays}.items():
                dims = [f"{name}_dim_{axis}" for axis in range(values.ndim)]
                group.dimensions.update(zip(dims, values.shape, strict=True))
                checked = {"compression": "gzip", "fletcher32": True} if values.size else {}
                group.create_variable(name, dims, data=values, **checked)
                raise_deferred()
            finish(file)
        append_checksum(scratch)
    return Path(path)


@contextmanager
def opened(path: PathLike) -> Iterator[tuple[str, dict[str, Any], dict[str, np.ndarray], Any]]:
    """A file's kind, record and arrays, and the file itself. Damage found within the block is explained too."""
    name, source = repr(str(path)), Path(path).expanduser()
    if not source.is_file():
        raise InputError(f"There is no file {name}. Give the path of a saved fit, such as fit.nc.")
    import h5py

    try:
        verified = verify_checksum(source)
        with h5py.File(source, "r") as file:
            if "bayesmap_format" not in file.attrs:
                raise InputError(f"{name} was not saved by bayesmap. Open it with xarray or ArviZ.")
            if (found := int(np.squeeze(file.attrs["bayesmap_format"]))) > FORMAT:
                raise InputError(
                    f"{name} has format {found}, from a newer bayesmap; this one reads up to {FORMAT}. "
                    "Upgrade bayesmap."
                )
            if _CHECKSUM in file.attrs and not verified:
                raise InputError(
                    f"{name} has lost its checksum: it is truncated, damaged or was changed by another program. "
                    f"Copy it again or, if you changed it on purpose, delete its attribute {_CHECKSUM}."
                )
            arrays = {key: values[...] for key, values in file[_GROUP].items() if "_dim_" not in key}
            kind = file.attrs["bayesmap_kind"]
            record = json.loads(arrays.pop("record").tobytes())
            yield kind if isinstance(kind, str) else kind.decode(), record, arrays, file
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {name}: permission is denied. Ask its owner for access.") from error
    except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{name} is not a whole saved fit: it is truncated, damaged or another kind of file. "
            "Copy it again, or fit and save again."
        ) from error
