"""The sparse solver: a penalised bilinear spline with an equation for each node."""
