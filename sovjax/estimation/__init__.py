"""From a panel to a calibration problem, and from its result to tables."""
