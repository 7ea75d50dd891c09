"""Where a trading day stands, and the files that record it."""
