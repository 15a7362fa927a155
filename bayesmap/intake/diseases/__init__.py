"""Tables of several diseases: a column for each, and the rows of a model with ``across=``."""
