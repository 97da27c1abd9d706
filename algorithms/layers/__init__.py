"""QGIS and GDAL to arrays and back. Every algorithm reads and writes through here."""
