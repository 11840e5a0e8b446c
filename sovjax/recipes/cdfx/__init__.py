"""Carr and Wu's two models of a currency and its CDS: filtered through time, or fitted by date."""
