"""Where a portfolio trades: one file each, with its keys, equations and audit."""
