"""Results as plain text, for the terminal."""

import math
import textwrap

import numpy as np
import pandas as pd

from windbid.models.case.registry import title_of
from windbid.models.markets.group import Group
from windbid.models.markets.trades import held_mw
from windbid.models.problem import Problem
from windbid.reports.formatting import (
    chance,
    clock_labels,
    counted,
    describe_day,
    market_word,
    money_decimals,
    power_decimals,
    printable,
    spans,
    text_table,
)
from windbid.reports.shadow_prices import worth_of_more
from windbid.reports.tables.reasons import Reasons
from windbid.reports.tables.reserve_steps import steps_table
from windbid.reports.tables.rolling import RollingTables
from windbid.reports.tables.solve import SolveTables
from windbid.reports.tables.worth import worth_by_name
from windbid.runners.solution import Solution

_ENDINGS = {
    "time_limit": "The time limit ended the run",
    "interrupted": "The run was interrupted",
    "stalled": "The bound could not be tightened further",
}


_MOST_LIMITS, _MOST_SOURCES, _MOST_ROWS, _WIDTH = 2, 6, 12, 110
METHODS = {"ef": "as one model", "ph": "by progressive hedging", "benders": "by Benders's method"}


def early_ending(solution: Solution) -> str:
    """Empty if the gap was reached."""
    ending = _ENDINGS.get(solution.status)
    return f"{ending} before the gap of {solution.target_gap:.3%} was reached." if ending else ""


def in_auction(problem: Problem) -> str:
    """Empty for the day-ahead market."""
    if problem.reserve_auction:
        return f" in {problem.state.auction}"
    return "" if problem.market is problem.case.day_ahead else f" in {market_word(problem.market)}"


def describe_result(result: SolveTables) -> str:
    """One screen: the result first, and then the bids in brief."""
    solution, problem = result.solution, result.solution.problem
    profit, probability = solution.settlement.profit, problem.tree.probability
    money = f" {printable(problem.case.currency)}" if problem.case.currency else ""
    tail, decimals = f"{100 * (1 - problem.case.risk.confidence):g}%", money_decimals(profit)
    worth = pd.Series(worth_by_name(result.schedule, solution.settlement), dtype=float)
    worth = worth[worth.abs().rank(ascending=False, method="first") <= _MOST_SOURCES]
    proof = (
        f"within {result.gap:.3%} of the best possible" if math.isfinite(result.gap) else "with no proven gap"
    )
    every = offer_table(result)
    offers, is_brief = (every.head(_MOST_ROWS), False) if problem.reserve_auction else _in_brief(every)
    group = group_table(result)
    lines = [
        f"{describe_day(problem)}, {counted(len(profit), 'scenario')}",
        "",
        f"Expected profit {result.expected_profit:,.{decimals}f}{money}. {foresight_sentence(result)}",
        f"Mean of the worst {tail} of days (CVaR) {result.cvar:,.{decimals}f}. Standard deviation "
        f"{result.profit_std:,.{decimals}f}. Chance of a loss: {chance(probability[profit < 0].sum())}.",
        *map(printable, worth_of_more(solution)),
        *filter(None, [early_ending(solution)]),
        f"Objective {result.objective:,.{decimals}f}: audited, {proof} "
        f"(solved {METHODS.get(solution.method, solution.method)} in {solution.seconds:.1f} s).",
        "",
        printable(f"What to bid{in_auction(problem)} ({'mean ' * is_brief}MW, positive sells)"),
        text_table(
            offers, dict.fromkeys(offers.columns, power_decimals(problem.size_mw)) | {"mean price": 2}
        ),
        *[f"  The exclusive group has {counted(len(group), 'profile')}."] * bool(len(group)),
        *[f"  and {len(every) - len(offers)} more steps"] * (len(every) > len(offers) and not is_brief),
        *([] if problem.reserve_auction else _binding_limits(Reasons(result.schedule, solution.settlement))),
        "",
        printable(f"What each adds, with energy at the {market_word(problem.market)} price"),
        text_table(pd.DataFrame({"": worth.index, f"expected{money}": worth.to_numpy()}), decimals),
    ]
    return "\n".join(line if line.startswith(" ") else textwrap.fill(line, _WIDTH) for line in lines)


def foresight_sentence(result: SolveTables) -> str:
    """What the bids earn period by period, and why that is not the model's figure."""
    found, decimals = result.operated, money_decimals(result.solution.settlement.profit)
    if found is None:
        return (
            "That assumes foresight of the day's weather; --operated-days 100 finds what is earned without."
        )
    error = f" ± {found.error:,.{decimals}f}" * bool(found.error)
    unmet = f" The bids could not be met on {found.unmet} of those days." * bool(found.unmet)
    if found.is_fresh:
        why = "the model sees each day's weather in advance and knows its own scenarios, while "
        why += f"these {found.days} fresh days were each run period by period"
    elif abs(found.profit - result.expected_profit) > 1e-9 * abs(result.expected_profit):
        why = "the model sees each day's weather in advance, while the plant has to decide period by period"
    else:
        why = "run period by period, the plant loses nothing by not seeing later weather"
    return f"Operated profit {found.profit:,.{decimals}f}{error}: {why}.{unmet}"


