"""Reading a table or a map from a file. `reading.py` chooses the reader."""
