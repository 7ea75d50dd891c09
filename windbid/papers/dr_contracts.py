"""Mahmoudi, Saha and Eghbal (2015): DR contracts under rising risk aversion, and the rolling stage."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.cluster.jobs import run_jobs
from windbid.models.ledger import Decisions
from windbid.models.problem import Problem
from windbid.papers.context import Context
from windbid.papers.findings import FAILS, HOLDS, Finding, change, magnitude, slack, theorem, trend
from windbid.papers.reproduction import Exhibit, Reproduction, lines
from windbid.reports.formatting import spans
from windbid.reports.html import Chart
from windbid.reports.html.wording import money, tail
from windbid.reports.results.solve import Result
from windbid.reports.tables.schedule import Schedule
from windbid.runners.simulation.actuals import choose_actuals
from windbid.runners.simulation.simulator import Operation, operate

GAP = 1e-5
WEIGHTS = (0.0, 0.2, 0.4, 0.7, 1.0)
_LOOKAHEAD_SCENARIOS = 7
_WEIGHT = "weight {:g}"


def run(context: Context) -> Reproduction:
    """Solve for each risk weight, run the day for the two ends, and judge the paper's claims."""
    case = context.case
    context.require(
        contracts=case.fixed_contract or case.flexible_contract or case.option, balancing=case.balancing
    )
    if context.quick:
        context.reduce_tree(day_ahead=4, later=3)
    weights = WEIGHTS[::2] if context.quick else WEIGHTS
    results = dict(zip(weights, context.sweep([{"risk.weight": weight} for weight in weights]), strict=True))
    problem = results[0].solution.problem
    actual, source = choose_actuals(problem, None, None, context.notes)
    ends = (0.0, 1.0)
    jobs = [(results[w].solution.problem, (results[w].solution.decisions, actual)) for w in ends]
    days = dict(zip(ends, run_jobs(context.pool, _operate, jobs, "rolling days"), strict=True))
    gate, rolling = _gate(results), _rolling(days, source)
    findings = [*_gate_findings(results, gate.tables["risk"]), *_rolling_findings(rolling)]
    return context.conclude(
        "Mahmoudi et al. (2015): wind with DR contracts", problem, findings, [gate, rolling]
    )


def _operate(problem: Problem, decisions: Decisions, actual: dict[str, Floats]) -> Operation:
    return operate(problem, decisions, actual, keep=_LOOKAHEAD_SCENARIOS)


def _gate(results: dict[float, Result]) -> Exhibit:
    problem = results[0].solution.problem
    calendar, currency = problem.calendar, money(problem.case)
    rows, offers, signed = [], [], []
    for weight, result in results.items():
        schedule, bought_mwh = result.schedule, 0.0
        for contract in schedule.contracts:
            volume, side = schedule.contract_mw(contract.label), schedule.agreements[contract.label].side
            energy_mwh = volume.sum() * calendar.period_hours
            bought_mwh += energy_mwh * (side == "buy")
            when = spans(calendar, volume > problem.tolerance_mw)
            signed.append((weight, contract.label, side, when, energy_mwh))
        figures = ("expected_profit", "profit_std", "cvar", "objective", "bound")
        rows.append(
            {"risk_weight": weight, **{name: getattr(result, name) for name in figures}}
            | {
                "day_ahead_mwh": schedule.energy_mwh(schedule["day_ahead.sold_mw"]),
                "dr_bought_mwh": bought_mwh,
            }
        )
        offers += [(weight, t + 1, mw) for t, mw in enumerate(schedule.mean("day_ahead.sold_mw"))]
    risk = pd.DataFrame(rows)
    tables = {
        "risk": risk,
        "offers": pd.DataFrame(offers, columns=["risk_weight", "period", "offer_mw"]),
        "contracts": pd.DataFrame(
            signed, columns=["risk_weight", "contract", "side", "signed_for", "energy_mwh"]
        ),
    }
    charts = {}
    for name, column, title, label in (
        ("profit_and_deviation", "profit_std", "Profit against its deviation (Fig. 4)", "standard deviation"),
        ("profit_and_cvar", "cvar", "Profit against its CVaR", f"mean of the {tail(problem.case)}"),
    ):
        chart = Chart(title, f"{label} ({currency})", f"expected profit ({currency})")
        lines(chart, risk, column, "expected_profit", "risk_weight", _WEIGHT)
        charts[name] = chart.line(risk[column], risk["expected_profit"], colour="#8793a1", zorder=1)
    by_period = Chart("Day-ahead offers (Fig. 5)", calendar, "MW")
    charts["offers"] = lines(by_period, tables["offers"], "period", "offer_mw", "risk_weight", _WEIGHT)
    by_kind = tables["contracts"].assign(
        kind=lambda t: t["contract"].str.partition(".")[0].str.replace("_", " ")
    )
    energy = by_kind.groupby(["kind", "risk_weight"], as_index=False)[["energy_mwh"]].sum()
    contracts = Chart("Energy under contract, bought or sold (Tables II–IV)", "risk weight", "MWh")
    charts["contracts"] = lines(contracts, energy, "risk_weight", "energy_mwh", "kind")
    return Exhibit("At the gate", "The same scenarios, with a rising weight on CVaR.", charts, tables)


