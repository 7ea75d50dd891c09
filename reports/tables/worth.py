"""What each asset and market adds to the profit."""

import numpy as np

from windbid.arrays import Floats
from windbid.models.audit import Settlement
from windbid.models.case.registry import title_of
from windbid.models.part import ConnectedAsset
from windbid.reports.formatting import market_word
from windbid.reports.tables.schedule import Schedule


def worth_method(schedule: Schedule) -> str:
    return (
        f"An asset's energy counts at the {market_word(schedule.market)} price, with its own costs, its "
        "support and its share of reserve products. A market shows what it gains or loses against that price."
        + " Output that the connection has no room for is free to the asset that takes it up."
        * any(mw.any() for mw in _rescued_mw(schedule).values())
        + " Trades include their cash for the periods that are over."
        * bool(schedule.problem.calendar.skipped)
    )


def worth_by_period(schedule: Schedule, settlement: Settlement) -> dict[str, Floats]:
    """Each part's expected worth, by label. Together they are the expected profit.

    Cash alone would book all energy to the markets, and leave a battery only its wear.
    """
    price, hours = schedule.price, schedule.problem.calendar.period_hours
    worth = dict(settlement.expected_by_period)
    for sign, flows in ((1.0, schedule.injected), (-1.0, schedule.traded)):
        for label, power_mw in flows.items():
            worth[label] = worth.get(label, 0.0) + sign * hours * schedule.probability @ (price * power_mw)
    for label, rescued_mw in _rescued_mw(schedule).items():
        worth[label] = worth[label] + hours * schedule.probability @ (np.maximum(price, 0.0) * rescued_mw)
    for product in dict.fromkeys(each.product.label for each in schedule.ledger.holdings):
        held = {
            each.asset.label: schedule.probability @ each.held_mw
            for each in schedule.ledger.holdings
            if each.product.label == product
        }
        total, earned = np.sum(list(held.values()), axis=0), worth[product]
        for label, held_mw in held.items():
            share = earned * np.divide(held_mw, total, out=np.zeros_like(total), where=total > 0)
            worth[label], worth[product] = worth.get(label, 0.0) + share, worth[product] - share
    return worth


def _rescued_mw(schedule: Schedule) -> dict[str, Floats]:
    """Output that the connection had no room for: positive for who takes it up, negative for who made it."""
    problem, ledger = schedule.problem, schedule.ledger
    made, taken, beyond = {}, {}, ledger.zero - problem.connection_mw[1]
    for asset in problem.case.each(ConnectedAsset):
        power = schedule.injected.get(asset.label, ledger.zero)
        if asset.uncertain_injection(problem) is None:
            taken[asset.label] = np.maximum(-power, 0.0)
        else:
            made[asset.label], beyond = np.maximum(power, 0.0), beyond + power
    rescued = np.clip(beyond, 0.0, sum(taken.values(), ledger.zero))
    return {
        label: sign * rescued * np.divide(mw, sum(side.values()), out=np.zeros_like(rescued), where=mw > 0)
        for sign, side in ((1.0, taken), (-1.0, made))
        for label, mw in side.items()
        if label in schedule.injected
    }


def worth_by_name(schedule: Schedule, settlement: Settlement) -> dict[str, float]:
    """For the day and in words, the largest first. Every asset is there, and any market that matters."""
    worth = {label: float(each.sum()) for label, each in worth_by_period(schedule, settlement).items()}
    assets = {asset.label for asset in schedule.problem.case.assets()}
    noise = 1e-7 * max(map(abs, worth.values()), default=0.0)
    words = {
        schedule.market.label: f"{market_word(schedule.market)} fees and price impact",
        "balancing": "imbalance",
    }
    return {
        words.get(label) or title_of(label): value
        for label, value in sorted(worth.items(), key=lambda pair: -pair[1])
        if label in assets or abs(value) > noise
    }
