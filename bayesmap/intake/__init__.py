"""From a table as it was downloaded, and its map, to the rows that a model sees. `steps.py` has the order."""
