"""From files and DataFrames to a checked panel, and the published tables."""
