"""Arrays to files and layers: destinations, staging, rasters, tables and styles."""
