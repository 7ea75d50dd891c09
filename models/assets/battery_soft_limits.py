"""The limits of a battery that may be missed once something is sold."""

from dataclasses import replace

from windbid.models.soft_limits import SoftLimit

FINAL = SoftLimit("final_mwh", "MWh", weight=3.0)
CYCLES = SoftLimit("max_cycles", "MWh", weight=3.0)
# These give way only where an idle battery would break them, and then last of all.
LOWEST = SoftLimit("min_mwh", "MWh", weight=500.0)
HIGHEST = SoftLimit("max_mwh", "MWh", weight=500.0)
RAMP = SoftLimit("ramp_mw_per_hour", weight=200.0)


def of_schedule(prefix: str, limit: SoftLimit) -> SoftLimit:
    """The limit on the schedule with that prefix. What the day-ahead plan misses is never delivered."""
    return replace(limit, is_reported=False) if prefix else limit
