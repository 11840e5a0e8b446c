"""What the fits of the two exchange-rate barrier models share."""
