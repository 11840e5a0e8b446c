"""`make gpu`: check a GPU against its machine's CPU, and time both, on simulated quotes."""
