"""Late reports: the reporting triangle, its model, and the share of cases that has usually arrived."""
