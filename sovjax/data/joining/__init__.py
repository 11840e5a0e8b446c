"""Join vendors' files into a panel."""
