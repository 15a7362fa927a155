"""Small inputs for the command."""

import bayesmap as bm

ABC = "id,y,e\nc,30,10\na,2,10\nb,11,10\n"
ROW = {"a": "b", "b": "a c", "c": "b"}
SCOTLAND = {
    "formula": "observed ~ aff + bym2(id)",
    "expected": "expected",
    "map": bm.datasets.path("scotland.geojson"),
}


def gal(neighbours):
    lines = [f"{area} {len(others.split())}\n{others}\n" for area, others in neighbours.items()]
    return "".join([f"0 {len(neighbours)} areas id\n", *lines])
