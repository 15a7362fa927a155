"""The addresses of cases and controls, checked and put on a plane."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.data.columns import Rows, find_column, numbered
from bayesmap.data.frames import as_pandas
from bayesmap.errors import InputError, counted, quoted
from bayesmap.notes import notes_of
from bayesmap.surfaces.points.case_labels import case_labels
from bayesmap.surfaces.points.places import Axes, read_places
from bayesmap.surfaces.points.window import Window


@dataclass(frozen=True, eq=False)
class Points:
    """People in the data's order. Several may share an address."""

    xy: np.ndarray  #: on the plane
    case: np.ndarray  #: 1 or 0
    case_column: str
    axes: Axes
    window: Window  #: on the plane
    covariates: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def summary(self) -> str:
        cases = int(self.case.sum())
        return f"{counted(cases, 'case')}, {counted(len(self.case) - cases, 'control')}"


def read_points(
    data: Any,
    case: str,
    coords: Sequence[str] | None,
    window: Any,
    covariates: str | Sequence[str] | None,
    case_value: object,
    project: bool | None,
) -> Points:
    """The arguments are those of `bayesmap.frequentist.kernel_risk`."""
    data = as_pandas(data)
    if not len(data):
        raise InputError("The data have no rows. Check the file, or the filter that was applied to it.")
    limits.check("ROWS", len(data), "The number of rows", "Take a sample of the controls")
    notes, rows = list(notes_of(data)), Rows(data)
    case = find_column(data, case, "who is a case")
    labels = case_labels(data[case], rows, case_value, notes)
    xy, axes, far = read_places(data, coords, project, window, notes)
    if len(places := np.unique(xy, axis=0)) < 3:
        raise InputError(
            f"The points lie at only {counted(len(places), 'place')}. A surface needs at least three."
        )

    named = list(dict.fromkeys(find_column(data, name, "a covariate") for name in column_names(covariates)))
    if clash := [name for name in named if name in (case, *axes.names)]:
        raise InputError(
            f"Column {quoted(clash[0])} is the outcome or a coordinate. Take it out of the covariates."
        )
    table = pd.DataFrame(data[named]).reset_index(drop=True).copy()
    table.attrs = {}

    if window is None:
        if far.any():
            raise InputError(
                f"The place in {rows.describe(far)} is very far from the rest, as a failed geocode is, and would "
                "distort the surface. Correct or remove such rows, or give the study region with window= "
                "(--window): far points are kept inside it and left out beyond it."
            )
        region = Window.around(xy)
    else:
        notes += notes_of(window) if isinstance(window, pd.DataFrame) else ()
        region = axes.window(window, notes)
        outside = ~region.holds(xy)
        if outside.all():
            raise InputError(
                f"All {len(outside):,} points lie outside the window. Check that both have the same "
                "coordinate system and units, and that x and y are not swapped."
            )
        notes += _note_on_outsiders(outside & ~far, labels, rows)
        if (failed := outside & far).any():
            notes.append(
                f"Left out {counted(int(failed.sum()), 'point')} ({counted(int(labels[failed].sum()), 'case')}) "
                f"outside the window and very far from the rest, as failed geocodes are: {rows.describe(failed)}."
            )
            xy, table = xy[~failed], numbered(table)[~failed]
            # Enough cases and controls must remain.
            labels = case_labels(pd.Series(labels[~failed], name=case), rows, None, [])
    return Points(xy, labels, case, axes, region, table, tuple(dict.fromkeys(notes)))


def column_names(given: str | Sequence[str] | None) -> list[str]:
    return [] if given is None else [given] if isinstance(given, str) else list(given)


def _note_on_outsiders(outside: np.ndarray, case: np.ndarray, rows: Rows) -> list[str]:
    if not (number := int(outside.sum())):
        return []
    return [
        f"{counted(number, 'point')} ({counted(int(case[outside].sum()), 'case')}) "
        f"{'lies' if number == 1 else 'lie'} outside the window: {rows.describe(outside)}. Such points "
        "count in the estimate, which is mapped only inside."
    ]
