"""Predictions from the past alone, beside simple rules."""
