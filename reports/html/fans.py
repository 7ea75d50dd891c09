"""Charts of what differs from scenario to scenario."""

import numpy as np

from windbid.arrays import Floats
from windbid.models.answers import unit_of
from windbid.models.case.registry import title_of
from windbid.models.problem import Problem
from windbid.reports.formatting import number
from windbid.reports.html.chart import BLUE, INK, ORANGE, RED, Chart
from windbid.reports.html.page import Section
from windbid.reports.html.wording import Money, money, per_mwh, tail

# Keeps the report quick, however many series the case has.
_MOST_FANS = 8
_SPIKE_TIMES_USUAL = 6


def usual_range(paths: Floats, probability: Floats) -> tuple[float, float]:
    """The lowest and the highest value, unless rare spikes would flatten the rest of a chart."""
    weights = np.broadcast_to(probability[:, None], paths.shape).ravel()
    low, high = np.quantile(paths.ravel(), [0.05, 0.95], weights=weights, method="inverted_cdf")
    span = max(high - low, 0.2 * max(abs(low), abs(high)))
    if not span or np.ptp(paths) <= _SPIKE_TIMES_USUAL * span:
        return float(paths.min()), float(paths.max())
    return float(max(paths.min(), low - span)), float(min(paths.max(), high + span))


def note_spikes(chart: Chart, values: Floats, shown: tuple[float, float]) -> bool:
    """Whether some values lie outside the range that is shown. If so, the chart's note says how far."""
    beyond = [number(x) for x in (values.min(), values.max()) if not shown[0] <= x <= shown[1]]
    if beyond:
        chart.note = f"{chart.note} Spikes reach {' and '.join(beyond)}, and are cut off.".strip()
    return bool(beyond)


def add_fan(chart: Chart, paths: Floats, probability: Floats, label: str = "expected") -> Chart:
    """The mean of these paths, over bands for their spread."""
    if chart.y not in ("MW", "MWh") and note_spikes(chart, paths, shown := usual_range(paths, probability)):
        margin = 0.05 * (shown[1] - shown[0])
        chart.draw(lambda axes: axes.set_ylim(shown[0] - margin, shown[1] + margin))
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
    shown = usual_range(profit[:, None], probability)
    drawn = profit.clip(*shown).round(6)
    edges = np.histogram_bin_edges(drawn, int(np.clip(2 * np.sqrt(len(profit)), 5, 40)))
    order = np.argsort(profit)
    worst = np.diff(np.minimum(np.cumsum(probability[order]), 1 - case.risk.confidence), prepend=0.0)
    whole, in_tail = (
        100 * np.histogram(drawn[order], edges, weights=weights)[0] for weights in (probability[order], worst)
    )
    chart = Chart("The day's profit over all scenarios", f"profit ({money(case)})", "probability (%)")
    chart.draw(lambda axes: axes.stairs(whole, edges, fill=True, color=BLUE, alpha=0.55))
    chart.draw(lambda axes: axes.stairs(in_tail, edges, fill=True, color=RED))
    chart.key(tail(case), RED, "area")
    if note_spikes(chart, profit, shown):
        chart.note += " They count in the bar at that end."
        chart.draw(lambda axes: axes.set_xlim(edges[0], edges[-1]))
    amount = Money.for_profits(profit)
    return chart.mark(f"CVaR {amount(cvar)}", RED, x=cvar).mark(
        f"expected {amount(expected)}", INK, x=expected
    )
