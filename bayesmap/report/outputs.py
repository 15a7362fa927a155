"""The folder of results that the command writes."""

import re
import tempfile
from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesmap.errors import InputError
from bayesmap.files import SCRATCH, PathLike
from bayesmap.report.figures.journal import FORMATS
from bayesmap.report.folder import Writer, write_together
from bayesmap.report.geopackage import unused, write_geopackage

if TYPE_CHECKING:
    import pandas as pd

    from bayesmap.report.publishing.supplement import Supplement
    from bayesmap.results.protocol import AreaResult

NAMES = ("report.html", "risk.csv", "parameters.csv", "fit.nc", "risk.gpkg")
ATLAS = "atlas.html"
#: Those that only some models have.
TERM_NAMES = (
    "varying_slopes.csv",
    "lag_response.csv",
    "walk_effects.csv",
    "borders.csv",
    "residual_risk.csv",
    ATLAS,
    "correlations.csv",
    "loadings.csv",
    "parts.csv",
    "joint_exceedance.csv",
)
_SUMMARIES = ("aggregate", "standardised", "standardised_aggregate")
_FIGURES = (
    "map",
    "caterpillar",
    "funnel",
    "forest",
    "correlations",
    *(f"{name}_{kind}" for name in _SUMMARIES for kind in ("map", "intervals")),
)
#: Those that are written on request.
ASKED_NAMES = (
    *(f"{name}.csv" for name in _SUMMARIES),
    *(f"figure_{name}.{kind}" for name in _FIGURES for kind in FORMATS),
)
_EVERY_NAME = NAMES + TERM_NAMES + ASKED_NAMES
_SEPARATE_FIT = re.compile(r"separate_\d{2,}_[a-z0-9-]+\.nc")

# What a spreadsheet would run as a formula; a signed number is harmless.
_FORMULA = re.compile(r"(?![+-]?[\d.]+\Z)(\s*[=+\-@]|[\t\r])")


def separate_fits_in(folder: PathLike) -> list[str]:
    """The files that ``bayesmap atlas --model separate`` has saved there."""
    found = (path.name for path in Path(folder).expanduser().glob("separate_*.nc"))
    return sorted(filter(_SEPARATE_FIT.fullmatch, found))


def names_in(folder: PathLike) -> list[str]:
    """Every file of an earlier run that a new one replaces or removes."""
    return [*_EVERY_NAME, *separate_fits_in(folder)]


def check_folder(
    folder: PathLike, inputs: Iterable[PathLike] = (), names: Iterable[str] = _EVERY_NAME
) -> Path:
    """Refuse a folder that cannot take the results, or in which they would replace an input.

    Nothing is left on disk, so this can run before the work starts.
    """
    target = Path(folder).expanduser()
    try:
        sources = [source for source in (Path(path).expanduser() for path in inputs) if source.exists()]
        nearest = next(place for place in (target, *target.absolute().parents) if place.exists())
        if not nearest.is_dir():
            raise InputError(f"{str(nearest)!r} is a file, not a folder. Choose a folder for the results.")
        for output in (target / name for name in names):
            if output.is_dir():
                raise InputError(f"{str(output)!r} is a folder. Move it, or put the results elsewhere.")
            if output.exists() and any(output.samefile(source) for source in sources):
                raise InputError(
                    f"The results would replace the input {str(output)!r}. Put them in another folder."
                )
        with tempfile.TemporaryDirectory(prefix=SCRATCH, dir=nearest):
            return target
    except OSError as error:
        raise InputError(
            f"Cannot write in {str(folder)!r}: {error.strerror}. Put the results in another folder."
        ) from error


