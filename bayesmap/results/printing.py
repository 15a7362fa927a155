"""How a result shows itself at a prompt and in a notebook: a heading, some sentences and a table."""

from collections.abc import Callable
from html import escape

import pandas as pd

_FIGURES = "{:.3g}".format


def as_text(lines: list[str], table: pd.DataFrame, figures: Callable[[float], str] = _FIGURES) -> str:
    return "\n\n".join(lines + [table.to_string(float_format=figures, na_rep="")] * bool(len(table)))


def as_html(lines: list[str], table: pd.DataFrame, figures: Callable[[float], str] = _FIGURES) -> str:
    heading, *rest = map(escape, lines)
    text = "".join(f"<p>{line}</p>" for line in rest)
    shown = table.to_html(float_format=figures, na_rep="") if len(table) else ""
    return f'<div class="tex2jax_ignore"><p><b>{heading}</b></p>{text}{shown}</div>'
