"""Replay weeks of simulated counts, each with only the data up to it. An outbreak is planted from 2024-W06 on.

python models/surveillance/replay.py [FROM:TO] [--out DIR]
"""

import argparse
from pathlib import Path

import bayesmap as bm


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("weeks", nargs="?", default="2023-W34:2024-W07")
    parser.add_argument("--out", type=Path, help="a folder for the page and the tables")
    arguments, data = parser.parse_args(), bm.datasets.planted_outbreak().query("disease == 'enteric'")
    replay = bm.surveil(data, cases="cases", replay=arguments.weeks)
    print(
        replay.periods()[["period", "observed", "usual_lower", "usual_upper", "n_areas"]].to_string(
            index=False
        )
    )
    print(replay)
    if arguments.out:
        replay.write(arguments.out)


if __name__ == "__main__":
    main()
