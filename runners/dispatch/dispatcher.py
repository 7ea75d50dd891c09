"""What the simulator asks of a way of dispatching."""

from collections.abc import Mapping
from typing import Protocol

from windbid.arrays import Floats
from windbid.models.day.state import State

Setpoints = Mapping[str, tuple[float, float]]
"""For some assets' labels, the least and the most MW that each is told to inject, besides activated reserve.

They are followed as closely as the physical limits allow.
"""


class Dispatcher(Protocol):
    """Decides one period after another, from the end of an auction to the next one or the day's end."""

    def decide(self, state: State, setpoints: Setpoints) -> dict[str, Floats] | None:
        """The decisions up to and with the state's next period; None if this way cannot keep the limits."""

    def plan(self, state: State) -> dict[str, Floats]:
        """The whole day's decisions: those that stand, and what is expected of the periods to come."""

    def energy_values(self, state: State) -> dict[str, Floats]:
        """For each store's label, what one more MWh is worth as each period begins, along that plan."""
