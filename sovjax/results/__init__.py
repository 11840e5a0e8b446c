"""`Fit` and `Posterior` as users see them, the calls that make them, and their saved formats."""
