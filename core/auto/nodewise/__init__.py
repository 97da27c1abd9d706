"""The solver for large networks and for barriers, with an equation for each node."""
