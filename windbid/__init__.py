"""Day-ahead bids for wind producers and virtual power plants."""
