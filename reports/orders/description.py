"""An auction as Nord Pool's Auction API describes it, read from a saved answer."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from windbid.errors import Fault, InputError
from windbid.series.formats.text import read_text
from windbid.series.tables.table import listing

_WANTED = "save the answer to GET /auctions/{id}"


class _Record(BaseModel):
    model_config = ConfigDict(alias_generator=lambda name: name.replace("_", ""), allow_inf_nan=False)


class _Contract(_Record):
    id: str
    delivery_start: AwareDatetime
    delivery_end: AwareDatetime


class _AreaContracts(_Record):
    area_code: str
    contracts: list[_Contract]


class _Currency(_Record):
    currency_code: str
    min_price: float
    max_price: float


class _Auction(_Record):
    id: str
    close_for_bidding: AwareDatetime | None = None
    currencies: list[_Currency] | None = None
    contracts: list[_Contract] = Field(default_factory=list)
    by_area: list[_AreaContracts] = Field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Description:
    file: str
    auction_id: str
    closes: pd.Timestamp | None
    area: str | None
    contract_ids: Mapping[tuple[pd.Timestamp, int], str]
    """By start and minutes."""
    limits: tuple[float, float] | None


def read_description(path: Path, area: str | None, product: str | None, currency: str | None) -> Description:
    auction, file = _auction(path, product), str(path)
    contracts, areas = auction.contracts, {each.area_code.casefold(): each for each in auction.by_area}
    if areas:
        own = areas.get(area.casefold()) if area else auction.by_area[0] if len(areas) == 1 else None
        if own is None:
            known = listing([each.area_code for each in auction.by_area], 30)
            given = f"is `{area}`" if area else "is needed"
            raise InputError(Fault("area", f"{given}, and {file} has contracts for {known}"))
        area, contracts = own.area_code, own.contracts
    if not contracts:
        raise InputError(Fault(file, f"lists no `contracts`; {_WANTED}"))
    ids = {
        (pd.Timestamp(x.delivery_start), int((x.delivery_end - x.delivery_start).total_seconds() // 60)): x.id
        for x in contracts
    }
    closes = pd.Timestamp(auction.close_for_bidding) if auction.close_for_bidding else None
    return Description(file, auction.id, closes, area, ids, _limits(auction, currency, file))


def _limits(auction: _Auction, currency: str | None, file: str) -> tuple[float, float] | None:
    limits = {x.currency_code.upper(): (x.min_price, x.max_price) for x in auction.currencies or ()}
    code = {"€": "EUR", "£": "GBP"}.get(currency or "", currency)
    code = code.upper() if code else next(iter(limits)) if len(limits) == 1 else "EUR"
    if limits and code not in limits:
        raise InputError(Fault(file, f"takes prices in {listing(list(limits))}, but the case is in {code}"))
    return limits.get(code)


def _auction(path: Path, product: str | None) -> _Auction:
    try:
        found = json.loads(read_text(path), object_hook=_in_lower_case)
    except (ValueError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(Fault(str(path), f"is not valid JSON ({error}); {_WANTED}")) from None
    auctions = [_validated(each, path) for each in (found if isinstance(found, list) else [found])]
    chosen = [each for each in auctions if product in (None, each.id, each.id.rpartition("-")[0])]
    if len(chosen) != 1:
        ids = listing([each.id for each in auctions]) or "no auction"
        raise InputError(Fault(str(path), f"describes {ids}; name one of them with --product"))
    return chosen[0]


def _in_lower_case(record: dict[str, Any]) -> dict[str, Any]:
    return {key.lower().replace("_", ""): value for key, value in record.items()}


def _validated(record: Any, path: Path) -> _Auction:
    contracts = record.get("contracts") if isinstance(record, dict) else None
    if isinstance(contracts, list) and any(isinstance(x, dict) and "areacode" in x for x in contracts):
        record = record | {"contracts": [], "byarea": contracts}
    try:
        return _Auction.model_validate(record)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"])).replace("byarea", "contracts")
        what = f"`{where}`: {first['msg'].lower()}" if where else "it holds no record"
        raise InputError(Fault(str(path), f"describes no auction ({what}); {_WANTED}")) from None
