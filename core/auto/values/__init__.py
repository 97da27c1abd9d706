"""What was measured, and its link to the latent field: limits, censoring and gross errors."""
