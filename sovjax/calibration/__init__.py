"""Each model's parameters and likelihood, and `calibrate`. JAX alone."""
