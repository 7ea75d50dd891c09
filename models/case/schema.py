"""The case file's schema, which the registry of parts makes."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, TypeVar, cast

from pydantic import Field, PrivateAttr, create_model

from windbid.arrays import Floats
from windbid.feeds.spec import Feed
from windbid.models.case.delivery import Delivery
from windbid.models.case.operating import Desk, Meter
from windbid.models.case.registry import built_in_parts, part_for
from windbid.models.markets.balancing import NoImbalance
from windbid.models.markets.trades import Trades
from windbid.models.part import Asset, ConnectedAsset, Named, Part
from windbid.models.risk import ExpectationLimit, Risk, RiskMeasure
from windbid.models.site.connection import Connection
from windbid.models.values import Input
from windbid.schema import Strict
from windbid.series.times.calendar import DayTime
from windbid.uncertainty.spec import FactorSpec

PartKind = TypeVar("PartKind", bound=Part)


class _Header(Strict):
    format_version: Literal[1] = 1
    name: str | None = None
    currency: str | None = None
    delivery: Delivery
    uncertainty: dict[str, FactorSpec] = Field(default_factory=dict)
    feed: list[Feed] = Field(default_factory=list)
    meter: Meter | None = None
    desk: Desk = Field(default_factory=Desk)


def _fields(kinds: Iterable[type[Part]]) -> dict[str, Any]:
    """Parts with a name come as an array of tables, and the others as one table."""

    def field(kind: Any) -> tuple[Any, Any]:
        if issubclass(kind, Named):
            return list[kind], Field(default_factory=list)
        always = {"day_ahead": ..., "risk": Field(default_factory=kind)}
        return (kind, always[kind.KIND]) if kind.KIND in always else (kind | None, None)

    return {kind.KIND: field(kind) for kind in kinds}


if TYPE_CHECKING:
    from windbid.models.assets.battery import Battery
    from windbid.models.assets.customer import Customer
    from windbid.models.assets.dr_exchange import DrExchange
    from windbid.models.assets.farm import Wind
    from windbid.models.assets.fixed_contract import FixedContract
    from windbid.models.assets.flexible_contract import FlexibleContract
    from windbid.models.assets.flexible_load import FlexibleLoad
    from windbid.models.assets.option import Option
    from windbid.models.assets.thermal import Thermal
    from windbid.models.markets.auction import Auction
    from windbid.models.markets.balancing import Balancing
    from windbid.models.markets.bidding import Bidding
    from windbid.models.markets.continuous import Continuous
    from windbid.models.markets.day_ahead import DayAhead
    from windbid.models.markets.intraday import Intraday
    from windbid.models.markets.reserve.market import Reserve
    from windbid.models.markets.reserve.product import ReserveProduct
    from windbid.models.owners import Sharing
    from windbid.models.site.grid import Grid, SiteGrid
    from windbid.models.site.network import Network

    class _BuiltIn(_Header):
        """The tables that code reads by name, for type checkers."""

        wind: list[Wind]
        battery: list[Battery]
        flexible_load: list[FlexibleLoad]
        thermal: list[Thermal]
        fixed_contract: list[FixedContract]
        flexible_contract: list[FlexibleContract]
        option: list[Option]
        customer: list[Customer]
        dr_exchange: DrExchange | None
        day_ahead: DayAhead
        auction: list[Auction]
        intraday: Intraday | None
        reserve: Reserve | None
        reserve_product: list[ReserveProduct]
        continuous: Continuous | None
        balancing: Balancing | None
        grid: Grid | None
        site: list[SiteGrid]
        network: Network | None
        sharing: Sharing | None
        risk: Risk

else:
    _BuiltIn = create_model("_BuiltIn", __base__=_Header, **_fields(built_in_parts()))


class Case(_BuiltIn):
    """A case file's tables, checked. `load_case` makes one."""

    _made_from: ClassVar["Schema | None"] = None

    _file: Path | None = PrivateAttr(None)
    _folder: Path = PrivateAttr(Path())
    _is_whole: bool = PrivateAttr(True)

    @property
    def file(self) -> Path | None:
        """The case file, as the user named it."""
        return self._file

    @property
    def folder(self) -> Path:
        """What its file paths are relative to."""
        return self._folder

    @property
    def is_whole(self) -> bool:
        """False while faults are being gathered and the faulty tables are left out."""
        return self._is_whole

    def document(self) -> dict[str, Any]:
        """The keys that the user set, as they would stand in a case file."""
        return self.model_dump(exclude_unset=True, exclude_none=True, by_alias=True, warnings=False)

    def tables(self) -> list[Part]:
        """The parts that the case file itself lists: first its arrays of tables, then its single ones."""
        values = vars(self).values()
        listed = [item for value in values if isinstance(value, list) for item in value]
        return [table for table in (*listed, *values) if isinstance(table, Part)]

    def parts(self) -> list[Part]:
        """In the order of declaring: each market builds on the assets and the markets before it."""
        return self.each(Part)

    def each(self, kind: type[PartKind]) -> list[PartKind]:
        """The parts of that class, in their turns."""
        return list(_parts_of(_Same(self), kind))  # type: ignore[arg-type]

    def assets(self) -> list[Asset]:
        """All that injects or draws power, contracts and providers included."""
        return self.each(Asset)

    def spanning_parts(self) -> list[Part]:
        """The users' risk measures and limits on expectations: all that spans scenarios, besides CVaR."""
        spanning = (part for part in self.parts() if isinstance(part, RiskMeasure | ExpectationLimit))
        return [part for part in spanning if part is not self.risk]

    def risk_neutral(self) -> Self:
        """Without CVaR, any other risk measure, or a limit on expectations."""
        spanning = self.spanning_parts()
        return self.with_tables(lambda part: None if part in spanning else part).model_copy(
            update={"risk": Risk()}
        )

    def risk_terms(self, profit: Floats, probability: Floats) -> float:
        """What the objective holds beside the expected profit, for these profits and their probabilities."""
        return float(sum(measure.value(profit, probability) for measure in self.each(RiskMeasure)))

    def site_names(self) -> list[str | None]:
        """None, which stands for the assets behind `[grid]`, and then each `[[site]]`."""
        return [None, *(site.name for site in self.site)]

    def assets_at(self, site: str | None) -> list[ConnectedAsset]:
        """The assets at that site, or behind `[grid]` for None."""
        return [asset for asset in self.each(ConnectedAsset) if asset.site == site]

    def connection_of(self, site: str | None) -> "Grid | None":
        """The table with that site's limits and fees: a `[[site]]`, or `[grid]` for None."""
        return self.grid if site is None else next((each for each in self.site if each.name == site), None)

    @property
    def has_owners(self) -> bool:
        """Whether any asset names an `owner`."""
        return any(asset.owner for asset in self.assets())

    def yearly_cost(self) -> float:
        """The sum of the assets' `cost_per_year`."""
        return sum((asset.yearly_cost() for asset in self.assets()), 0.0)

    def inputs(self, *auctions: str) -> Iterator[tuple[Part, Input]]:
        """The values that it reads, with those that only bids in these auctions need."""
        for part in self.parts():
            for item in part.inputs():
                yield part, item
        for auction in self.auction:
            if auction.name in auctions:
                yield from ((auction, item) for item in auction.bid_inputs())

    def auctions(self) -> list["Bidding"]:
        """The day-ahead market, and then the others as they close."""
        return [self.day_ahead, *sorted(self.auction, key=lambda auction: auction.closing)]

    def reserve_auctions(self) -> list["ReserveProduct"]:
        """The reserve products that have auctions of their own, as they close."""
        return sorted((x for x in self.reserve_product if x.closes), key=lambda x: self.closing_of(x.name))

    def reserve_auction(self, name: str) -> "ReserveProduct | None":
        """The product whose own auction has that name."""
        return next((x for x in self.reserve_product if x.closes and x.name == name), None)

    def auction_names(self) -> list[str]:
        """Of energy and of reserve, as they close. At the same time, reserve comes first."""
        names = [*(x.name for x in self.reserve_auctions()), *(x.market_name for x in self.auctions())]
        return sorted(names, key=self.closing_of)

    def closing_of(self, auction: str) -> DayTime:
        """The local time at which the auction of that name closes."""
        own = (x.closing for x in self.auction if x.name == auction)
        reserve = (x.closing for x in self.reserve_product if x.closing and x.name == auction)
        return next(chain(own, reserve), DayTime(-1, self.delivery.gate))

    def market(self, name: str) -> "Bidding":
        """The energy auction of that name. A reserve auction plans on the day-ahead market."""
        return next((auction for auction in self.auction if auction.name == name), self.day_ahead)

    @property
    def curtailable_mw(self) -> float:
        """The capacity of the assets that may give up their output."""
        return float(sum(getattr(asset, "capacity_mw", 0.0) for asset in self.assets() if asset.can_stop))

    @property
    def follows_decision_rule(self) -> bool:
        """For programs that were written against release 1.0."""
        return self.reserve is not None and self.reserve.policy == "decision_rule"

    def with_tables(self, change: Callable[[Part], Part | None]) -> Self:
        """A copy, not checked again, in which each table is replaced, or dropped for None."""
        changes: dict[str, Any] = {}
        for key, value in vars(self).items():
            if isinstance(value, Part):
                new: Any = change(value)
                if new is not value:
                    changes[key] = new
            elif isinstance(value, list) and value and isinstance(value[0], Part):
                changes[key] = list(filter(None, map(change, value)))
        return self.model_copy(update=changes)

    def __reduce__(self) -> tuple[Any, ...]:
        # A class that the registry made has no name by which another process could import it.
        return _blank, (Schema.of(self),), self.__getstate__()


