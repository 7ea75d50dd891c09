"""A factor: series that move together, with their possible outcomes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from windbid.arrays import Floats, Indices
from windbid.uncertainty.stages import KNOWN_FROM, Stage

# Parts written for the first release import `Stage` from here.
__all__ = ["Factor", "Limit", "Stage"]


@dataclass(frozen=True)
class Limit:
    """What is physically possible for a series, and the case key that says so."""

    lower: float
    upper: float
    key: str

    @property
    def is_output(self) -> bool:
        """Whether the series is a plant's output: at least zero, and at most a key in MW."""
        return self.lower == 0 and self.key.endswith("_mw")


@dataclass(frozen=True, eq=False)
class Factor:
    """One `[uncertainty.NAME]` table's outcomes, as they enter the scenario tree."""

    name: str
    revealed: str
    """A key of KNOWN_FROM."""
    labels: tuple[str, ...]
    """One for each outcome; unique under each parent."""
    probability: Floats
    """Above zero; sums to 1 under each parent."""
    series: Mapping[str, Floats]
    """Final values, as outcomes × periods."""
    given: str | None = None
    parent: Indices | None = None
    """Each outcome's position in the `given` factor."""
    generated: bool = False
    """Made from history, not read from a scenario file."""
    relative_to: Mapping[str, str] = field(default_factory=dict)
    """Series that were modelled as a difference from another one, which `series` already includes."""
    reduction: Mapping[str, float] = field(default_factory=dict)
    """What reduction cost: `samples`, `kept`, `distance` and `relative_distance`."""
    unreduced: Mapping[str, Floats] = field(default_factory=dict)
    """Its series before reduction, for a factor that an auction or delivery reveals."""
    unreduced_probability: Floats | None = None

    @property
    def stage(self) -> Stage:
        """The first stage whose decisions know its outcome."""
        return KNOWN_FROM[self.revealed]

    def __len__(self) -> int:
        return len(self.labels)
