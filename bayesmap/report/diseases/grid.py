"""The diseases of an atlas, lined up: each has a cell for every area in every layer, whichever fit it comes from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesmap.data.labels import label, natural
from bayesmap.errors import InputError, listing, quoted
from bayesmap.report.content import Content
from bayesmap.report.rows import has_outlines, key_text, layer_columns, layer_text, period_names

if TYPE_CHECKING:
    from geopandas import GeoSeries

# Layers emptier than this come from a column, such as a covariate, that is not a period or stratum.
_LEAST_COVERAGE = 0.1


@dataclass(frozen=True, eq=False)
class Disease:
    """One of a joint fit, or all of a separate one."""

    name: str
    content: Content
    rows: NDArray[np.intp]  #: its positions in ``content.risk``

    @cached_property
    def risk(self) -> pd.DataFrame:
        return self.content.risk.iloc[self.rows]

    @property
    def columns(self) -> list[str]:
        """The period, and then the strata in an order that does not depend on the formula."""
        model = self.content.model
        own = [name for name in layer_columns(model) if name != model.across]
        return sorted(own, key=lambda name: (name != model.time, name.casefold()))

    @property
    def has_time(self) -> bool:
        return self.content.model.time in self.columns

    @cached_property
    def ids(self) -> list[str]:
        """Each row's area, as the graph spells it."""
        model = self.content.model
        if model.graph is None or model.row_areas is None:
            return key_text(self.risk[model.area])
        known = list(map(label, model.graph.ids))
        return [known[area] for area in model.row_areas[self.risk.index]]

    @cached_property
    def keys(self) -> list[tuple[str, ...]]:
        """Each row's period, and then its strata. An area without data has none of the latter."""
        texts = [layer_text(self.content.model, self.risk, name) for name in self.columns]
        return list(zip(*texts, strict=True)) if texts else [()] * len(self.rows)


@dataclass(frozen=True, eq=False)
class Grid:
    diseases: Sequence[Disease]
    ids: list[str]
    names: list[str]
    periods: list[str]
    layers: list[tuple[str, ...]]
    #: As (disease, layer, area), each cell's position among its disease's rows, or -1.
    cells: NDArray[np.intp]

    @classmethod
    def of(cls, diseases: Sequence[Disease]) -> "Grid":
        _check_keys(diseases)
        names, periods = _names_by_id(diseases), _periods(diseases)
        places = {period: place for place, period in enumerate(periods)}
        layers = sorted(
            {key for each in diseases for key in each.keys if all(key)},
            key=lambda key: [places[key[0]] if periods else 0, *map(natural, key)],
        )
        for each in diseases:
            _check_layers(each)
        index = pd.Index(list(names))
        cells = np.array([_cells(each, index, layers) for each in diseases])
        return cls(diseases, list(names), list(names.values()), periods, layers, cells)

    def spread(self, values: Sequence[np.ndarray], blank: object) -> np.ndarray:
        """Values for each disease's rows, as one run over all the cells."""
        filled = (np.concatenate([own, np.full((1, *own.shape[1:]), blank, own.dtype)]) for own in values)
        return np.concatenate([own[cells.ravel()] for own, cells in zip(filled, self.cells, strict=True)])

    def table(self, columns: Sequence[str]) -> pd.DataFrame:
        """Those of these columns of the risks that some disease has, with a row for each cell."""
        parts = [
            each.risk.filter(columns).reset_index(drop=True).reindex(cells.ravel())
            for each, cells in zip(self.diseases, self.cells, strict=True)
        ]
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def geometry(self) -> "GeoSeries | None":
        """The areas' polygons, each from the first fit that has it. None unless every area has one."""
        found, first = None, ""
        for each in {id(each.content.model.graph): each for each in self.diseases}.values():
            graph = each.content.model.graph
            if graph is None or graph.geometry is None or not has_outlines(each.content.model):
                continue
            shapes = graph.geometry.set_axis(list(map(label, graph.ids)))
            if found is None:
                found, first = shapes, each.name
                continue
            shapes = _on_the_same_map(found, shapes, (first, each.name))
            if len(further := shapes[~shapes.index.isin(found.index)]):
                found = pd.concat([found, further])
        return found.loc[self.ids] if found is not None and set(self.ids) <= set(found.index) else None

    @property
    def neighbours(self) -> list[list[int]]:
        """From the largest graph."""
        found: list[list[int]] = [[] for _ in self.ids]
        graphs = [each.content.model.graph for each in self.diseases]
        if (graph := max((each for each in graphs if each is not None), key=len, default=None)) is not None:
            places, links = pd.Index(self.ids).get_indexer(pd.Index(map(label, graph.ids))), graph.adjacency
            for place, others in zip(
                places, np.split(places[links.indices], links.indptr[1:-1]), strict=True
            ):
                if place >= 0:
                    found[place] = others[others >= 0].tolist()
        return found


