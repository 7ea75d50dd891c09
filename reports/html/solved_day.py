"""report.html for `solve` and `rolling`."""

import math

import numpy as np
import pandas as pd

from windbid.reports.formatting import chance, number, power_decimals
from windbid.reports.html.assets import contract_section, network_section, schedule_section
from windbid.reports.html.chart import ORANGE, Chart
from windbid.reports.html.fans import profit_distribution, scenario_section
from windbid.reports.html.offers import offer_sections
from windbid.reports.html.page import Headline, Page, Section
from windbid.reports.html.wording import Money, day_line, money, tail
from windbid.reports.shadow_prices import worth_of_more
from windbid.reports.tables.rolling import RollingTables
from windbid.reports.tables.solve import SolveTables
from windbid.reports.tables.worth import worth_by_name, worth_method
from windbid.reports.terminal import METHODS, early_ending, foresight_sentence, in_auction
from windbid.runners.solution import Solution

_MOST_BARS = 10


def solve_page(result: SolveTables) -> Page:
    solution, problem, schedule = result.solution, result.solution.problem, result.schedule
    case, profit, probability = problem.case, solution.settlement.profit, problem.tree.probability
    sources = {name: float(probability @ cash) for name, cash in solution.settlement.by_source.items()}
    currency, sold = case.currency or "", schedule.sold_mw
    amount, worth = Money.for_profits(profit), worth_by_name(schedule, solution.settlement)
    mwh = power_decimals(problem.size_mw)
    bought_mwh = schedule.energy_mwh(np.maximum(-sold, 0))
    headlines = [
        Headline(
            "Expected profit",
            amount(result.expected_profit),
            currency,
            f"standard deviation {amount(result.profit_std)}",
        ),
        *_operated(result, amount, currency),
        Headline("A bad day (CVaR)", amount(result.cvar), currency, f"the mean of the {tail(case)}"),
        Headline(
            "Chance of a loss",
            chance(probability[profit < 0].sum()),
            note=f"scenarios range from {amount(profit.min())} to {amount(profit.max())}",
        ),
        Headline(
            "Planned sale day-ahead"
            if problem.reserve_auction
            else ("Sold" if problem.market.offer == "quantity" else "Expected sale")
            + (in_auction(problem) or " day-ahead"),
            number(schedule.energy_mwh(np.maximum(sold, 0)), mwh),
            "MWh",
            f"and {number(bought_mwh, mwh)} MWh bought" if bought_mwh > problem.tolerance_mw else "",
        ),
        Headline(
            "Proven gap",
            f"{result.gap:.3%}" if math.isfinite(result.gap) else "none",
            note="to bids made with the prices known"
            if problem.market.offer == "exclusive"
            else "the most that other bids could add",
        ),
    ]
    profits = [profit_distribution(problem, profit, result.cvar)] if len(profit) > 1 else []
    sections = [
        *offer_sections(result),
        Section(
            "Profit",
            [
                foresight_sentence(result),
                *profits,
                worth_chart(worth, worth_method(schedule), money(case), amount.decimals),
            ],
        ),
        scenario_section(problem),
        schedule_section(schedule),
        contract_section(schedule, sources, amount.decimals),
        network_section(schedule),
        Section("What more would be worth", worth_of_more(solution)),
        _bound_section(solution),
    ]
    footer = (
        f"Objective {amount(result.objective)} at a risk weight of {case.risk.weight:g}, audited; "
        f"solved {METHODS.get(solution.method, solution.method)} in {solution.seconds:.1f} s."
    )
    warnings = [*filter(None, [early_ending(solution)]), *result.warnings]
    title = f"What to bid{in_auction(problem)}" + (f": {case.name}" if case.name else "")
    return Page(title, day_line(problem), headlines, sections, warnings, footer)


def _operated(result: SolveTables, amount: Money, currency: str) -> list[Headline]:
    if (found := result.operated) is None:
        return []
    note = "run period by period" + f", ± {amount(found.error)}" * bool(found.error)
    return [Headline("Operated profit", amount(found.profit), currency, note)]


