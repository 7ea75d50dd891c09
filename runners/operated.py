"""What bids earn when the plant is run period by period. The record needs no solver."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Operated:
    """The mean profit of days that were each run without seeing their later weather."""

    profit: float
    error: float
    """The half-width of its 95% interval; 0 if every scenario was run."""
    days: int
    is_fresh: bool
    """Whether the days were drawn anew, or are the case's own scenarios."""
    unmet: int = 0
    """Days on which the bids could not be met at all. They are not in the mean."""
