"""The files that the manual's commands name: its invented downloads, and others made from the example data."""

import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import bayesmap as bm


def write_all(folder):
    shutil.copytree(Path(__file__).parents[1] / "docs" / "downloads", folder, dirs_exist_ok=True)
    scotland = bm.datasets.scotland()
    table = pd.DataFrame(scotland.drop(columns="geometry"))
    half = np.where(table["northing_km"] > 680, "north", "south")
    table.assign(cases=table["observed"], population=table["person_years"], province=half).to_csv(
        folder / "cases.csv", index=False
    )
    for name in ("areas.gpkg", "areas.geojson", "counties.gpkg"):
        scotland[["id", "name", "geometry"]].to_file(folder / name)

    strata = pd.DataFrame({"age": ["young", "old"] * 2, "sex": [*"ffmm"], "factor": [0.4, 1.2, 0.6, 1.8]})
    by_age = table.merge(strata, how="cross")
    cases = np.random.default_rng(0).poisson((by_age["observed"] + 5) * by_age["factor"])
    by_age.assign(
        cases=np.where((cases > 0) & (cases < 5), "*", cases.astype(str)),
        population=by_age["person_years"],
        smoking=by_age["aff"],
    )[["id", "age", "sex", "cases", "population", "smoking"]].to_csv(folder / "by_age.csv", index=False)

    sites = pd.DataFrame({"site": ["lip", "lung", "oral"], "size": [1, 8, 2], "power": [1, -0.3, 0.5]})
    cancers = table.merge(sites, how="cross").eval("expected = expected * size")
    risks = ((cancers["observed"] + 3) / (cancers["expected"] / cancers["size"] + 3)) ** cancers["power"]
    cancers["cases"] = np.random.default_rng(0).poisson(cancers["expected"] * risks)
    cancers[["id", "site", "cases", "expected"]].to_csv(folder / "cancers.csv", index=False)

    deaths = bm.datasets.planted_excess().query("year == 2019")
    deaths.drop(columns="geometry").to_csv(folder / "deaths.csv", index=False)
    bm.datasets.nc_sids()[["fips", "name", "geometry"]].to_file(folder / "deaths.gpkg")

    shutil.copy(bm.datasets.path("flu.csv"), folder)
    for name in ("flu.geojson", "districts.geojson"):
        shutil.copy(bm.datasets.path("flu.geojson"), folder / name)

    bm.datasets.late_reports()[["id", "onset", "reported"]].to_csv(folder / "late.csv", index=False)

    people = bm.datasets.chorley().eval("easting = 1000 * x").eval("northing = 1000 * y")
    people[["case", "easting", "northing"]].to_csv(folder / "people.csv", index=False)
    window = shapely.Polygon(1000 * bm.datasets.chorley_window().to_numpy())
    gpd.GeoDataFrame(geometry=[window], crs=27700).to_file(folder / "region.gpkg")
