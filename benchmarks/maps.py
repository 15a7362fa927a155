"""The data sets of the speed benchmark, written as plain files that either side can read."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import bayesmap as bm

REAL = ("scotland", "new_york", "spain", "new_york_sparse")


def real_map(name: str, validation: Path) -> tuple[pd.DataFrame, bm.Graph]:
    """Columns id, cases and expected, without the islands, which `pm.ICAR` cannot take."""
    if name == "scotland":
        data = bm.datasets.scotland().rename(columns={"observed": "cases"})
        graph = bm.Graph.from_polygons(data, id="id")
    elif name == "spain":
        data = bm.read(validation / "spain.csv").rename(columns={"obs": "cases", "exp": "expected"})
        graph = bm.Graph.read(validation / "spain.gal")
    else:
        data, graph = bm.read(validation / "nyc.csv"), bm.Graph.read(validation / "nyc.gal")
        kept = 0.05 if name == "new_york_sparse" else 1.0
        data["cases"] = np.random.default_rng(0).binomial(data["events"], kept)
        data["expected"] = data["exposure"] * data["cases"].sum() / data["exposure"].sum()
    data = data[~data["id"].astype(str).isin(graph.islands)]
    graph = graph.subgraph(list(data["id"].astype(str)))
    return pd.DataFrame(data[["id", "cases", "expected"]]), graph


def lattice_log_risks(n_areas: int, rng: np.random.Generator) -> np.ndarray:
    east, north = np.divmod(np.arange(n_areas), round(n_areas**0.5))
    return 0.3 * np.sin(east / 5) * np.cos(north / 7) + rng.normal(0, 0.15, n_areas)


def lattice(n_areas: int) -> tuple[pd.DataFrame, bm.Graph]:
    """A square of rook neighbours, with ten expected cases each, a smooth pattern and some noise."""
    side, rng = round(n_areas**0.5), np.random.default_rng(0)
    path = sparse.diags_array([np.ones(side - 1)] * 2, offsets=[-1, 1])
    log_risk = lattice_log_risks(side * side, rng)
    data = pd.DataFrame(
        {"id": np.arange(side * side), "cases": rng.poisson(10 * np.exp(log_risk)), "expected": 10.0}
    )
    return data, bm.Graph(data["id"], sparse.kronsum(path, path))


def areas(name: str, validation: Path) -> tuple[pd.DataFrame, bm.Graph]:
    if name == "flu":
        data = bm.datasets.flu()
        graph = bm.Graph.from_polygons(data, id="id")
        data["expected"] = data["population"] * data["cases"].sum() / data["population"].sum()
        data = data[["id", "week", "cases", "expected"]]
    elif name == "new_york_smooth":
        data, graph = real_map("new_york", validation)
        centres = bm.read(validation / "nyc.gpkg").set_index("id").to_crs(32618).centroid[data["id"]]
        data = data.assign(x=centres.x.to_numpy(), y=centres.y.to_numpy())
    else:
        data, graph = (
            real_map(name, validation) if name in REAL else lattice(int(name.removeprefix("lattice_")))
        )
    return data, graph


def write(name: str, validation: Path, folder: Path) -> None:
    """Write data.csv, edges.csv and facts.json."""
    data, graph = areas(name, validation)
    ids, links = np.array(graph.ids), sparse.triu(graph.adjacency, format="coo")
    data.to_csv(folder / "data.csv", index=False)
    pd.DataFrame({"from": ids[links.row], "to": ids[links.col]}).to_csv(folder / "edges.csv", index=False)
    (folder / "facts.json").write_text(json.dumps({"scaling": float(graph.scaling_factors[0])}))
