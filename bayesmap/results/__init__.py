"""Functions of a posterior: tables, predictions and diagnostics. `protocol.py` says what a result supplies."""
