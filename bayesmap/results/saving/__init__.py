"""The netCDF file of a saved result."""
