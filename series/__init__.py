"""Users' time-series files and the delivery calendar."""
