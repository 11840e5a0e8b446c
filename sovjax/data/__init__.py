"""Turn files and DataFrames into a checked panel."""
