"""The sections on schedules, contracts and lines, for a solved day or one that has been run."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.models.case.registry import title_of
from windbid.reports.formatting import clock_labels, spans
from windbid.reports.html.chart import GREY, INK, RED, Chart
from windbid.reports.html.fans import add_fan
from windbid.reports.html.page import Section, Table
from windbid.reports.html.wording import money
from windbid.reports.tables.schedule import Schedule


def schedule_section(schedule: Schedule) -> Section:
    word = "" if schedule.problem.gate_closed else "expected"
    blocks: list[Chart | Table] = list(schedule_charts(schedule))
    if len({asset.GROUP or asset.KIND for asset in schedule.problem.case.assets()}) > 1:
        blocks.insert(0, portfolio_chart(schedule))
    table: dict[str, object] = {"period": clock_labels(schedule.problem.calendar)}
    for part, plot in schedule.plots():
        name, unit = getattr(part, "name", ""), plot.unit and f" ({plot.unit})"
        table[f"{plot.title}{name and ': '}{name}{unit}"] = schedule.probability @ plot.values
    blocks.append(Table(pd.DataFrame(table), f"The {word and 'expected '}schedule as a table", folded=True))
    return Section("Schedules", blocks)


def schedule_charts(schedule: Schedule) -> Iterator[Chart]:
    """One for each title that parts give their plots, so that their number stays small."""
    problem, groups = schedule.problem, defaultdict(list)
    word = "" if problem.gate_closed else "expected"
    for part, plot in schedule.plots():
        groups[plot.title, plot.unit].append((getattr(part, "name", ""), plot))
    for (title, unit), plots in groups.items():
        only = plots[0][0] if len(plots) == 1 else ""
        chart = Chart(f"{title}: {only}" if only else title, problem.calendar, unit, height=2.3)
        for name, plot in plots:
            if len(plots) == 1:
                add_fan(chart, plot.values, schedule.probability, word)
            else:
                chart.steps(schedule.probability @ plot.values, name or title.lower())
        chart.note = "Expected values." if word and len(plots) > 1 else ""
        if ceilings := [(*plot.ceiling, plot.values) for _, plot in plots if plot.ceiling]:
            names, *paths = zip(*ceilings, strict=True)
            most, drawn = (schedule.probability @ np.sum(each, axis=0) for each in paths)
            if np.max(most - drawn) > problem.tolerance_mw:
                chart.steps(most, names[0], GREY, dashed=True)
        yield chart


def portfolio_chart(schedule: Schedule) -> Chart:
    problem = schedule.problem
    series: dict[str, Floats] = {}
    for asset in problem.case.assets():
        if asset.label in schedule.injected:
            group = asset.GROUP or asset.title()
            series[group] = series.get(group, 0.0) + schedule.probability @ schedule.injected[asset.label]
    title = "Where the power came from" if problem.gate_closed else "Where the power is expected from"
    chart = Chart(title, problem.calendar, "MW", height=2.3).stack(series)
    return chart.steps(
        schedule.probability @ schedule.ledger.sold,
        "sold in auctions" if problem.case.auction else "sold day-ahead",
        INK,
    )


def contract_section(schedule: Schedule, by_source: dict[str, float], decimals: int) -> Section:
    problem, case = schedule.problem, schedule.problem.case
    hours, rows, unsigned = problem.calendar.period_hours, [], []
    for contract in schedule.contracts:
        agreed, used = (schedule.contract_mw(contract.label, at_gate=flag) for flag in (True, False))
        if agreed.max() <= problem.tolerance_mw:
            unsigned.append(contract.name)
            continue
        row = {
            "contract": title_of(contract.label),
            "side": schedule.agreements[contract.label].side,
            "signed for": spans(problem.calendar, agreed > problem.tolerance_mw),
            "energy (MWh)": agreed.sum() * hours,
        }
        if problem.gate_closed:
            row["used in"] = spans(problem.calendar, used > problem.tolerance_mw) or "not used"
        rows.append(row | {f"cash ({money(case)})": by_source[contract.label]})
    signed = Table(pd.DataFrame(rows), "Contracts signed", decimals={f"cash ({money(case)})": decimals})
    blocks: list[Table | str] = [signed] if rows else []
    if unsigned:
        blocks.append(f"Not signed: {', '.join(unsigned)}.")
    tables = defaultdict(list)
    for part, each in schedule.commitments():
        value = (
            each.value
            if np.isscalar(each.value)
            else spans(problem.calendar, np.asarray(each.value)) or "never"
        )
        column = each.column.replace("{money}", money(case))
        tables[each.table].append({each.noun: getattr(part, "name", part.title()), column: value})
    blocks += [Table(pd.DataFrame(rows), title, decimals=2, wide=False) for title, rows in tables.items()]
    return Section("Contracts and commitments", blocks)


def network_section(schedule: Schedule) -> Section:
    loading, rows = {}, []
    for each in schedule.loadings():
        flow, limit = each.flow_mw, each.limit_mw
        full = flow >= limit - schedule.problem.tolerance_mw
        share = loading[each.name] = 100 * np.divide(flow, limit, out=np.ones_like(flow), where=limit > 0)
        rows.append((each.name, limit.max(), share.max(), 100 * schedule.probability @ full.mean(axis=1)))
    if not rows:
        return Section("Grid and lines", [])
    table = pd.DataFrame(rows, columns=["where", "limit (MW)", "peak (%)", "time at the limit (%)"])
    chart = Chart("How full they get", schedule.problem.calendar, "% of the limit")
    chart.note = "" if schedule.problem.gate_closed else "The highest loading in any scenario."
    for name in sorted(loading, key=lambda name: -loading[name].max(axis=0).mean())[:3]:
        chart.steps(loading[name].max(axis=0), name)
    return Section("Grid and lines", [chart.mark("limit", RED, y=100), Table(table, decimals=1, wide=False)])
