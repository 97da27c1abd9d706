"""The automatic method: kriging with a covariance model that is fitted by likelihood."""
