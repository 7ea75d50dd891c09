"""An auction as Nord Pool's Auction API describes it, read from a saved answer."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from windbid.errors import Fault, InputError
from windbid.reports.orders.terms import OrderTerms
from windbid.series.formats.text import read_text
from windbid.series.tables.table import listing

_WANTED = "save the answer to GET /auctions/{id}"
_STATES = {0: "Open", 1: "Closed", 2: "ResultsPublished", 3: "Cancelled"}
_CURRENCY_SIGNS = {"€": "EUR", "£": "GBP"}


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


class _OrderType(_Record):
    name: str | None = None


class _PortfolioArea(_Record):
    code: str | None = None
    curve_min_volume_limit: float | None = None
    curve_max_volume_limit: float | None = None


class _Portfolio(_Record):
    name: str | None = None
    id: str | None = None
    currency: str | None = None
    permission: str | int | None = None
    areas: list[_PortfolioArea] | None = None


class _Auction(_Record):
    id: str
    state: str | int | None = None
    available_order_types: list[_OrderType | str] | None = None
    portfolios: list[_Portfolio] | None = None
    close_for_bidding: AwareDatetime | None = None
    currencies: list[_Currency] | None = None
    contracts: list[_Contract] = Field(default_factory=list)
    by_area: list[_AreaContracts] = Field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Description:
    """What a saved description says of one auction, for one area and portfolio."""

    file: str
    auction_id: str
    closes: pd.Timestamp | None
    area: str | None
    contract_ids: Mapping[tuple[pd.Timestamp, int], str]
    """By start and minutes."""
    limits: tuple[float, float] | None
    """The least and the highest price."""
    order_types: list[str]
    """Empty if the file does not list them."""
    portfolio: str | None
    curve_range_mw: tuple[float | None, float | None]
    """The volumes that the portfolio's curves may hold in this area. Selling is negative."""
    warnings: list[str]


def read_description(path: Path, terms: OrderTerms, currency: str | None) -> Description:
    """The auction that the terms name, as it stands for their area and portfolio and the case's currency."""
    area, product = terms.area, terms.product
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
    portfolio = _portfolio(auction, terms.portfolio, file)
    code = _CURRENCY_SIGNS.get(currency or "", currency and currency.upper())
    warnings = list(_warnings(auction, portfolio, code))
    if portfolio.currency and code not in (None, portfolio.currency.upper()):
        message = (
            f"has portfolio `{portfolio.name}` in {portfolio.currency}, but the case is in {code}. An order "
            "names no currency, so the exchange would misread every price"
        )
        raise InputError(Fault(file, message))
    limits = _limits(auction, portfolio.currency or code, file)
    types = [each if isinstance(each, str) else each.name for each in auction.available_order_types or ()]
    own_area = _portfolio_area(portfolio, area, file)
    return Description(
        file,
        auction.id,
        closes,
        area or own_area.code,
        ids,
        limits,
        list(filter(None, types)),
        portfolio.name or terms.portfolio,
        (own_area.curve_min_volume_limit, own_area.curve_max_volume_limit),
        warnings,
    )


def _portfolio(auction: _Auction, name: str | None, file: str) -> _Portfolio:
    """The one that is named, or else the only one. A blank one where the file does not tell."""
    listed = auction.portfolios or []
    if not listed or (name is None and len(listed) > 1):
        return _Portfolio()
    for each in listed:
        if name is None or name.casefold() in (str(each.name).casefold(), str(each.id).casefold()):
            return each
    known = listing([each.name or str(each.id) for each in listed], 30)
    raise InputError(Fault("portfolio", f"is `{name}`, and {file} has {known}"))


def _portfolio_area(portfolio: _Portfolio, area: str | None, file: str) -> _PortfolioArea:
    areas = portfolio.areas or []
    if not areas or area is None:
        return areas[0] if len(areas) == 1 else _PortfolioArea()
    for each in areas:
        if str(each.code).casefold() == area.casefold():
            return each
    known = listing([str(each.code) for each in areas], 30)
    raise InputError(Fault("area", f"is `{area}`, and in {file} `{portfolio.name}` trades only in {known}"))


def _warnings(auction: _Auction, portfolio: _Portfolio, currency: str | None) -> Iterator[str]:
    state = _STATES.get(auction.state, auction.state) if isinstance(auction.state, int) else auction.state
    if state is not None and str(state).casefold() != "open":
        yield f"{auction.id} was `{state}` when its description was saved, and only an open one takes orders"
    if isinstance(portfolio.permission, str) and re.fullmatch(
        r"(?i)read\W?(only)?|none", portfolio.permission
    ):
        yield f"the permission for `{portfolio.name}` is `{portfolio.permission}`, which cannot place orders"
    if portfolio.currency and currency is None:
        yield f"the case names no `currency`, and the exchange will read its prices as {portfolio.currency}"


def _limits(auction: _Auction, currency: str | None, file: str) -> tuple[float, float] | None:
    limits = {x.currency_code.upper(): (x.min_price, x.max_price) for x in auction.currencies or ()}
    code = currency.upper() if currency else next(iter(limits)) if len(limits) == 1 else "EUR"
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
