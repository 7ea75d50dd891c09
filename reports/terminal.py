"""Results as plain text, for the terminal."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windbid.models.problem import Problem
from windbid.runners.solution import Solution
from windbid.series.calendar import Calendar

if TYPE_CHECKING:
    from windbid.reports.result import Result
    from windbid.reports.rolling_result import RollingResult

_ENDINGS = {
    "time_limit": "The time limit ended the run",
    "interrupted": "The run was interrupted",
    "stalled": "The bound could not be tightened further",
}


def text_table(table: pd.DataFrame, decimals: int = 2) -> str:
    """Text to the left and numbers to the right, with control characters made harmless."""
    columns = []
    for name in table.columns:
        numeric = pd.api.types.is_numeric_dtype(table[name])
        digits = decimals if pd.api.types.is_float_dtype(table[name]) else 0
        cells = [
            "" if pd.isna(x) else f"{round(x, digits) + 0:,.{digits}f}" if numeric else str(x)
            for x in table[name]
        ]
        cells = [printable(cell) for cell in (str(name), *cells)]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    return "\n".join(("  " + "  ".join(row)).rstrip() for row in zip(*columns, strict=True))


def printable(text: str) -> str:
    return "".join(
        letter if letter.isprintable() or letter == "\n" else repr(letter)[1:-1] for letter in text
    )


def clock_labels(calendar: Calendar) -> list[str]:
    """Each period's local start, or its number without a calendar day. A repeated time names its zone."""
    if calendar.day is None:
        return [str(t + 1) for t in range(calendar.periods)]
    local = calendar.starts_utc.tz_convert(calendar.timezone)
    clock = local.strftime("%H:%M")
    return list(clock.where(~clock.duplicated(keep=False), local.strftime("%H:%M %Z")))


def spans(calendar: Calendar, chosen: NDArray[np.bool_]) -> str:
    """Runs of periods, such as `08:00–12:00, 17:00–18:00`."""
    runs = np.flatnonzero(np.diff(chosen.astype(int), prepend=0, append=0)).reshape(-1, 2)
    if calendar.day is None:
        return ", ".join(str(end) if end == first + 1 else f"{first + 1}–{end}" for first, end in runs)
    labels = [*clock_labels(calendar), "24:00"]
    return ", ".join(f"{labels[first]}–{labels[end]}" for first, end in runs)


def early_ending(solution: Solution) -> str:
    """Empty if the gap was reached."""
    ending = _ENDINGS.get(solution.status)
    return f"{ending} before the gap of {solution.target_gap:.3%} was reached." if ending else ""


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
    sources = {name: probability @ cash for name, cash in solution.settlement.by_source.items()}
    decimals = _decimals(float(np.abs(profit).max()), 5)
    proof = (
        f"within {result.gap:.3%} of the best possible" if math.isfinite(result.gap) else "with no proven gap"
    )
    return "\n".join(
        [
            f"{describe_day(problem)}, {len(profit):,} scenarios",
            "",
            "What to bid (MW, positive sells)",
            text_table(offer_table(result), _decimals(problem.size_mw, 3)),
            "",
            "What to expect",
            text_table(
                pd.DataFrame({"": list(figures), money.strip() or "profit": list(figures.values())}), decimals
            ),
            f"  Chance of a loss: {probability[profit < 0].sum():.1%}",
            "",
            text_table(
                pd.DataFrame({"source": list(sources), f"expected{money}": list(sources.values())}), decimals
            ),
            "",
            *filter(None, [early_ending(solution)]),
            f"Objective {result.objective:,.{decimals + 2}f}: audited, {proof} "
            f"({solution.method}, {solution.seconds:.1f} s).",
        ]
    )


def describe_rolling(result: "RollingResult") -> str:
    problem, periods = result.operation.problem, result.periods
    shown = {"day_ahead.price": "price", "day_ahead.sold_mw": "sold", "balancing.imbalance_mw": "imbalance"}
    moved = [
        name
        for name in periods.columns
        if name.endswith((".exercised", ".delivered_mw")) and periods[name].any()
    ]
    table = periods[[*(name for name in shown if name in periods), "profit"]].rename(columns=shown)
    labels = np.array(clock_labels(problem.calendar))
    table.insert(0, "period", labels)
    money = f" {printable(problem.case.currency)}" if problem.case.currency else ""
    return "\n".join(
        [
            f"{describe_day(problem)}, run against {printable(result.actuals)}",
            "",
            text_table(table),
            "",
            *(f"  {printable(name)}: {', '.join(labels[periods[name].to_numpy() > 0])}" for name in moved),
            f"Realised profit {result.realised_profit:,.2f}{money}, against "
            f"{result.gate.expected_profit:,.2f} expected at the gate.",
        ]
    )


def _decimals(largest: float, digits: int) -> int:
    return max(0, digits - 1 - math.floor(math.log10(largest or 1.0)))


def offer_table(result: "Result") -> pd.DataFrame:
    problem, bids, schedule = result.solution.problem, result.bids, result.schedule
    day_ahead = bids[bids["market"] == "day_ahead"].groupby("period")
    columns: dict[str, object] = {
        "period": clock_labels(problem.calendar),
        "mean price": schedule.mean("day_ahead.price"),
    }
    if problem.case.day_ahead.offer == "curve":
        columns["expected sale"] = schedule.mean("day_ahead.sold_mw")
        columns["curve (MW at price)"] = [_curve_text(points, problem.size_mw) for _, points in day_ahead]
    else:
        columns["day-ahead"] = day_ahead["volume_mw"].first().to_numpy()
    if problem.case.reserve:
        columns["reserve"] = schedule.mean("reserve.offer_mw")
    return pd.DataFrame(columns)


def _curve_text(points: pd.DataFrame, size_mw: float) -> str:
    """The first point and each rise; of many rises, the largest."""
    digits = _decimals(size_mw, 3)
    volumes = points["volume_mw"].round(digits) + 0.0
    rises = volumes.diff()
    shown = rises[rises > 0].nlargest(3).index.sort_values()
    if not len(shown):
        return f"{volumes.iloc[0]:.{digits}f} at any price"
    steps = [f"{volumes[i]:.{digits}f} at {points['price'][i]:.2f}" for i in shown]
    more = f", up to {volumes.iloc[-1]:.{digits}f}" if volumes[shown[-1]] < volumes.iloc[-1] else ""
    return ", ".join([f"{volumes.iloc[0]:.{digits}f}", *steps]) + more
