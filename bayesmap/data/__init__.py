"""Reading tables and maps; ids, counts and expected counts."""
