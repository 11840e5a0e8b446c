"""Prices and risks of positions, from a fit or from quotes."""
