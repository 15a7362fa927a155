"""Several diseases on a page: their section of the report, and the atlas."""
