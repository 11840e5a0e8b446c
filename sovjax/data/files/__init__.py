"""From the files that people save to a table of cells. Nothing here loads JAX."""
