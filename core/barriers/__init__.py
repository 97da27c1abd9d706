"""Shores and faults: their geometry, and the lattice that they cut."""
