"""The statistical model: observations, transform, likelihood and the parts of the prior."""
