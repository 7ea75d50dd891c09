"""The bids: every period's offer, its curve, and why it is what it is."""

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.models.markets.curves import Curve, has_curve, offer_curves
from windbid.models.markets.group import Group
from windbid.reports.formatting import chance, clock_labels, number, power_decimals, spans
from windbid.reports.html.chart import INK, Chart
from windbid.reports.html.fans import usual_range
from windbid.reports.html.figures import curve_chart, offer_chart
from windbid.reports.html.page import Block, Period, PeriodPicker, Section, Table
from windbid.reports.html.wording import Money, money, per_mwh
from windbid.reports.tables.reasons import Reasons
from windbid.reports.tables.solve import SolveTables
from windbid.reports.terminal import group_table, offer_table

_PROFILES_SHOWN = 3


def offer_sections(result: SolveTables) -> list[Section]:
    problem, reasons = result.solution.problem, Reasons(result.schedule, result.solution.settlement)
    note = f"Volumes are in MW, and positive sells. Prices are in {per_mwh(problem.case)}."
    note += " bids.csv has every point."
    table = offer_table(result)
    decimals = dict.fromkeys(table.columns, power_decimals(problem.size_mw)) | {"mean price": 2}
    if problem.reserve_auction:
        note = "Each step adds its MW once the price, per MW and hour, reaches its own. The rest of this "
        note += "page is the day as planned at the mean prices, and no bid."
        return [Section("Offers", [Table(table, "Every block's steps", note, decimals)])]
    blocks: list[Block] = [
        offer_chart(result),
        _picker(result, reasons),
        Table(table, "Every period's offer", note, decimals),
    ]
    if has_curve(problem, result.solution.decisions):
        blocks.insert(1, curve_chart(result.solution))
    return [
        Section("Offers", blocks),
        Section("What might not be delivered", _undeliverable(result)),
        Section("The exclusive group", _group(result)),
        Section("Why these bids", _why(reasons)),
    ]


def _undeliverable(result: SolveTables) -> list[Block]:
    problem, found = result.solution.problem, result.undeliverable
    if found is None:
        return []
    mean, most = (number(x, power_decimals(problem.size_mw)) for x in (found.mean_mwh, found.most_mwh))
    text = (
        "Each period of a curve clears by itself, so it can sell energy that is not in store, or buy more "
        f"than there is room for. At the farms' expected output and {found.samples} paths of prices, that is "
        f"{mean} MWh on average, and {most} MWh at the most."
    )
    chart = Chart("Cleared, and not deliverable", problem.calendar, "MW", "The mean over those prices.")
    return [text, chart.steps(found.mean_mw)] if found.most_mwh else [text]


def _group(result: SolveTables) -> list[Block]:
    problem, table = result.solution.problem, group_table(result)
    group = Group.among(problem.market.label, result.solution.decisions)
    if group is None or table.empty:
        return []
    chances = group.chances(problem)
    chart = Chart("The likeliest profiles (negative buys)", problem.calendar, "MW")
    for k in 1 + np.argsort(-chances[1:], kind="stable")[:_PROFILES_SHOWN]:
        chart.steps(group.volume_mw[k], f"profile {k}")
    text = (
        "The auction accepts the one profile that earns most at its prices, less the profile's cost, or none "
        f"if all would lose. That happens in {chance(chances[0], 0)} of the price samples. The expected "
        "sale above includes the group, and any curve is a separate order beside it."
    )
    digits = dict.fromkeys(table.columns, power_decimals(problem.size_mw))
    digits["cost"] = Money.for_profits(result.solution.settlement.profit).decimals
    return [text, chart, Table(table, "Every profile", f"Costs are in {money(problem.case)}.", digits)]


def _picker(result: SolveTables, reasons: Reasons) -> PeriodPicker:
    problem = result.solution.problem
    labels, digits = clock_labels(problem.calendar), power_decimals(problem.size_mw) + 1
    prices = result.schedule.price
    usual = prices.clip(*usual_range(prices, result.schedule.probability))
    is_curve = has_curve(problem, result.solution.decisions)
    curves = offer_curves(problem, result.solution.decisions) if is_curve else []
    periods = []
    for t, label in enumerate(labels):
        points = _corners(curves[t], digits) if curves else []
        likely = round(float(usual[:, t].min()), 2), round(float(usual[:, t].max()), 2)
        periods.append(Period(label, reasons.sentences(t), points, likely))
    # It opens where a reader has most to ask: at the steepest curve, or the bid furthest from the forecast.
    apart: Floats = np.abs(sum((cause.mw for cause in reasons.causes), np.zeros(len(labels))))
    rises = [np.ptp(np.interp(prices[:, t], *curve)) for t, curve in enumerate(curves)]
    first = int(np.argmax(rises if any(rises) else apart))
    return PeriodPicker(periods, first, per_mwh(problem.case), digits)


def _corners(curve: Curve, digits: int) -> list[tuple[float, float]]:
    """Without the points that lie level with both of their neighbours."""
    prices, volumes = curve[0], curve[1].round(digits) + 0.0
    steps = np.diff(volumes, prepend=np.nan, append=np.nan) != 0
    kept = steps[:-1] | steps[1:]
    return list(zip(prices[kept].round(2).tolist(), volumes[kept].tolist(), strict=True))


def _why(reasons: Reasons) -> list[Block]:
    problem, blocks = reasons.schedule.problem, list[Block]()
    if reasons.causes:
        whole = "The sale" if reasons.forecast_mw is None else "The sale less the forecast"
        total, largest = sum(cause.mw for cause in reasons.causes), reasons.causes[0]
        digits = power_decimals(problem.size_mw)
        mean, most = (number(float(x(np.abs(largest.mw))), digits) for x in (np.mean, np.max))
        text = f"{whole} is the sum of the terms below. The largest is “{largest.name}”, which moves the bid "
        text += f"by {mean} MW on average and by up to {most} MW. "
        if largest.worth is not None:
            amount = Money.for_profits(reasons.settlement.profit)(largest.worth)
            text += (
                f"Any difference of prices is worth trading, however small, and these trades add {amount} "
            )
            text += f"{money(problem.case)} over the day. An `impact` or a `limit_mw` steadies the bids. "
        if problem.case.risk.weight:
            text += "The risk weight also leans the bids towards the worst days. "
        blocks.append(f"{text}Pick a period above to read its reasons.")
        chart = Chart(f"{whole}, by cause", problem.calendar, "MW", "Expected values.")
        chart.stack({cause.name: cause.mw for cause in reasons.causes})
        blocks.append(chart.steps(total, "together", INK))
    if reasons.binding:
        rows = [(words, spans(problem.calendar, chances > 0)) for words, chances in reasons.binding.items()]
        note = "Each binds then in at least a quarter of the scenarios."
        blocks.append(
            Table(pd.DataFrame(rows, columns=["limit", "when"]), "Limits that bind", note, wide=False)
        )
    return blocks
