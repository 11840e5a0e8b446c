"""From a panel to a fit."""
