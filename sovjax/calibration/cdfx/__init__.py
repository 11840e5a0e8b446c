"""Carr & Wu's two models: filtered through time, or calibrated to one day."""
