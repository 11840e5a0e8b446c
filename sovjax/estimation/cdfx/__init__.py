"""Estimation of the Carr & Wu model."""
