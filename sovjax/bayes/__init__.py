"""Posteriors for any model, with numpyro."""