_ALWAYS = (Connection.model_construct(), Trades.model_construct())
_UNBALANCED = (NoImbalance.model_construct(),)


class _Same:
    """A case as a key that equals only that very case, since comparing two cases is slow."""

    def __init__(self, case: Case) -> None:
        self.case = case

    def __hash__(self) -> int:
        return id(self.case)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.case is self.case


# A day of a backtest asks for the parts some thousand times. They cannot change, since a case is frozen.
@lru_cache(maxsize=64)
def _parts_of(same: _Same, kind: type[Part]) -> tuple[Part, ...]:
    if kind is not Part:
        return tuple(part for part in _parts_of(same, Part) if isinstance(part, kind))
    own = [part for table in same.case.tables() for part in table.members()]
    stand_ins = () if same.case.balancing else _UNBALANCED
    return tuple(sorted([*own, *_ALWAYS, *stand_ins], key=lambda part: part.TURN))


@dataclass(frozen=True)
class Schema:
    """`Case` or a user's subclass of it, and the parts that the registry adds to that."""

    base: type[Case] = Case
    added: tuple[type[Part], ...] = ()

    @classmethod
    def of(cls, case: Case) -> "Schema":
        """The one that this case was checked against."""
        return case._made_from or cls(type(case))

    def knowing(self, keys: Iterable[Any]) -> "Schema":
        """With the registered and installed parts that these keys name."""
        new = [part_for(key) for key in keys if isinstance(key, str) and key not in self.model.model_fields]
        return Schema(self.base, tuple(sorted([*self.added, *filter(None, new)], key=lambda kind: kind.KIND)))

    @property
    def model(self) -> type[Case]:
        """The class whose instances are such cases."""
        return _extended(self) if self.added else self.base


@cache
def _extended(schema: Schema) -> type[Case]:
    made = cast(type[Case], create_model(schema.base.__name__, __base__=schema.base, **_fields(schema.added)))
    made._made_from = schema
    return made


def _blank(schema: Schema) -> Case:
    return schema.model.__new__(schema.model)


def subclasses(base: type[Case] = Case) -> Iterator[type[Case]]:
    """Those that users have defined in this process, the latest first."""
    for each in reversed(base.__subclasses__()):
        if each._made_from is None:
            yield from subclasses(each)
            yield each
