"""Ways to solve and operate a case."""
