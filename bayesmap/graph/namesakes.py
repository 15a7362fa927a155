"""Telling different areas that share a label from the parts of one area."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from bayesmap.data.columns import find_column
from bayesmap.data.labels import label
from bayesmap.errors import InputError, listing, quoted
from bayesmap.graph.attributes import by_area, plain_columns
from bayesmap.graph.map_rows import MapRows, map_rows


def telling_columns(frame: Any, id: str | None) -> list[str]:
    """The columns in which a map's namesakes differ: none if it has no namesakes."""
    return list(_differences(map_rows(frame, id), id))


def refuse_namesakes(rows: MapRows, id: str | None) -> None:
    if not (differences := _differences(rows, id)):
        return
    pair = min(differences.values())
    table = plain_columns(rows.frame)
    told = [column for column in differences if differences[column] == pair]
    values = (
        f"{quoted(column)} ({' and '.join(quoted(label(table[column].iloc[row])) for row in pair)})"
        for column in told
    )
    raise InputError(
        f"Rows {pair[0] + 1:,} and {pair[1] + 1:,} of the map are both called "
        f"{quoted(rows.ids[rows.areas[pair[0]]])}, but have different shapes and differ in {listing(values, 3)}. "
        "If they are two areas, give a column of ids that tells them apart with id= (--map-id); if they are "
        "one, join them with dissolve= (--dissolve)."
    )


def _differences(rows: MapRows, id: str | None) -> dict[str, tuple[int, int]]:
    """For each column that tells namesakes apart, the first two rows that it parts."""
    drawn = np.flatnonzero(rows.areas >= 0)
    drawn = drawn[np.isfinite(shapely.bounds(rows.shapes[drawn])).all(axis=1)]
    if len(drawn) <= len(rows.ids):
        return {}
    # A piece is one of an area's distinct shapes, which a panel repeats in many rows.
    keys = pd.DataFrame(shapely.bounds(rows.shapes[drawn])).assign(area=rows.areas[drawn])
    piece_of_row = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    first_rows = drawn[np.unique(piece_of_row, return_index=True)[1]]
    owners, shapes = rows.areas[first_rows], rows.shapes[first_rows]
    pieces = np.bincount(owners)
    # Where most ids have several shapes, they name larger areas that are meant to be dissolved.
    if not 0 < (pieces > 1).sum() <= len(pieces) / 2:
        return {}

    table = plain_columns(rows.frame)
    table = table.drop(columns=[] if id is None else find_column(table, id, "the map's ids"))
    table = table.loc[:, ~table.columns.duplicated(keep=False)]
    table, varies = by_area(table.iloc[drawn].reset_index(drop=True), piece_of_row)
    labels = pd.Series([label(rows.ids[area]) for area in owners])
    coded = np.full(len(pieces), _are_codes(labels))
    codes, groups = {}, {}
    for name in table.columns[~varies.any(axis=0)]:
        text = table[name].dropna().map(label).astype(str).str.strip()
        text = text[text != ""]
        own = pd.Series(owners[text.index], index=text.index)
        holders = own.groupby(text).transform("nunique")
        if len(text) > len(owners) / 2 and holders.max() == 1 and _are_codes(text):
            codes[name] = text
            agreed = text.groupby(own).agg(["nunique", "size"]).query("nunique == 1 and size > 1")
            coded[agreed.index] = True
            continue
        # A group holds whole areas, which a part's number or name does not.
        grouped = (holders > 1) & text.isin(text[pieces[own] == 1])
        if text[grouped].nunique() > 1 and grouped.sum() > len(owners) / 2:
            groups[name] = text, grouped

    found = {}
    for name, text in codes.items():
        # Shapes that share a code are one area, unless a longer code puts a region's before it.
        longer = [code.endswith(labels[piece]) for piece, code in text.items()]
        found[name] = text[~coded[owners[text.index]] | longer]
    for name, (text, grouped) in groups.items():
        # A number may be a count, and a coded area may be split by kind of land: there the map must agree.
        doubtful = coded[owners[text.index]] | pd.api.types.is_numeric_dtype(table[name])
        found[name] = text[~doubtful | (grouped & _lie_together(text, shapes[text.index]))]
    pairs = {name: _first_pair(found[name], owners) for name in table if name in found}
    return {name: (first_rows[pair[0]], first_rows[pair[1]]) for name, pair in pairs.items() if pair}


def _first_pair(text: pd.Series, owners: np.ndarray) -> tuple[int, int] | None:
    """The first two pieces that have one owner and different values."""
    first = text.index.to_series().groupby(owners[text.index]).transform("first")
    other = first[text.to_numpy() != text[first].to_numpy()]
    return None if other.empty else (int(other.min()), int(other.idxmin()))


def _are_codes(text: pd.Series) -> bool:
    """Whether these are codes, and not names, measurements, random keys or the numbers of rows."""
    text = text.drop_duplicates()
    stems = text.str.rstrip("0123456789")
    if stems.nunique() == 1 and not stems.iloc[0][-1:].isalnum():  # "layer.12" is a row's number too.
        text = text.str[len(stems.iloc[0]) :]
    lengths = text.str.len()
    if len(text) < 2 or lengths.max() > 20 or text.str.fullmatch(r"-?\d*\.\d+(e.\d+)?").any():
        return False
    if not text.str.fullmatch(r"[1-9][0-9]*|0").all():
        numbered = text.str.fullmatch(r"\S*\d\S*").all()
        return bool(numbered or (lengths.nunique() == 1 and text.str.fullmatch(r"[A-Z._-]+").all()))
    numbers = np.sort(text.astype(float).to_numpy())
    if numbers[0] < 10_000 and numbers[-1] - numbers[0] < 1.5 * (len(numbers) - 1):
        return False
    # Codes are given out by counting, so they crowd together as measurements do not. One digit of their
    # width may have been a leading zero.
    crowded = np.median(np.diff(numbers)) <= max(10, numbers[0] / 10_000)
    return bool(crowded and numbers[0] >= 100 and lengths.max() - lengths.min() <= 1)


def _lie_together(text: pd.Series, shapes: np.ndarray) -> bool:
    """Whether shapes share their value with the two nearest far more often than by chance."""
    from scipy.spatial import KDTree

    values = pd.factorize(text)[0]
    centres = shapely.bounds(shapes).reshape(-1, 2, 2).mean(axis=1)
    nearest = KDTree(centres).query(centres, k=[2, 3])[1]
    sizes = np.bincount(values)
    chance = (sizes * (sizes - 1)).sum() / (len(values) * (len(values) - 1))
    return bool((values[nearest] == values[:, None]).mean() > (1 + chance) / 2)
