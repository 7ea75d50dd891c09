"""Results as plain text, for the terminal."""

import math
from typing import TYPE_CHECKING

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
    market_word,
    money_decimals,
    power_decimals,
    printable,
    spans,
    text_table,
)
from windbid.reports.results.reasons import Reasons
from windbid.reports.results.worth import worth_by_name
from windbid.runners.solution import Solution

if TYPE_CHECKING:
    from windbid.reports.results.rolling import RollingResult
    from windbid.reports.results.solve import Result

_ENDINGS = {
    "time_limit": "The time limit ended the run",
    "interrupted": "The run was interrupted",
    "stalled": "The bound could not be tightened further",
}


_MOST_LIMITS = 4
METHODS = {"ef": "as one model", "ph": "by progressive hedging"}


def early_ending(solution: Solution) -> str:
    """Empty if the gap was reached."""
    ending = _ENDINGS.get(solution.status)
    return f"{ending} before the gap of {solution.target_gap:.3%} was reached." if ending else ""


def in_auction(problem: Problem) -> str:
    """Empty for the day-ahead market."""
    return "" if problem.market is problem.case.day_ahead else f" in {market_word(problem.market)}"


def describe_day(problem: Problem) -> str:
    calendar = problem.calendar
    day = f"{calendar.day} ({calendar.timezone}), " if calendar.day else ""
    name = printable(problem.case.name or "case")
    return f"{name}: {day}{calendar.periods} × {calendar.period_minutes} minutes"


def describe_result(result: "Result") -> str:
    solution, problem = result.solution, result.solution.problem
    profit, probability = solution.settlement.profit, problem.tree.probability
    money = f" {printable(problem.case.currency)}" if problem.case.currency else ""
    tail = f"{100 * (1 - problem.case.risk.confidence):g}%"
    figures = {
        "Expected profit": result.expected_profit,
        "Standard deviation": result.profit_std,
        f"Mean of the worst {tail} of days (CVaR)": result.cvar,
        "Worst scenario": profit.min(),
        "Best scenario": profit.max(),
    }
    worth, decimals = worth_by_name(result.schedule, solution.settlement), money_decimals(profit)
    offers = offer_table(result)
    proof = (
        f"within {result.gap:.3%} of the best possible" if math.isfinite(result.gap) else "with no proven gap"
    )
    return "\n".join(
        [
            f"{describe_day(problem)}, {counted(len(profit), 'scenario')}",
            "",
            printable(f"What to bid{in_auction(problem)} (MW, positive sells)"),
            text_table(
                offers, dict.fromkeys(offers.columns, power_decimals(problem.size_mw)) | {"mean price": 2}
            ),
            "",
            *(
                ["The exclusive group", text_table(group.iloc[:, :-2], {"cost": decimals}), ""]
                if len(group := group_table(result))
                else []
            ),
            *_why(Reasons(result.schedule, solution.settlement)),
            "What to expect",
            text_table(
                pd.DataFrame({"": list(figures), money.strip() or "profit": list(figures.values())}), decimals
            ),
            f"  Chance of a loss: {chance(probability[profit < 0].sum())}",
            "",
            printable(f"What each adds, with energy at the {market_word(problem.market)} price"),
            text_table(pd.DataFrame({"": list(worth), f"expected{money}": list(worth.values())}), decimals),
            "",
            *filter(None, [early_ending(solution)]),
            f"Objective {result.objective:,.{decimals}f}: audited, {proof} "
            f"(solved {METHODS.get(solution.method, solution.method)} in {solution.seconds:.1f} s).",
        ]
    )


def _why(reasons: Reasons) -> list[str]:
    if not reasons.causes:
        return []
    problem = reasons.schedule.problem
    rows = [(cause.name, cause.mw.min(), cause.mw.max()) for cause in reasons.causes]
    often = sorted(reasons.binding.items(), key=lambda pair: -np.count_nonzero(pair[1]))[:_MOST_LIMITS]
    return [
        "What makes up the sale (MW)"
        if reasons.forecast_mw is None
        else "What moves the sale from the forecast (MW)",
        text_table(pd.DataFrame(rows, columns=["", "from", "to"]), power_decimals(problem.size_mw)),
        *(
            printable(f"  In {np.count_nonzero(x)} of {len(x)} periods, {words.replace('`', '')}.")
            for words, x in often
        ),
        "",
    ]


def describe_rolling(result: "RollingResult") -> str:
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
            text_table(table, {"profit": decimals}),
            "",
            *(
                f"  {printable(title_of(name))} is used in {spans(problem.calendar, x)}"
                for name, x in used.items()
                if x.any()
            ),
            f"Realised profit {result.realised_profit:,.{decimals}f}{money}, against "
            f"{result.gate.expected_profit:,.{decimals}f} expected at the gate.",
        ]
    )


def offer_table(result: "Result") -> pd.DataFrame:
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


def group_table(result: "Result") -> pd.DataFrame:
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
