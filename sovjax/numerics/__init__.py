"""Numerical methods that know nothing of finance."""
