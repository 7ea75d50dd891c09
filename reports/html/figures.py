"""Charts of a solved day that both its report and its `plot_…` methods draw."""

from itertools import cycle

import numpy as np

from windbid.errors import Fault, InputError
from windbid.models.markets.clearing import capacity_bids
from windbid.models.markets.curves import has_curve, offer_curves
from windbid.models.markets.trades import held_mw
from windbid.reports.formatting import clock_labels
from windbid.reports.html.chart import COLOURS, GREEN, GREY, ORANGE, Chart
from windbid.reports.html.fans import add_fan, note_spikes, usual_range
from windbid.reports.html.wording import per_mwh
from windbid.reports.tables.solve import SolveTables
from windbid.reports.terminal import in_auction
from windbid.runners.solution import Solution

_CURVES_SHOWN = 6


def offer_chart(result: SolveTables) -> Chart:
    problem, schedule = result.solution.problem, result.schedule
    is_curve = problem.market.offer != "quantity"
    chart = Chart(
        f"Volume offered{in_auction(problem) or ' day-ahead'} (negative buys)", problem.calendar, "MW"
    )
    add_fan(chart, schedule.sold_mw, schedule.probability, "expected sale" if is_curve else "energy")
    if problem.state.trades:
        chart.steps(held_mw(problem), "sold so far", GREY)
    offers = capacity_bids(problem, result.solution.decisions)
    for (market, offer), colour in zip(offers.items(), cycle((ORANGE, *COLOURS[3:])), strict=False):
        chart.steps(offer, market, colour)
    forecasts = [
        (asset.title(), power.mean(problem.tree.probability))
        for asset in problem.case.assets()
        if (power := asset.uncertain_injection(problem)) and power.table.min() >= 0
    ]
    if forecasts:
        kinds, means = zip(*forecasts, strict=True)
        label = f"expected {' and '.join(dict.fromkeys(kinds))}"
        chart.steps(np.sum(means, axis=0), label, GREEN, dashed=True, linewidth=1.2)
    return chart


def curve_chart(solution: Solution, *periods: int) -> Chart:
    """The curves of these periods, counted from 1, or else from each part of the day the steepest."""
    problem = solution.problem
    if not has_curve(problem, solution.decisions):
        message = f'is "{problem.market.offer}", and the bids have no curves; use plot_bids'
        raise InputError(Fault(f"{problem.market.label}.offer", message))
    numbers = problem.calendar.numbers
    if outside := [period for period in periods if period not in numbers]:
        raise InputError(Fault("period", f"is {outside[0]}, but the day has {numbers[0]} to {numbers[-1]}"))
    curves, labels = offer_curves(problem, solution.decisions), clock_labels(problem.calendar)
    scenario_prices = problem.paths(problem.market.price).table
    least, most = usual_range(
        scenario_prices, problem.paths(problem.market.price).weights(problem.tree.probability)
    )
    rises = np.array(
        [np.ptp(np.interp(scenario_prices[:, t], *curve)) for t, curve in enumerate(curves)], dtype=float
    )
    chart = Chart("Offer curves", f"price ({per_mwh(problem.case)})", "MW")
    if len(curves) > _CURVES_SHOWN and not periods:
        chart.note = "From each sixth of the day, the curve that rises most."
    note_spikes(chart, scenario_prices, (least, most))
    traded = np.flatnonzero(problem.market.window(problem.calendar))
    parts = np.array_split(traded, min(_CURVES_SHOWN, len(traded)))
    for t in [period - numbers[0] for period in periods] or [
        int(part[rises[part].argmax()]) for part in parts
    ]:
        prices, volumes = curves[t]
        ends = np.clip([scenario_prices[:, t].min(), scenario_prices[:, t].max()], least, most)
        shown = np.union1d(prices[(least <= prices) & (prices <= most)], ends)
        label = labels[t] if problem.calendar.day else f"period {labels[t]}"
        chart.line(shown, np.interp(shown, prices, volumes), label, markers=len(shown) < 30, markersize=3)
    return chart
