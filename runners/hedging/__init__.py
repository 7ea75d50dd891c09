"""Progressive hedging in mpi-sppy's own loop, with audited bids and a proven bound."""
