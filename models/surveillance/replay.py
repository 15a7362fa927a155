"""Replay weeks of the influenza season, each with only the data that were known by then.

python models/surveillance/replay.py [WEEK ...] [--out DIR]
"""

import argparse
from pathlib import Path

import bayesmap as bm

OPTIONS = {"cases": "cases", "population": "population", "baseline": "2006-W44:2007-W03", "window": 6}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("weeks", nargs="*", default=["2007-W06", "2007-W09", "2007-W12"])
    parser.add_argument("--out", type=Path, help="a folder for each week's report")
    arguments, flu = parser.parse_args(), bm.datasets.flu()
    print("week      cases  above baseline  above the map  new clusters  fit")
    for week in arguments.weeks:
        result = bm.surveil(flu, **OPTIONS, as_of=week, seed=1, progress=False)
        cases, new = flu["cases"][flu["week"] == week].sum(), (result.clusters("map")["state"] == "new").sum()
        print(
            f"{week}  {cases:5}  {len(result.latest()):14}  {len(result.latest('map')):13}  {new:12}  "
            f"{result.fit.diagnose().status}"
        )
        if arguments.out:
            result.report(arguments.out / f"{week}.html")


if __name__ == "__main__":
    main()
