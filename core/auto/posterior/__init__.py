"""Estimates, errors, chances, zone means and draws, all from one distribution."""
