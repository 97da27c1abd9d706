"""The error variance of linear interpolation on lines, TINs and grids; kriging."""
