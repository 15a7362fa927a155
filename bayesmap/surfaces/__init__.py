"""Risk surfaces from the addresses of cases and controls."""
