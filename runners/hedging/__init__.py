"""Progressive hedging on mpi-sppy, with audited bids and a proven bound."""
