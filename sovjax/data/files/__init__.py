"""Turn the files that people save into tables of cells. Nothing here loads JAX."""
