"""The market's bootstrap of each date's CDS quotes."""
