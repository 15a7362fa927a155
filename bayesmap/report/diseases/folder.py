"""The folder of results of separate fits."""

import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmap.files import PathLike
from bayesmap.report import outputs
from bayesmap.report.diseases.atlas import render_atlas
from bayesmap.report.diseases.content import AtlasContent
from bayesmap.report.folder import Writer, write_together


def write_separate(
    fits: Mapping[str, Any],
    folder: PathLike,
    column: str = "disease",
    *,
    threshold: float | None = None,
    title: str | None = None,
    inputs: Iterable[PathLike] = (),
) -> list[Path]:
    """Write atlas.html, risk.csv and parameters.csv with the diseases in `column`, and a file for each fit.

    They replace the earlier results all together, as in `write_outputs`. The atlas is the first file returned.
    """

    def stacked(table: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
        parts = {name: table(fit) for name, fit in fits.items()}
        if any(
            "status" in part for part in parts.values()
        ):  # An empty cell would not say that a fit is sound.
            parts = {name: part.assign(status=fits[name].diagnose().status) for name, part in parts.items()}
        whole = pd.concat(parts.values(), ignore_index=True)
        whole.insert(0, column + "_" * (column in whole), [name for name in parts for _ in parts[name].index])
        return whole

    def risk(fit: Any) -> pd.DataFrame:
        return outputs.named_risk(fit, fit.model.threshold(threshold))

    saved = {_file_name(number, name): fit.save for number, (name, fit) in enumerate(fits.items(), 1)}
    writers: dict[str, Writer] = {
        **saved,
        "risk.csv": lambda path: outputs.write_csv(stacked(risk), path),
        "parameters.csv": lambda path: outputs.write_csv(stacked(outputs.named_parameters), path),
        outputs.ATLAS: lambda path: path.write_bytes(
            render_atlas(AtlasContent.of(fits, threshold, column), title)
        ),
    }
    names = list(
        dict.fromkeys([outputs.ATLAS, "risk.csv", "parameters.csv", *saved, *outputs.names_in(folder)])
    )
    return write_together(outputs.check_folder(folder, inputs, names), names, writers)


def _file_name(number: int, disease: str) -> str:
    """The number tells apart names that are alike once they are safe for any file system."""
    return f"separate_{number:02}_{re.sub(r'[^a-z0-9]+', '-', disease.lower())[:40].strip('-') or 'fit'}.nc"
