"""Figures computed by other software. Each file names the package, version and call."""

import json
from pathlib import Path


def reference(name):
    return json.loads(Path(__file__).with_name(f"{name}.json").read_text())
