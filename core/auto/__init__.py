"""The automatic method: a bilinear surface on a fine lattice, smoothed as the likelihood says."""
