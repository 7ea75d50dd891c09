"""What the markets share that are traded during the day, shortly before each period."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

from pydantic import Field

from windbid.errors import Fault
from windbid.models.answers import Plot
from windbid.models.markets.costs import EnergyMarket
from windbid.models.part import Asset, Columns, Turn, periods_in
from windbid.models.values import Value
from windbid.series.source import SeriesSource
from windbid.series.times.calendar import Calendar

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.formulation.model import Formulation
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem


class ShortTermMarket(EnergyMarket):
    """The dispatch trades in it, and its trades join the day's others. No auction's bids count on it."""

    TURN: ClassVar[int] = Turn.INTRADAY + 1

    lead_minutes: Annotated[int, Field(strict=True, ge=0, le=1440)] = 60
    assets: Annotated[list[str], Field(min_length=1)] | None = None

    def outcomes(self) -> dict[str, Value]:
        """By key, the values that come out only after its trades are decided. They may have gaps."""
        raise NotImplementedError

    def can_trade(self, asset: Asset) -> bool:
        """Whether an asset is of a kind that takes part."""
        return (
            asset.KIND == "battery"
            and asset.links_periods
            and getattr(asset, "ramp_mw_per_hour", None) is None
        )

    def traders(self, case: Case) -> list[Asset]:
        """The assets that take part."""
        able = [asset for asset in case.assets() if self.can_trade(asset)]
        return [x for x in able if self.assets is None or x.name in self.assets or x.label in self.assets]

    def lead_periods(self, calendar: Calendar) -> int:
        """How many periods lie between a decision and the period that it is for."""
        return periods_in(self.lead_minutes / 60, calendar)

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        if self.impact:
            yield self.fault("impact", "is not modelled in this market; limit the volume, or raise `fee`")
        in_files = any(spec.file is not None for spec in case.uncertainty.values())
        named = {name for spec in case.uncertainty.values() for name in spec.series}
        for key, value in self.outcomes().items():
            if isinstance(value, list) and len(value) != calendar.periods:
                yield self.fault(key, f"has {len(value)} numbers, but the day has {calendar.periods} periods")
            elif isinstance(value, SeriesSource) and calendar.day is None:
                yield self.fault(key, "a column of a file needs delivery.day")
            elif isinstance(value, str) and case.is_whole and not in_files and value not in named:
                advice = 'give its history, as in { file = "prices.csv", column = "…" }'
                yield self.fault(key, f"no [uncertainty] factor has a series `{value}`; {advice}")
        if case.is_whole:
            traders = {name for asset in self.traders(case) for name in (asset.name, asset.label)}
            for name in (name for name in self.assets or () if name not in traders):
                yield self.fault("assets", f"the case has no asset `{name}` that can take part: {self._who}")

    def warnings(self, problem: Problem) -> Iterator[str]:
        if not self.traders(problem.case):
            yield f"nothing is traded in {self.label}: {self._who}"

    @property
    def _who(self) -> str:
        return "only batteries that are dispatched in real time, and have no ramp, can"

    def among(self, assets: Sequence[Asset]) -> Self | None:
        own = [
            x.label for x in assets if self.assets is None or x.name in self.assets or x.label in self.assets
        ]
        if not any(self.can_trade(asset) for asset in assets if asset.label in own):
            return None
        return self.model_copy(update={"assets": self.assets and own})

    def formulate(self, m: Formulation) -> None:
        """Its trades are among those that are made already."""

    def settle(self, ledger: Ledger) -> None:
        if self.label in ledger.traded:
            ledger.record("sold_mw", ledger.traded[self.label])

    def plots(self, problem: Problem, columns: Columns) -> Iterator[Plot]:
        if "sold_mw" in columns:
            yield Plot(f"Sold as {self.title()}", "MW", columns["sold_mw"])
