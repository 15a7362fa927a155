"""Example data. Each set keeps its own licence and credit: see CREDITS.md in this folder."""

from pathlib import Path
from typing import TYPE_CHECKING

from bayesmap.errors import InputError, quoted, suggestion

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd

__all__ = [
    "chorley",
    "chorley_incinerator",
    "chorley_window",
    "flu",
    "late_reports",
    "nc_sids",
    "path",
    "planted_cancers",
    "planted_excess",
    "planted_outbreak",
    "scotland",
]

_FOLDER = Path(__file__).with_name("files")


def path(filename: str) -> Path:
    """The place of a shipped file, such as "scotland.csv", "scotland.geojson" or "scotland_breslow_clayton.gal"."""
    names = sorted(file.name for file in _FOLDER.iterdir())
    if filename not in names:
        raise InputError(f"There is no example file {quoted(filename)}. {suggestion(filename, names)}")
    return _FOLDER / filename


def scotland() -> "gpd.GeoDataFrame":
    """Male lip cancer in the 56 districts of Scotland, 1975-80 (Clayton and Kaldor 1987).

    The columns are `id`, `name`, `observed`, `expected`, `aff` (percent of workers in agriculture, fishing and
    forestry), `person_years`, `latitude`, `longitude`, `easting_km`, `northing_km` (EPSG:27700) and `geometry`.
    """
    return _with_polygons("scotland", "id")


def nc_sids() -> "gpd.GeoDataFrame":
    """Sudden infant deaths in the 100 counties of North Carolina (Cressie and Read 1985).

    The columns are `fips`, `name`; `births`, `nonwhite_births` and `sids`, each with `_1974` (1974-78) and `_1979`
    (1979-84); `easting_km`, `northing_km` (EPSG:32119) and `geometry`.
    """
    return _with_polygons("nc_sids", "fips")


def flu() -> "gpd.GeoDataFrame":
    """Influenza in 140 districts of southern Germany, 2006-W44 to 2007-W17 (Paul and Held 2011).

    It has a row per district and week: `id`, `week`, `cases`, `population`, `name` and `geometry`.
    """
    return _with_polygons("flu", "id")


def planted_outbreak() -> "gpd.GeoDataFrame":
    """Simulated weekly counts of three invented diseases in the 44 districts of Baden-Württemberg, 2020 to 2024.

    The columns are `disease`, `id`, `week`, `cases`, `population`, `name` and `geometry`. In the last two weeks,
    an outbreak of "enteric" is planted in Esslingen, Stuttgart, Ludwigsburg and the district of Heilbronn.
    "respiratory" is then in its ordinary winter wave, and "rare" is quiet. Only the map and the people are real.
    """
    from bayesmap.datasets.simulated import weekly_counts

    areas = _baden_wuerttemberg()
    counts = weekly_counts(areas)
    return areas.merge(counts, on="id", how="right")[[*counts, "population", "name", "geometry"]]


def late_reports() -> "gpd.GeoDataFrame":
    """A simulated list of cases in the 44 districts of Baden-Württemberg, as it stood on 18 February 2024.

    The columns are `id`, `onset`, `reported`, `name` and `geometry`. A report takes about a week. In the last
    three weeks an outbreak grows in the four districts of `planted_outbreak`. Only the map is real.
    """
    from bayesmap.datasets.simulated import case_list

    areas = _baden_wuerttemberg()
    cases = case_list(areas)
    return areas.merge(cases, on="id", how="right")[[*cases, "name", "geometry"]]


def _baden_wuerttemberg() -> "gpd.GeoDataFrame":
    areas = flu().drop_duplicates("id").drop(columns=["week", "cases"])
    return areas[areas["id"].str.startswith("08")]


def planted_excess() -> "gpd.GeoDataFrame":
    """Simulated deaths by age in the 100 counties of North Carolina, 2013 to 2020. Only the map is real.

    The columns are `fips`, `year`, `age` in seven bands, `deaths`, `population`, `region`, `poverty` (percent),
    `name` and `geometry`. In 2020 the deaths are raised by 20% in the region "East" and by 8% in "Centre".
    """
    from bayesmap.datasets.simulated import deaths_by_age

    areas = nc_sids()
    counts = deaths_by_age(areas)
    return areas[["fips", "name", "geometry"]].merge(counts, on="fips", how="right")[
        [*counts, "name", "geometry"]
    ]


def planted_cancers() -> "gpd.GeoDataFrame":
    """Simulated cases of six cancers in 140 districts of southern Germany. Only the map and the people are real.

    The columns are `site`, `id`, `cases`, `true_risk`, `population`, `name` and `geometry`. One invented cause
    raises lung, bladder, larynx and oral cancer, and another raises melanoma and thyroid cancer.
    """
    from bayesmap.datasets.simulated import cancers_by_site

    areas = flu().drop_duplicates("id").drop(columns=["week", "cases"])
    centres = areas.geometry.to_crs(25832).centroid
    counts = cancers_by_site(areas, centres.x.to_numpy() / 1000, centres.y.to_numpy() / 1000)
    return areas.merge(counts, on="id", how="right")[[*counts, "population", "name", "geometry"]]


def chorley() -> "pd.DataFrame":
    """Homes of people with cancer of the larynx or lung in Chorley and South Ribble (Diggle 1990).

    The columns are `x` and `y` in km, and `case`: 1 for the 58 larynx cancers, 0 for the 978 lung cancers.
    """
    return _table("chorley")


def chorley_window() -> "pd.DataFrame":
    """The boundary of the Chorley study region: `x` and `y` in km, as an unclosed anticlockwise ring."""
    return _table("chorley_window")


def chorley_incinerator() -> "pd.DataFrame":
    """The disused incinerator of the Chorley study: one row of `x` and `y` in km."""
    return _table("chorley_incinerator")


def _table(name: str) -> "pd.DataFrame":
    import pandas as pd

    return pd.read_csv(path(f"{name}.csv"), dtype={"id": str, "fips": str})


def _with_polygons(name: str, key: str) -> "gpd.GeoDataFrame":
    import geopandas as gpd

    table = _table(name)
    areas = gpd.read_file(path(f"{name}.geojson")).astype({key: str})
    extra = [column for column in areas if column not in table]
    return gpd.GeoDataFrame(table.merge(areas[[key, *extra]], on=key, how="left"), crs=areas.crs)
