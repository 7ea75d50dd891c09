"""What a reserve product's own auction published, and the awards that follow from it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from windbid.arrays import Floats
from windbid.errors import InputError, MissingDataError
from windbid.models.case.schema import Case
from windbid.models.day.auctions import published_values, source_of
from windbid.models.day.state import Trade
from windbid.models.ledger import Decisions
from windbid.models.markets.clearing import Offered, awarded_steps
from windbid.models.part import Part
from windbid.models.problem import Problem
from windbid.models.values import Input


def published_results(case: Case, product: Offered, notes: list[str]) -> dict[str, Floats]:
    """Its `price` and `bought_mw` by dotted key, with NaN where the case's files have nothing."""
    price, source = product.price, source_of(case, product.price)
    if source is not None:
        price = Input("price", source, lasts_hours=product.block_hours).source()
    bought = np.inf if product.bought_mw is None else product.bought_mw
    return {
        f"{product.label}.price": published_values(case, price, notes),
        f"{product.label}.bought_mw": published_values(case, bought, notes),
    }


def reserve_awards(case: Case, bid_on: Problem, decisions: Decisions, notes: list[str]) -> list[Trade]:
    """The awards of the product that these bids were solved for, at the results in the case's files.

    Raises MissingDataError while those are not out.
    """
    offered = bid_on.reserve_auction[0]
    product = case.reserve_auction(offered.name)
    if product is None:
        raise InputError(offered.fault("closes", "is missing, but these are bids for its own auction"))
    results = published_results(case, product, notes)
    solved_on = bid_on.paths(offered.price).table
    if isinstance(product.price, str) and source_of(case, product.price) is None and len(solved_on) == 1:
        results[f"{product.label}.price"] = solved_on[0]
    if missing := _missing(results):
        key, periods = missing
        if source_of(case, getattr(product, key)) is None:
            advice = f"give the published values with --set {product.label}.{key}=[…]"
            raise InputError(product.fault(key, f"`{getattr(product, key)}` has only scenarios; {advice}"))
        where = f"{len(periods)} periods of {bid_on.calendar.day}, first for period {periods[0]}"
        raise MissingDataError(product.fault(key, f"has no value for {where}; add the published results"))
    return awarded_steps(bid_on, decisions, offered, *results.values())


def simulated_awards(bid_on: Problem, decisions: Decisions, actual: Mapping[str, Floats]) -> list[Trade]:
    """The awards of all products that closed together, from the `published_results` among `actual`."""
    trades = []
    for product in bid_on.reserve_auction:
        prices, bought = actual[f"{product.label}.price"], actual[f"{product.label}.bought_mw"]
        trades += awarded_steps(bid_on, decisions, product, prices, bought)
    return trades


def results_to_replay(case: Case, notes: list[str]) -> dict[str, Floats]:
    """Those of all reserve auctions. Nothing counts as bought where a result is missing."""
    replayed: dict[str, Floats] = {}
    for product in case.reserve_auctions():
        results = published_results(case, product, notes)
        if missing := _missing(results):
            notes.append(
                f"{product.label}.{missing[0]} is missing in some periods, so nothing is awarded there"
            )
        prices, bought = results.values()
        bought = np.where(np.isnan(prices) | np.isnan(bought), 0.0, bought)
        replayed |= results | {f"{product.label}.bought_mw": bought}
        if isinstance(product.price, str):
            replayed[product.price] = prices
    return replayed


def result_series(case: Case) -> set[str]:
    """The series that `results_to_replay` reads, and whose gaps therefore drop no day."""
    values = (value for product in case.reserve_auctions() for value in (product.price, product.bought_mw))
    return {value for value in values if isinstance(value, str)}


def with_results_known(problem: Problem, actual: Mapping[str, Floats]) -> Problem:
    """For perfect foresight: each product is sold with the day-ahead bids, wherever any was bought."""

    def known(part: Part) -> Part:
        if (bought := actual.get(f"{part.label}.bought_mw")) is None:
            return part
        return part.model_copy(update={"closes": None, "bought_mw": bought.tolist()})

    return replace(problem, case=problem.case.with_tables(known))


def _missing(results: Mapping[str, Floats]) -> tuple[str, list[int]] | None:
    """The first key that lacks values, and their periods. Where nothing was bought, no price is needed."""
    prices, bought = results.values()
    for key, lacks in (("bought_mw", np.isnan(bought)), ("price", np.isnan(prices) & (bought > 0))):
        if lacks.any():
            return key, (np.flatnonzero(lacks) + 1).tolist()
    return None
