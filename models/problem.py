"""A case with its calendar and scenario tree: everything that a model or an audit reads."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from windbid.arrays import Floats
from windbid.models.answers import BreakEven
from windbid.models.day.state import State, Step
from windbid.models.markets.trades import held_mw
from windbid.models.values import Paths, Value
from windbid.series.source import SeriesSource
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.stages import Stage
from windbid.uncertainty.tree import Tree

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.markets.bidding import Bidding
    from windbid.models.markets.reserve.product import ReserveProduct
    from windbid.models.part import Part

Fact = TypeVar("Fact")

_PENALTY_OVER_PRICE = 20.0
_PRICE_KEYS = ("price", "final_value", "fee", "premium", "strike")


@dataclass(frozen=True, eq=False)
class Problem:
    """What is solved: a case, its day, its scenarios and where the day stands. `prepare` makes one."""

    case: "Case"
    calendar: Calendar
    tree: Tree
    columns: tuple[tuple[SeriesSource, Floats], ...] = ()
    """The delivery day's values of each column that the case names."""
    notes: tuple[str, ...] = ()
    """Warnings for the user."""
    state: State = field(default_factory=State)
    lines_limit_bids: bool = True
    """False only to open a result of the first release, whose offers and reserve ignored the network."""
    fees_raise_break_even: bool = True
    """False only to open a result of release 1.0, whose curves sold from a price that ignored fees."""
    is_strict: bool = False
    """True keeps the soft limits hard, even after something is sold."""
    penalty_offset: float | None = None
    """Set only while searching for bids that miss least. The objective is then money − penalty + this."""
    negative_periods_before: int = 0
    """How many periods of negative day-ahead prices lead up to the first, in a day that has begun."""
    _facts: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def gate_closed(self) -> bool:
        """Whether the state's auction has cleared, so that only later decisions are open."""
        return self.state.step > Step.BIDDING

    @cached_property
    def may_miss_limits(self) -> bool:
        """Whether something is sold or awarded, so that a soft limit is no reason to refuse."""
        state = self.state
        # Levels that an earlier day left are as much a fact as a sale is.
        is_under_way = (
            self.gate_closed or self.market is not self.case.day_ahead or bool(state.trades or state.levels)
        )
        return not self.is_strict and (is_under_way or any(x.is_sold(self) for x in self.case.parts()))

    @property
    def penalises_misses(self) -> bool:
        """Whether the model has variables for misses. A solve for bids first tries without them."""
        return self.may_miss_limits and (self.gate_closed or self.penalty_offset is not None)

    @cached_property
    def miss_price(self) -> float:
        """The penalty on each missed MWh of weight 1: more than any trade could gain from it."""
        inputs = self.case.inputs(*(() if self.gate_closed else (self.state.auction,)))
        prices = [self.paths(item.value).table for _, item in inputs if item.key.endswith(_PRICE_KEYS)]
        highest = max(self.typical_price, *(np.abs(np.nan_to_num(table)).max() for table in prices))
        # A bid gains in every scenario, and may miss a limit only in the least likely.
        rarity = (
            1.0 if self.gate_closed else 0.05 / max(self.tree.node_probability(Stage.DELIVERY).min(), 1e-3)
        )
        return float(_PENALTY_OVER_PRICE * highest * max(rarity, 1.0) * (1 + self.case.risk.weight))

    @property
    def market(self) -> "Bidding":
        """The energy auction that is bid for, or that a reserve auction plans on."""
        return self.case.market(self.state.auction)

    @property
    def reserve_auction(self) -> list["ReserveProduct"]:
        """The reserve product that is bid for, and any others that close with it; or else nothing."""
        if self.gate_closed or (own := self.case.reserve_auction(self.state.auction)) is None:
            return []
        together = [x for x in self.case.reserve_auctions() if x.closing == own.closing and x is not own]
        return [
            own,
            *(x for x in together if x.awarded_mw is None and f"{x.label}.offer_mw" not in self.state.taken),
        ]

    def parts(self) -> list["Part"]:
        """The case's parts that apply where the day stands, in their turns."""
        return [part for part in self.case.parts() if part.applies_to(self)]

    def settings_for_files(self) -> dict[str, Any]:
        """The keys that keep this model as it is, once its generated scenarios are read from files."""
        return {f"{x.label}.bursts": True for x in self.case.reserve_product if x.has_bursts(self)}

    def at(self, **changes: Any) -> "Problem":
        """The same day, with these fields of its state changed."""
        return replace(self, state=replace(self.state, **changes))

    @property
    def first_plan(self) -> "Problem":
        """The problem on which the day's first bids were made, whose facts last all day."""
        return self.state.planned[0] if self.state.planned else self

    def paths(self, value: Value | Paths) -> Paths:
        """A number, list, column or series over the whole tree, with each distinct path stored once."""
        if isinstance(value, Paths):
            return value
        if isinstance(value, str):
            factor = self.tree.factor_of[value]
            outcome = self.tree.outcome[factor.name]
            return self.once(f"series {value}", lambda: Paths(factor.series[value], outcome, factor.stage))
        if isinstance(value, float):
            return self.as_paths(np.full(self.calendar.periods, value))
        return self.as_paths(self.over_whole_day(value)[self.calendar.skipped :])

    def as_paths(self, by_period: Floats) -> Paths:
        """One certain number for each of the problem's periods, as the same path in every scenario."""
        return Paths(by_period[None, :], self.tree.node[Stage.GATE], Stage.GATE)

    def over_whole_day(self, value: Value) -> Floats:
        """With the periods that the model leaves out. An uncertain series has its mean there."""
        skipped = self.calendar.skipped
        if isinstance(value, str):
            return np.pad(self.paths(value).mean(self.tree.probability), (skipped, 0), "mean")
        if isinstance(value, SeriesSource):
            return next(values for source, values in self.columns if source is value)
        return np.broadcast_to(np.asarray(value, dtype=float), skipped + self.calendar.periods)

    def by_period(self, value: Value | None, default: float = np.nan) -> Floats:
        """A known value's numbers."""
        path: Floats = self.paths(default if value is None else value).table[0]
        return path

    def once(self, name: str, compute: Callable[[], Fact]) -> Fact:
        """A fact of the whole tree, which every subtree shares."""
        if name not in self._facts:
            self._facts[name] = compute()
        return cast(Fact, self._facts[name])

    @cached_property
    def power_range_mw(self) -> tuple[Floats, Floats]:
        """The least and the most that the portfolio can ever inject in each period."""
        lower, upper = np.zeros((2, self.calendar.periods))
        for asset in self.case.assets():
            least, most = asset.power_range_mw(self)
            lower, upper = lower + least, upper + most
        return lower, upper

    def site_limits_mw(self, site: str | None) -> tuple[Floats, Floats]:
        """The least and the most that the assets at a `[[site]]`, or behind `[grid]` for None, may inject."""

        def tightest() -> tuple[Floats, Floats]:
            lower, upper = self.by_period(-np.inf), self.by_period(np.inf)
            own = (part for part in self.case.parts() if part.limited_site() == site)
            for least, most in filter(None, (part.connection_mw(self) for part in own)):
                lower, upper = np.maximum(lower, least), np.minimum(upper, most)
            return lower, upper

        return self.once(f"site_limits {site!r}", tightest)

    @cached_property
    def connection_mw(self) -> tuple[Floats, Floats]:
        """The least and the most that the assets of all sites may inject together."""
        used = [name for name in self.case.site_names() if self.case.assets_at(name)] or [None]
        least, most = np.sum([self.site_limits_mw(name) for name in used], axis=0)
        return least, most

    @cached_property
    def offer_range_mw(self) -> tuple[Floats, Floats]:
        """What the assets can back, with each site's part of it cut to its connection."""
        lower, upper = np.zeros((2, self.calendar.periods))
        for asset in self.case.assets():
            least, most = asset.backing_range_mw(self)
            lower, upper = lower + least, upper + most
        for site in self.case.site_names():
            least, most = self.site_limits_mw(site)
            ranges = [asset.backing_range_mw(self) for asset in self.case.assets_at(site)]
            low, high = (sum(each[side] for each in ranges) for side in (0, 1))
            lower, upper = lower + np.maximum(least - low, 0.0), upper - np.maximum(high - most, 0.0)
        return lower, upper

    @cached_property
    def break_evens(self) -> list[BreakEven]:
        """Of the assets that can stop."""
        return [asset.break_even(self) for asset in self.case.assets() if asset.can_stop]

    @cached_property
    def size_mw(self) -> float:
        """No trade, imbalance or output can be larger."""
        # After an outage, what is sold already may lie outside the assets' range.
        (lower, upper), sold = self.power_range_mw, held_mw(self)
        size = float((np.maximum(upper, sold) - np.minimum(lower, sold)).max())
        # Trades that cancel leave a residue, which is no measure of the plant.
        return size if size > 1e-6 * max((abs(x.volume_mw) for x in self.state.trades), default=0.0) else 1.0

    @property
    def tolerance_mw(self) -> float:
        """How far a limit may be missed: a millionth of the portfolio."""
        return 1e-6 * self.size_mw

    @cached_property
    def typical_price(self) -> float:
        """The mean size of the day-ahead price or, where that is zero, of the largest other price."""
        prices = [
            float(np.abs(self.paths(item.value).table).mean())
            for _, item in self.case.inputs()
            if item.key.endswith("price")
        ]
        day_ahead = float(np.abs(self.paths(self.case.day_ahead.price).table).mean())
        return day_ahead if day_ahead > 1e-3 * max(prices) else max(prices) or 1.0
