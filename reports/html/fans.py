"""Charts of what differs from scenario to scenario."""

import numpy as np

from windbid.arrays import Floats
from windbid.models.answers import unit_of
from windbid.models.case.registry import title_of
from windbid.models.problem import Problem
from windbid.reports.html.chart import BLUE, INK, ORANGE, RED, Chart
from windbid.reports.html.page import Section
from windbid.reports.html.wording import Money, money, per_mwh, tail

# Keeps the report quick, however many series the case has.
_MOST_FANS = 8


def add_fan(chart: Chart, paths: Floats, probability: Floats, label: str = "expected") -> Chart:
    if np.ptp(paths, axis=0).max() > 1e-6 * np.abs(paths).max():
        chart.band(paths.min(axis=0), paths.max(axis=0), "all scenarios", opacity=0.14)
        low, high = np.quantile(paths, [0.1, 0.9], axis=0, weights=probability, method="inverted_cdf")
        chart.band(low, high, "10% to 90%", opacity=0.3)
    return chart.steps(probability @ paths, label, BLUE)


def scenario_section(problem: Problem, actual: Problem | None = None) -> Section:
    case = problem.case
    roles: dict[str, tuple[str, str]] = {}
    for part, item in sorted(
        case.inputs(problem.state.auction), key=lambda pair: pair[0] is not problem.market
    ):
        if isinstance(item.value, str):
            unit = item.unit.replace("{money}", money(case)) or unit_of(item.key)[1] or per_mwh(case)
            role = f"{title_of(part.label)}, {item.key.replace('_', ' ')}"
            roles.setdefault(item.value, (role, unit))
    blocks: list[Chart | str] = []
    for name, (role, unit) in list(roles.items())[:_MOST_FANS]:
        paths = problem.paths(name)
        chart = Chart(f"{name} ({role})", problem.calendar, unit, height=2.3)
        blocks.append(add_fan(chart, paths.table, paths.weights(problem.tree.probability)))
        if actual is not None:
            chart.steps(actual.paths(name).table[0], "actual", ORANGE)
    if left_out := list(roles)[_MOST_FANS:]:
        blocks.append(f"Not drawn: {', '.join(left_out)}. `windbid scenarios` writes every series.")
    return Section("Scenarios", blocks)


def profit_distribution(problem: Problem, profit: Floats, cvar: float) -> Chart:
    probability, case = problem.tree.probability, problem.case
    expected = float(probability @ profit)
    edges = np.histogram_bin_edges(profit.round(6), int(np.clip(2 * np.sqrt(len(profit)), 5, 40)))
    order = np.argsort(profit)
    worst = np.diff(np.minimum(np.cumsum(probability[order]), 1 - case.risk.confidence), prepend=0.0)
    whole, in_tail = (
        100 * np.histogram(profit.round(6)[order], edges, weights=weights)[0]
        for weights in (probability[order], worst)
    )
    chart = Chart("The day's profit over all scenarios", f"profit ({money(case)})", "probability (%)")
    chart.draw(lambda axes: axes.stairs(whole, edges, fill=True, color=BLUE, alpha=0.55))
    chart.draw(lambda axes: axes.stairs(in_tail, edges, fill=True, color=RED))
    chart.key(tail(case), RED, "area")
    amount = Money.for_profits(profit)
    return chart.mark(f"CVaR {amount(cvar)}", RED, x=cvar).mark(
        f"expected {amount(expected)}", INK, x=expected
    )