def rolling_page(result: RollingTables) -> Page:
    gate, operation = result.gate, result.operation
    problem, schedule = gate.solution.problem, result.schedule
    case, realised, currency = problem.case, result.realised_profit, problem.case.currency or ""
    sources = result.summary["realised_by_source"]
    planned = gate.solution.settlement.profit
    amount, worth = Money.for_profits(planned), worth_by_name(schedule, operation.settlement)
    mwh = power_decimals(problem.size_mw)
    beaten = problem.tree.probability[planned < realised].sum()
    difference = amount(realised - gate.expected_profit, signed=True)
    headlines = [
        Headline(
            "Realised profit",
            amount(realised),
            currency,
            f"above {chance(beaten, 0)} of the gate's scenarios",
        ),
        Headline("Expected at the gate", amount(gate.expected_profit), currency, f"{difference} on the day"),
        Headline(
            "Net sale day-ahead", number(schedule.energy_mwh(schedule["day_ahead.sold_mw"]), mwh), "MWh"
        ),
    ]
    if (imbalance := schedule.columns.get("balancing.imbalance_mw")) is not None:
        surplus, shortfall = (schedule.energy_mwh(np.maximum(side * imbalance, 0)) for side in (1, -1))
        note = f"{number(surplus, mwh)} surplus, {number(shortfall, mwh)} shortfall"
        headlines.append(Headline("Imbalance", number(surplus + shortfall, mwh), "MWh", note))
    sale = Chart("Sold day-ahead (negative buys)", problem.calendar, "MW")
    sale.steps(gate.schedule.mean("day_ahead.sold_mw"), "expected").steps(
        schedule.mean("day_ahead.sold_mw"), "cleared"
    )
    by_period = Chart("Profit by period", problem.calendar, money(case), decimals=amount.decimals)
    by_period.steps(gate.profit_by_period["profit"], "expected").steps(result.periods["profit"], "realised")
    spread = profit_distribution(problem, planned, gate.cvar)
    spread.mark(f"realised {amount(realised)}", ORANGE, x=realised)
    sections = [
        Section(
            "Profit",
            [
                sale,
                by_period,
                spread,
                worth_chart(worth, worth_method(schedule), money(case), amount.decimals),
            ],
        ),
        scenario_section(problem, operation.problem),
        schedule_section(schedule),
        contract_section(schedule, sources, amount.decimals),
        network_section(schedule),
    ]
    warnings = [*filter(None, [early_ending(gate.solution)]), *result.summary["warnings"]]
    title = f"The day as it was run: {case.name}" if case.name else "The day as it was run"
    subtitle = f"{day_line(problem)} · actual values from {result.actuals}"
    return Page(title, subtitle, headlines, sections, warnings, "The bids are in gate/report.html.")


def worth_chart(worth: dict[str, float], note: str, currency: str, decimals: int) -> Chart:
    """The largest, and the sum of the rest."""
    largest = sorted(worth, key=lambda name: -abs(worth[name]))
    rest = largest[_MOST_BARS - 1 :] if len(largest) > _MOST_BARS else []
    shown = {name: value for name, value in worth.items() if name not in rest}
    if rest:
        shown[f"{len(rest)} others"] = sum(worth[name] for name in rest)
    return Chart("What each asset and market adds", currency, note=note, decimals=decimals).ranking(shown)


def _bound_section(solution: Solution) -> Section:
    if solution.method == "ef" or not solution.trace:
        return Section("Convergence", [])
    trace = pd.DataFrame(solution.trace, columns=["seconds", "best", "bound"]).replace(
        [np.inf, -np.inf], np.nan
    )
    chart = Chart("Bounds over time", "seconds", f"objective ({money(solution.problem.case)})")
    for column, label in (("bound", "proven upper bound"), ("best", "best feasible bids")):
        chart.line(trace["seconds"], trace[column], label, markers=len(trace) < 40, drawstyle="steps-post")
    return Section("Convergence", [chart])
