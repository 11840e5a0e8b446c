"""Each paper's published figures beside ours, and the simulated panels, demo and timings."""
