"""Dates, time zones and periods: those of a file's rows, and those of the delivery day."""
