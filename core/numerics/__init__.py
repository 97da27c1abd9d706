"""What the methods stand on: lattices, factorisations, their checks, and a forest."""
