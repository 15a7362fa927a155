"""The detector: what is usual, how quiet periods stray from it, and how rare the latest period would be."""
