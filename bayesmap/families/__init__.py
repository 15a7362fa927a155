"""The distributions of the counts. `protocol.py` says what a family supplies."""
