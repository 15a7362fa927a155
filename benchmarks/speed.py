"""The block sampler, our NUTS and the Laplace fit beside a hand-written PyMC model, each in a fresh process.

    python benchmarks/speed.py --data DIR [--maps NAME ...] [--methods NAME ...]

DIR holds nyc.csv, nyc.gal, nyc.gpkg, spain.csv and spain.gal. Keep the machine otherwise idle.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import maps

MAPS = (*maps.REAL, "flu", "new_york_smooth", "lattice_1000", "lattice_10000", "lattice_100000")
METHODS = ("baseline", "block", "nuts", "laplace")
#: The parts of the flu baseline that are centred. The best of these forms is the peer.
FLU_FORMS = ("none", "walk", "walk+cells", "walk+area+cells")
#: Draws per chain after which NUTS is reported as not converged. Elsewhere it gets one run of 1,000.
MOST_DRAWS = {"scotland": 16_000, "new_york": 8_000}


def measure(method: str, folder: Path, most_draws: int) -> dict:
    command = [
        sys.executable,
        Path(__file__).with_name("one_run.py"),
        method,
        folder,
        str(time.time()),
        str(most_draws),
    ]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1])


def show(name: str, method: str, figures: dict, peer: dict | None) -> None:
    rate = ratio = "–"
    if "ess" in figures:
        rate = f"{figures['ess']:,.0f} / {figures['cpu']:.2f} = {figures['ess'] / figures['cpu']:,.1f}"
        ratio = f"{figures['ess'] / figures['cpu'] / (peer['ess'] / peer['cpu']):,.1f}" if peer else "–"
    cold = f"{'' if figures['converged'] or method == 'laplace' else 'over '}{figures['cold']:.1f}"
    share = (
        f"{'' if peer['converged'] else 'under '}{figures['cold'] / peer['cold']:.2f}"
        if peer and "over" not in cold
        else "–"
    )
    print(
        f"| {name} | {method} | {rate} | {ratio} | {cold} | {share} | {figures['memory']:.2f} |", flush=True
    )


def compare(name: str, methods: list[str], folder: Path) -> None:
    peer, most = None, MOST_DRAWS.get(name, 1000)
    if name in ("lattice_10000", "lattice_100000"):  # The baseline's dense matrix would not fit.
        methods = [method for method in methods if method in ("block", "laplace")]
    peer_method = "nuts" if name == "new_york_smooth" else "baseline"  # Smooth-CAR has no hand-written form.
    if peer_method == "nuts":
        methods = [method for method in ("nuts", "block", "laplace") if method in methods]
    for method in methods:
        for form in FLU_FORMS if (name, method) == ("flu", "baseline") else [method]:
            if name == "scotland":  # Fills every cache of compiled code.
                measure(form, folder, 1000)
            figures = measure(form, folder, most)
            show(
                name,
                method if form == method else f"{method}, centred: {form}",
                figures,
                None if method == peer_method else peer,
            )
            if method == peer_method and (
                peer is None or figures["ess"] / figures["cpu"] > peer["ess"] / peer["cpu"]
            ):
                peer = figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--maps", nargs="+", choices=MAPS, default=MAPS)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    options = parser.parse_args()
    print(
        "| Map | Method | ESS / CPU s | Times the baseline | Cold start, s | Share of the baseline | Peak GB |"
    )
    print("|---|---|---|---|---|---|---|")
    for name in options.maps:
        with tempfile.TemporaryDirectory() as folder:
            maps.write(name, options.data, Path(folder))
            compare(name, options.methods, Path(folder))


if __name__ == "__main__":
    main()
