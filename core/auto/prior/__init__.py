"""What is expected before measuring: covariates, barriers, a known edge and exactness."""
