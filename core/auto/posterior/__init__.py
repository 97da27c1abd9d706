"""Estimates, errors, probabilities, zone means and draws, all from one distribution."""