def _check_keys(diseases: Sequence[Disease]) -> None:
    def keys(disease: Disease) -> tuple[bool, set[str]]:
        time = disease.content.model.time
        return disease.has_time, {name.casefold() for name in disease.columns if name != time}

    first = diseases[0]
    for each in diseases:
        model = each.content.model
        if model.area in (None, model.across):
            subject = f"The fit of {quoted(each.name)}" if model.across is None else "The fit"
            raise InputError(
                f"{subject} has no column of areas apart from its diseases, so it makes no atlas. Name one with "
                "area= (--area)."
            )
        if keys(each) != keys(first):
            one, other = (listing(["area", *map(quoted, disease.columns)]) for disease in (first, each))
            raise InputError(
                f"The rows of {quoted(first.name)} are by {one}, but those of {quoted(each.name)} are by {other}. "
                "Fit them with the same periods and strata, or put them in different atlases."
            )


def _check_layers(disease: Disease) -> None:
    rows = pd.DataFrame({"id": disease.ids, "key": disease.keys})
    if (twice := rows.duplicated()).any():
        raise InputError(
            f"Area {quoted(rows['id'][twice].iloc[0])} has several rows for {quoted(disease.name)}, and an atlas "
            "shows one. Add them up with sum_over= (--sum-over), or name their periods with time= (--time)."
        )
    rows = rows[list(map(all, disease.keys))]
    if len(rows) < _LEAST_COVERAGE * rows["id"].nunique() * rows["key"].nunique():
        raise InputError(
            f"There is no atlas, because an area's rows of {quoted(disease.name)} differ by "
            f"{listing(map(quoted, disease.columns))}, whose values few areas share. Name the column of periods "
            "with time= (--time)."
        )


def _names_by_id(diseases: Sequence[Disease]) -> dict[str, str]:
    """A name from any fit is better than the id."""
    names: dict[str, str] = {}
    for each in diseases:
        if names and names.keys().isdisjoint(each.ids):
            raise InputError(
                f"The fit of {quoted(each.name)} has none of the areas of {quoted(diseases[0].name)}: their ids "
                f"are like {quoted(each.ids[0])} and {quoted(diseases[0].ids[0])}. Fit them on the same map."
            )
        for area, row in zip(each.ids, each.rows, strict=True):
            if names.get(area, area) == area:
                names[area] = each.content.names[row]
    return names


def _periods(diseases: Sequence[Disease]) -> list[str]:
    """In the order of the calendar, which fits that cover different spans each know in part."""
    spans = [period_names(each.content.model) for each in diseases if each.has_time]
    every = {period for span in spans for period in span}
    return next((span for span in spans if len(span) == len(every)), sorted(every, key=natural))


def _cells(disease: Disease, ids: pd.Index, layers: list[tuple[str, ...]]) -> NDArray[np.intp]:
    cells, areas = np.full((len(layers), len(ids)), -1), ids.get_indexer(pd.Index(disease.ids))
    codes, keys = pd.factorize(pd.Series(disease.keys))
    places = {layer: place for place, layer in enumerate(layers)}
    own = np.array([places.get(key, -1) for key in keys])[codes]
    # A row that lacks a stratum stands for all of them.
    for code, key in enumerate(keys):
        for place, layer in enumerate(() if key in places else layers):
            if all(text in ("", other) for text, other in zip(key, layer, strict=True)):
                cells[place, areas[codes == code]] = np.flatnonzero(codes == code)
    cells[own[own >= 0], areas[own >= 0]] = np.flatnonzero(own >= 0)
    return cells


def _on_the_same_map(known: "GeoSeries", shapes: "GeoSeries", names: tuple[str, str]) -> "GeoSeries":
    """In the coordinates of the known polygons. Ids such as 1 to n can stand for quite other places in another map."""
    import shapely

    if known.crs is not None and shapes.crs is not None:
        shapes = shapes.to_crs(known.crs)
    shapes, common = shapes.set_crs(known.crs, allow_override=True), known.index.intersection(shapes.index)
    inside = shapely.point_on_surface(shapes.loc[common].to_numpy())
    meets = shapely.intersects(shapely.envelope(known.loc[common].to_numpy()), inside)
    if 2 * meets.sum() < len(meets):
        raise InputError(
            f"The fits of {quoted(names[0])} and {quoted(names[1])} are on different maps: area "
            f"{quoted(common[~meets][0])} is not in the same place in both. Fit them on the same map."
        )
    return shapes
