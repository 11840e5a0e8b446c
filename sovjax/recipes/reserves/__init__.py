"""The fit of Varga's reserves model."""
