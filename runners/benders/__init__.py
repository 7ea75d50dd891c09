"""Benders's method with a trust region: the extensive form, solved in pieces across ranks."""