def write_outputs(
    fit: "AreaResult",
    folder: PathLike,
    *,
    threshold: float | None = None,
    title: str | None = None,
    inputs: Iterable[PathLike] = (),
    supplement: "Supplement | None" = None,
    save: bool = True,
    compact: bool = False,
) -> list[Path]:
    """Write report.html, risk.csv, parameters.csv, fit.nc and, when there is a map, risk.gpkg.

    A model with varying slopes, lags or walks beside the period also gets a table of each. One of several
    diseases gets atlas.html and the tables of how they go together.
    Earlier results are replaced all together, once every new file is complete. Without a map, an earlier risk.gpkg
    is removed. If the report or the map cannot be made, the other files are written before the error is raised.
    The files that were written are returned, the report first.

    Parameters
    ----------
    folder
        Made if need be.
    threshold
        What the exceedance probabilities refer to: by default a relative risk of 1, or a continuous outcome's mean.
    title
        The report's heading.
    inputs
        Files that must not be replaced. If one would be, nothing is written.
    supplement
        The tables by group and the figures that were asked for.
    save
        Whether to write fit.nc. If not, an earlier one stays.
    compact
        Whether risk.gpkg holds each polygon once, in the layer ``areas``, and ``risk`` as a plain table.
    """
    from bayesmap.report.page import render_report

    level = fit.model.threshold(threshold)
    options = {} if supplement is None else {"supplement": supplement}
    writers: dict[str, Writer] = {
        **({"fit.nc": fit.save} if save else {}),
        **table_writers(fit, cache(lambda: named_risk(fit, level)), compact),
        **{name: partial(_write_table, table) for name, table in fit.term_tables().items()},
        **_joint_writers(fit, level, title),
        **({} if supplement is None else _asked_writers(supplement)),
        "report.html": lambda path: path.write_bytes(
            render_report(fit, threshold=level, title=title, **options)
        ),
    }
    names = [name for name in names_in(folder) if save or name != "fit.nc"]
    return write_together(check_folder(folder, inputs, names), names, writers)


def _joint_writers(fit: Any, threshold: float, title: str | None) -> dict[str, Writer]:
    """What only a fit of several diseases has."""
    from bayesmap.report.diseases.content import why_no_atlas
    from bayesmap.results.diseases.covariation import shared_terms
    from bayesmap.results.diseases.parts import has_parts

    if fit.model.across is None or fit.estimator:
        return {}

    def write_atlas(path: Path) -> None:
        if not why_no_atlas(fit, threshold):
            fit.atlas(path, threshold=threshold, title=title)

    tables = {
        "correlations.csv": fit.correlations,
        "loadings.csv": shared_terms(fit.posterior) and fit.loadings,
        "parts.csv": has_parts(fit.posterior) and fit.parts,
        "joint_exceedance.csv": partial(fit.joint_exceedance, threshold=threshold),
    }
    writers = {name: partial(_write_table, table) for name, table in tables.items() if table}
    return {**writers, ATLAS: write_atlas}


def _asked_writers(supplement: "Supplement") -> dict[str, Writer]:
    """Nothing is worked out until a file is written, so that the fit is on disk first."""

    def write_figure(name: str, path: Path) -> None:
        if name in supplement.figures:
            supplement.figures[name].save(path)

    def write_table(name: str, path: Path) -> None:
        write_csv(supplement.named_table(name), path)

    tables = {
        f"{name}.csv": partial(write_table, name) for name in supplement.extras.wanted(supplement.fit.model)
    }
    kinds = supplement.extras.figures
    return {
        **tables,
        **{f"figure_{name}.{kind}": partial(write_figure, name) for name in _FIGURES for kind in kinds},
    }


def table_writers(
    fit: "AreaResult", risk: Callable[[], "pd.DataFrame"], compact: bool = False
) -> dict[str, Writer]:
    """The tables of every fit. `risk` is called late, so that the fit is on disk before it can fail."""
    from bayesmap.report.rows import has_outlines

    writers: dict[str, Writer] = {
        "risk.csv": lambda path: write_csv(risk(), path),
        "parameters.csv": lambda path: write_csv(named_parameters(fit), path),
    }
    if has_outlines(fit.model):
        writers["risk.gpkg"] = lambda path: write_geopackage(fit, risk(), path, compact)
    return writers


def _write_table(table: Callable[[], "pd.DataFrame"], path: Path) -> None:
    write_csv(table(), path)


def write_csv(table: "pd.DataFrame", path: Path) -> None:
    """Write a table that is safe to open in a spreadsheet."""

    def as_text(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    safe = table.copy()
    for column in safe.select_dtypes(exclude=["number", "datetime", "bool"]):
        safe[column] = safe[column].astype(object).map(as_text)
    text = safe.rename(columns=as_text).to_csv(index=False, lineterminator="\r\n")
    # Excel reads accents wrongly without a byte-order mark, which other readers are better off without.
    path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def named_parameters(fit: "AreaResult") -> "pd.DataFrame":
    return fit.summary().rename_axis("parameter").reset_index()


def named_risk(fit: "AreaResult", threshold: float) -> "pd.DataFrame":
    """`Fit.risk` with whole counts, and with the areas' names where they add to the ids."""
    from bayesmap.report.rows import key_text

    model = fit.model
    risk = fit.risk(threshold=threshold).astype({"observed": float if model.family.continuous else "Int64"})
    names = list(model.row_names)
    if model.area is not None and names != key_text(risk[model.area]):
        risk.insert(len(model.key_columns), unused("name", risk.columns), names)
    return risk
