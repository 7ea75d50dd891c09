"""The tables `[meter]` and `[desk]`, which only `run` reads. They change no bid."""

from typing import Annotated, Any, Literal

from pydantic import Field

from windbid.schema import Strict

_Text = Annotated[str, Field(min_length=1)]

IDLE_PLANT: dict[str, Any] = {
    "day_ahead": {"price": 1.0},
    "wind": [{"name": "none", "capacity_mw": 1.0, "output": 0.0}],
}
"""The least that makes a case of a calendar, for work that needs no plant."""


class Meter(Strict):
    """The plant's readings, in the layout that `settle` takes."""

    file: _Text
    timezone: str | None = None
    decimal: Literal[".", ","] | None = None
    late_minutes: float = Field(default=120, gt=0)
    """The meter counts as dead once its newest reading is this old."""


class Desk(Strict):
    """How the plant is run unattended."""

    alert: Annotated[list[str], Field(min_length=1)] | None = None
    """A command, as a list of words, that gets each alert on its standard input."""
    lead_minutes: float = Field(default=30, ge=1, le=720)
    """Bids are made from this long before a gate."""
    time_limit_seconds: float = Field(default=300, gt=0)
    """For each solve. It is shortened as the gate draws near."""
    trades: _Text | None = None
    """A file of the trades that were really made. They overrule those that are inferred from prices."""
    format: Literal["nordpool-json", "matrix-csv", "matrix-xlsx"] = "nordpool-json"
    area: _Text | None = None
    portfolio: _Text | None = None
    products: dict[str, _Text] = Field(default_factory=dict)
    """The exchange's name for each auction, where it does not follow from the area."""
