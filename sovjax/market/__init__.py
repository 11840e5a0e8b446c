"""Market conventions: curves, Black, currency option quotes and CDS."""
