"""A case's *values*: a number, a list by period, a column of a file, or an uncertain series."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Discriminator, Field, Tag

from windbid.arrays import Floats, Indices
from windbid.series.source import SeriesSource
from windbid.uncertainty.stages import Stage

# Strict, so that `true` is not read as 1.
Number = Annotated[float, Field(strict=True)]
NonNegative = Annotated[float, Field(strict=True, ge=0)]
Positive = Annotated[float, Field(strict=True, gt=0)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Segments = Annotated[int, Field(strict=True, ge=1, le=1000)]


def _form(value: Any) -> str:
    if isinstance(value, str):
        return "<series>"
    if isinstance(value, dict | SeriesSource):
        return "<column>"
    return "<list>" if isinstance(value, list | tuple) or np.ndim(value) else "<number>"


Value = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[list[Number], Tag("<list>")]
    | Annotated[str, Tag("<series>")]
    | Annotated[SeriesSource, Tag("<column>")],
    Discriminator(_form),
]


@dataclass(frozen=True)
class Input:
    """A value that a part reads, and the rules that it must meet."""

    key: str
    value: Value
    needed_by: Stage = Stage.SETTLEMENT
    lower: float = -np.inf
    upper: float = np.inf
    upper_key: str = ""
    unit: str = ""
    """For charts, with `{money}` for the currency. By default a price, or what the key's ending states."""
    is_late: bool = False
    """Published only after delivery, as imbalance prices are, so a backtest never shows it sooner."""
    lasts_hours: float | None = None
    """For a value that is given once for a block of periods, the length of a block."""

    def source(self) -> SeriesSource:
        """Its column of a file, as it is to be read: power in MW, and a block's value until the next."""
        assert isinstance(self.value, SeriesSource)
        source = self.value
        if source.unit is None and (self.unit == "MW" or (not self.unit and self.key.endswith("_mw"))):
            source = source.in_stated_unit()
        if not self.lasts_hours or self.lasts_hours <= 1 or "fill" in source.model_fields_set:
            return source
        return source.model_copy(update={"fill": "hold", "max_gap_hours": min(self.lasts_hours, 24) - 0.01})

    @classmethod
    def known(cls, key: str, value: Value | None, lower: float = -np.inf) -> Iterator["Input"]:
        """A value that must be certain at the gate, if it is given."""
        if value is not None:
            yield cls(key, value, Stage.GATE, lower)


@dataclass(frozen=True, eq=False)
class Paths:
    """A value over the whole tree, stored once for each distinct path."""

    table: Floats
    """Distinct paths × periods."""
    row: Indices
    """Each scenario's row of the table."""
    stage: Stage
    """The first stage that knows it."""

    def at(self, scenarios: Indices) -> Floats:
        """Its values in these scenarios, as scenarios × periods."""
        return self.table[self.row[scenarios]]

    @cached_property
    def highest(self) -> Floats:
        """Each period's highest value in any scenario. It is kept, since every bundle's model asks for it."""
        return np.asarray(self.table.max(axis=0))

    @cached_property
    def largest(self) -> Floats:
        """Each period's largest absolute value in any scenario."""
        return np.asarray(np.maximum(self.highest, -self.table.min(axis=0)))

    def weights(self, probability: Floats) -> Floats:
        """The probability of each row of the table."""
        return np.bincount(self.row, probability, len(self.table)).astype(float)

    def mean(self, probability: Floats) -> Floats:
        """By period, for the scenarios' probabilities."""
        return self.weights(probability) @ self.table

    def scaled(self, factor: float | Floats) -> "Paths":
        """Times a number, or one number for each period."""
        return Paths(self.table * factor, self.row, self.stage)


def combine(function: Callable[[Floats, Floats], Floats], left: Paths, right: Paths) -> Paths:
    """Apply a function to each pair of paths that meet in a scenario."""
    pairs, row = np.unique(left.row * len(right.table) + right.row, return_inverse=True)
    left_rows, right_rows = np.divmod(pairs, len(right.table))
    return Paths(function(left.table[left_rows], right.table[right_rows]), row, max(left.stage, right.stage))
