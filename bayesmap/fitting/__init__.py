"""`Model` and `Fit`, which users call, and the run from one to the other."""
