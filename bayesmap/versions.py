"""What differs between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1, and which versions are in use."""

import platform
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

__version__ = "0.1.0"


def versions_of(*packages: str) -> dict[str, str]:
    """Read from the metadata, without importing anything."""
    from importlib.metadata import version

    own = {"bayesmap": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in packages}


@contextmanager
def without_notices() -> Iterator[None]:
    """Hide what dependencies say of their own installation, which does not bear on any result."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS", UserWarning)
        warnings.filterwarnings("ignore", ".*(Numba will use object mode|Cannot cache compiled function)")
        warnings.filterwarnings("ignore", r".*np\.dot\(\) is faster on contiguous arrays")
        yield


def inference_data(groups: Mapping[str, Any]) -> Any:
    """Datasets by group, in the container that the installed ArviZ takes."""
    if not versions_of("arviz")["arviz"].startswith("0."):
        import xarray

        return xarray.DataTree.from_dict(groups)
    with without_notices():
        import arviz
    return arviz.InferenceData(**groups)


def add_groups(idata: Any, groups: Mapping[str, Any]) -> None:
    """Add datasets to either container, in place."""
    if hasattr(idata, "add_groups"):
        idata.add_groups(dict(groups))
    else:
        for name, group in groups.items():
            idata[name] = type(idata)(group)


def nutpie_reports_progress() -> bool:
    """The nutpie for Python 3.11 cannot say how far it has come."""
    import inspect

    import nutpie

    return "progress_callback" in inspect.signature(nutpie.sample).parameters