def _gate_findings(results: dict[float, Result], risk: pd.DataFrame) -> Iterator[Finding]:
    profit_falls = cvar_rises = True
    for (low, bold), (high, wary) in pairwise(results.items()):
        # Each solution is within its gap of the other's value under its own weight.
        cvar_rises &= (wary.cvar - bold.cvar) * (high - low) >= -slack(bold, wary)
        allowed = high * slack(bold) + low * slack(wary)
        profit_falls &= (bold.expected_profit - wary.expected_profit) * (high - low) >= -allowed
    first, last, currency = risk.iloc[0], risk.iloc[-1], results[0].solution.problem.case.currency or ""

    def ends(column: str) -> tuple[float, float]:
        return float(first[column]), float(last[column])

    claim = "Expected profit never rises with the risk weight"
    yield theorem(claim, "Fig. 4", profit_falls, change(*ends("expected_profit"), currency))
    yield theorem("CVaR never falls with it", "Fig. 4", cvar_rises, change(*ends("cvar"), currency))
    yield trend("The deviation of profit falls", "Fig. 4", *ends("profit_std"), currency, falls=True)
    yield (retreat := trend("Less is sold day-ahead", "Fig. 5", *ends("day_ahead_mwh"), "MWh", falls=True))
    problem, sold = results[1].solution.problem, results[1].schedule.mean("day_ahead.sold_mw")
    idle = int((sold < 0.01 * problem.size_mw).sum())
    verdict = magnitude(retreat.verdict, idle > len(sold) / 2)
    claim = "At weight 1 almost nothing is offered in most periods"
    yield Finding(claim, "Fig. 5", verdict, f"in {idle} of {len(sold)} periods")
    yield trend("Less DR is bought", "Tables II–IV", *ends("dr_bought_mwh"), "MWh", falls=True)


def _rolling(days: dict[float, Operation], source: str) -> Exhibit:
    periods, used, totals = [], [], []
    for weight, day in days.items():
        schedule, calendar = Schedule.of(day.problem, day.decisions), day.problem.calendar
        sold, imbalance = schedule.mean("day_ahead.sold_mw"), schedule.mean("balancing.imbalance_mw")
        columns = {"risk_weight": weight, "period": np.arange(1, len(sold) + 1), "day_ahead_mw": sold}
        periods.append(pd.DataFrame(columns | {"imbalance_mw": imbalance, "total_mw": sold + imbalance}))
        energies = [power.sum() * calendar.period_hours for power in (imbalance, sold + imbalance)]
        totals.append((weight, day.settlement.expected_profit, *energies))
        for contract in schedule.contracts:
            volumes = (schedule.contract_mw(contract.label, at_gate=flag).round(6) for flag in (True, False))
            used += [
                (weight, contract.label, t + 1, *pair) for t, pair in enumerate(zip(*volumes, strict=True))
            ]
    use = pd.DataFrame(used, columns=["risk_weight", "contract", "period", "agreed_mw", "used_mw"])
    tables = {
        "rolling": pd.DataFrame(
            totals, columns=["risk_weight", "realised_profit", "imbalance_mwh", "total_mwh"]
        ),
        "rolling_periods": pd.concat(periods, ignore_index=True),
        "rolling_contracts": use[(use["agreed_mw"] > 0) | (use["used_mw"] > 0)].reset_index(drop=True),
    }
    charts = {
        name: lines(
            Chart(title, calendar, "MW"), tables["rolling_periods"], "period", column, "risk_weight", _WEIGHT
        )
        for name, column, title in (
            ("imbalance", "imbalance_mw", "Sold in the balancing market (Figs. 6 and 7)"),
            ("total_sold", "total_mw", "Sold in both markets (Fig. 8)"),
        )
    }
    flexible = use[use["contract"].str.startswith("flexible_contract.")]
    for weight in flexible["risk_weight"].unique():
        both = flexible[flexible["risk_weight"] == weight].groupby("period")[["agreed_mw", "used_mw"]].sum()
        chart = Chart(f"Flexible contracts at weight {weight:g} (Figs. 9 and 10)", calendar, "MW")
        chart.steps(both["agreed_mw"], "agreed at the gate").steps(both["used_mw"], "used", dashed=True)
        charts[f"flexible_weight_{weight:g}"] = chart
    text = f"Run period by period against {source}, looking ahead on {_LOOKAHEAD_SCENARIOS} scenarios."
    return Exhibit("The rolling stage", text, charts, tables)


def _rolling_findings(rolling: Exhibit) -> Iterator[Finding]:
    bold, wary = rolling.tables["rolling"]["imbalance_mwh"]
    yield trend("The risk-averse producer sells more in the balancing market", "Figs. 6–7", bold, wary, "MWh")
    use = rolling.tables["rolling_contracts"]
    options, flexible = (
        use[use["contract"].str.startswith(kind)] for kind in ("option.", "flexible_contract.")
    )
    if len(options):
        signed, exercised = (int((options[column] > 0).sum()) for column in ("agreed_mw", "used_mw"))
        verdict = HOLDS if exercised == signed else FAILS
        yield Finding(
            "Every signed option is exercised", "IV-B", verdict, f"{exercised} of {signed}, at both weights"
        )
    if len(flexible):
        shifted = (flexible["agreed_mw"] - flexible["used_mw"]).abs() > 1e-4
        moved = shifted.groupby([flexible["risk_weight"], flexible["contract"]]).any()
        ours = f"in {moved.sum()} of {len(moved)} signed contracts"
        yield Finding("Flexible energy moves on the day", "Figs. 9–10", HOLDS if moved.any() else FAILS, ours)
