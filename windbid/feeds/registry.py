"""Which service each name is: a built-in one, a registered one, or one that a package installs."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from windbid.entry_points import installed, load_target
from windbid.errors import Fault, InputError, suggestion

if TYPE_CHECKING:
    from windbid.feeds.service import Service

ENTRY_POINTS = "windbid.services"
BUILT_IN = {
    "elexon": "elexon:Elexon",
    "energinet": "energinet:Energinet",
    "energy-charts": "energy_charts:EnergyCharts",
    "entsoe": "entsoe:Entsoe",
    "open-meteo": "open_meteo:OpenMeteo",
}

Kind = TypeVar("Kind", bound="type[Service]")
_registered: dict[str, "type[Service]"] = {}


def register_service(name: str) -> Callable[[Kind], Kind]:
    """A class decorator that lets a `[[feed]]` in this process have `service = name`."""
    if name in BUILT_IN:
        raise ValueError(f"`{name}` is a built-in service; give yours another name")

    def register(kind: Kind) -> Kind:
        _registered[name] = kind
        return kind

    return register


def service_for(name: str) -> "Service":
    """The service of that name. An unknown name is an InputError."""
    if name in BUILT_IN:
        kind = load_target(f"windbid.feeds.services.{BUILT_IN[name]}")
    elif name in _registered:
        kind = _registered[name]
    elif name in installed(ENTRY_POINTS):
        kind = load_target(min(installed(ENTRY_POINTS)[name]))
    else:
        advice = suggestion(name, {*BUILT_IN, *_registered, *installed(ENTRY_POINTS)})
        raise InputError(
            Fault("feed.service", f"is `{name}`, which is neither built in nor loaded; {advice}")
        )
    service: Service = kind()
    return service
