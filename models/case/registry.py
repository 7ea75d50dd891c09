"""Which part each table of a case file is. Only built-in and installed code is ever imported."""

from typing import TypeVar

from windbid.entry_points import installed, load_target
from windbid.errors import Fault, InputError
from windbid.models.part import Part

ENTRY_POINTS = "windbid.parts"

# Written as entry points are. This is also the order of a case's tables.
_BUILT_IN = {
    "wind": "assets.farm:Wind",
    "solar": "assets.farm:Solar",
    "battery": "assets.battery:Battery",
    "flexible_load": "assets.flexible_load:FlexibleLoad",
    "thermal": "assets.thermal:Thermal",
    "fixed_contract": "assets.fixed_contract:FixedContract",
    "flexible_contract": "assets.flexible_contract:FlexibleContract",
    "option": "assets.option:Option",
    "customer": "assets.customer:Customer",
    "dr_exchange": "assets.dr_exchange:DrExchange",
    "day_ahead": "markets.day_ahead:DayAhead",
    "auction": "markets.auction:Auction",
    "intraday": "markets.intraday:Intraday",
    "reserve": "markets.reserve.market:Reserve",
    "reserve_product": "markets.reserve.product:ReserveProduct",
    "continuous": "markets.continuous:Continuous",
    "balancing_energy": "markets.balancing_energy:BalancingEnergy",
    "balancing": "markets.balancing:Balancing",
    "grid": "site.grid:Grid",
    "site": "site.grid:SiteGrid",
    "network": "site.network:Network",
    "sharing": "owners:Sharing",
    "risk": "risk:Risk",
}
_NOT_PARTS = ("format_version", "name", "currency", "delivery", "uncertainty", "feed", "meter", "desk")

Kind = TypeVar("Kind", bound=type[Part])
_registered: dict[str, type[Part]] = {}


def register_part(kind: Kind) -> Kind:
    """A class decorator that lets cases in this process have the table that the class's `KIND` names."""
    if not (isinstance(kind, type) and issubclass(kind, Part)):
        raise TypeError(f"a part must be a subclass of Part, but {kind!r} is not")
    key = getattr(kind, "KIND", "")
    if not key.isidentifier() or key.startswith(("_", "model_")):
        raise ValueError(f'{kind.__name__} needs a plain word as its table\'s key, as in KIND = "heat_pump"')
    if key in _NOT_PARTS or (key in _BUILT_IN and not kind.__module__.startswith("windbid.models.")):
        raise ValueError(f"`{key}` is a built-in table; give {kind.__name__} another KIND")
    _registered[key] = kind
    return kind


def built_in_parts() -> list[type[Part]]:
    """The classes of the tables that every case may have."""
    return [kind for key in _BUILT_IN if (kind := part_for(key))]


def part_for(key: str) -> type[Part] | None:
    """The class of the table with that key, loaded if need be, or None if no part has it."""
    if key not in _registered:
        if key in _BUILT_IN:
            register_part(load_target(f"windbid.models.{_BUILT_IN[key]}"))
        elif key in installed(ENTRY_POINTS):
            _register_installed(key)
    return _registered.get(key)


def added_kinds() -> set[str]:
    """The keys of the parts that are registered or installed, besides the built-in ones."""
    return {*_registered, *installed(ENTRY_POINTS)} - set(_BUILT_IN)


def _register_installed(key: str) -> None:
    target, *others = sorted(installed(ENTRY_POINTS)[key])
    if others:
        raise InputError(Fault(key, f"{target} and {others[0]} are both installed for it; uninstall one"))
    try:
        kind = register_part(load_target(target))
    except Exception as error:
        raise InputError(Fault(key, f"the installed part {target} cannot be loaded: {error!r}")) from error
    if key != kind.KIND:
        raise InputError(Fault(key, f"the installed part {target} has KIND = {kind.KIND!r}; they must agree"))


def title_of(label: str) -> str:
    """A part's label or kind in words: `flexible_load.my_site` becomes `flexible load: my_site`."""
    kinds, pending = {}, [Part]
    while pending:
        pending += (kind := pending.pop()).__subclasses__()
        if hasattr(kind, "KIND") and f"{label}.".startswith(f"{kind.KIND}."):
            kinds[kind.KIND] = kind.title()
    key = max(kinds, key=len, default=label)
    name = label[len(key) + 1 :]
    return kinds.get(key, key.replace("_", " ")) + (name and f": {name}")
