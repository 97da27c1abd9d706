"""The solver for up to a few thousand stations, with an equation for each."""
