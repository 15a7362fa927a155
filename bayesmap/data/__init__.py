"""Ids, numbers, counts and expected counts, as they stand in users' tables."""
