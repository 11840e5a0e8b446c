"""From vendors' files to a panel."""