def _in_brief(table: pd.DataFrame, summed: str = "") -> tuple[pd.DataFrame, bool]:
    """A table of periods, or else its means over a few spans of the day. Says whether it was shortened."""
    if len(table) <= _MOST_ROWS:
        return table, False
    span = np.arange(len(table)) // math.ceil(len(table) / _MOST_ROWS)
    how = {name: "sum" if name == summed else "mean" for name in table.select_dtypes("number")}
    return table.groupby(span).agg({"period": "first", **how}).rename(columns={"period": "from"}), True


def _binding_limits(reasons: Reasons) -> list[str]:
    often = sorted(reasons.binding.items(), key=lambda pair: -np.count_nonzero(pair[1]))[:_MOST_LIMITS]
    return [
        printable(f"  In {np.count_nonzero(x)} of {len(x)} periods, {words.replace('`', '')}.")
        for words, x in often
    ]


def describe_rolling(result: RollingTables) -> str:
    problem, periods = result.operation.problem, result.periods
    shown = {"day_ahead.price": "price", "day_ahead.sold_mw": "sold", "balancing.imbalance_mw": "imbalance"}
    used = {label: each.used_mw > problem.tolerance_mw for label, each in result.schedule.agreements.items()}
    table = periods[[*(name for name in shown if name in periods), "profit"]].rename(columns=shown)
    decimals = money_decimals(result.gate.solution.settlement.profit)
    labels = np.array(clock_labels(problem.calendar))
    table.insert(0, "period", labels)
    money = f" {printable(problem.case.currency)}" if problem.case.currency else ""
    return "\n".join(
        [
            f"{describe_day(problem)}, run against {printable(result.actuals)}",
            "",
            f"Realised profit {result.realised_profit:,.{decimals}f}{money}, against "
            f"{result.gate.expected_profit:,.{decimals}f} expected at the gate.",
            "",
            text_table(_in_brief(table, "profit")[0], {"profit": decimals}),
            *(
                f"  {printable(title_of(name))} is used in {spans(problem.calendar, x)}"
                for name, x in used.items()
                if x.any()
            ),
        ]
    )


def offer_table(result: SolveTables) -> pd.DataFrame:
    """The bids for reading: a row for each period, or for each step of a reserve auction."""
    if result.solution.problem.reserve_auction:
        return steps_table(result.solution)
    problem, bids, schedule = result.solution.problem, result.bids, result.schedule
    auction = problem.market
    own = bids["market"] == auction.market_name
    by_period = bids[own & bids.get("profile", bids["price"] * math.nan).isna()].groupby("period")
    window = auction.window(problem.calendar)
    columns: dict[str, object] = {
        "period": np.array(clock_labels(problem.calendar))[window],
        "mean price": schedule.mean(f"{auction.label}.price")[window],
    }
    if (forecast := Reasons(schedule, result.solution.settlement).forecast_mw) is not None:
        columns["forecast"] = forecast[window]
    if problem.state.trades:
        columns["sold so far"] = held_mw(problem)[window]
    if auction.offer == "quantity":
        columns[market_word(auction)] = by_period["volume_mw"].first().to_numpy()
    else:
        columns["expected sale"] = schedule.mean(f"{auction.label}.sold_mw")[window]
        if len(by_period):
            columns["curve (MW at price)"] = [_curve_text(points, problem.size_mw) for _, points in by_period]
    for market, offers in bids[~own].groupby("market", sort=False):
        columns[str(market) + " offer" * (market in columns)] = offers["volume_mw"].to_numpy()[window]
    return pd.DataFrame(columns)


def group_table(result: SolveTables) -> pd.DataFrame:
    """An exclusive group's profiles, numbered as in bids.csv. Without a group it is empty."""
    problem = result.solution.problem
    group = Group.among(problem.market.label, result.solution.decisions)
    if group is None:
        return pd.DataFrame()
    chances, hours = group.chances(problem), problem.calendar.period_hours
    return pd.DataFrame(
        {
            "profile": k,
            "accepted in": chance(chances[k], 0),
            "cost": group.cost[k],
            "buys (MWh)": -hours * mw[mw < 0].sum(),
            "sells (MWh)": hours * mw[mw > 0].sum(),
            "buys in": spans(problem.calendar, mw < -problem.tolerance_mw),
            "sells in": spans(problem.calendar, mw > problem.tolerance_mw),
        }
        for k, mw in enumerate(group.volume_mw)
        if k
    )


def _curve_text(points: pd.DataFrame, size_mw: float) -> str:
    """The first point and each rise; of many rises, the largest."""
    digits = power_decimals(size_mw)
    prices, volumes = points["price"].to_numpy(), points["volume_mw"].to_numpy().round(digits) + 0.0
    rises = np.diff(volumes, prepend=volumes[0])
    shown = sorted(i for i in np.argsort(-rises, kind="stable")[:3] if rises[i] > 0)
    if not shown:
        return f"{volumes[0]:.{digits}f} at any price"
    steps = [f"{volumes[i]:.{digits}f} at {prices[i]:.2f}" for i in shown]
    more = f", up to {volumes[-1]:.{digits}f}" if volumes[shown[-1]] < volumes[-1] else ""
    return f"{volumes[0]:.{digits}f}, rising to {', '.join(steps)}{more}"
