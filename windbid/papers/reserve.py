"""Soares et al. (2017): four ways to split wind between energy and reserve."""

import datetime as dt
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from windbid.errors import Fault, InputError
from windbid.models.problem import Problem
from windbid.papers.context import Context
from windbid.papers.findings import (
    UNCLEAR,
    Finding,
    change,
    judge,
    magnitude,
    never_falls,
    percent,
    slack,
    theorem,
    trend,
)
from windbid.papers.reproduction import Exhibit, Reproduction, lines
from windbid.reports.formatting import clock_labels
from windbid.reports.html import Chart, number
from windbid.reports.html.chart import COLOURS
from windbid.reports.html.wording import money
from windbid.reports.results.solve import Result
from windbid.reports.tables.schedule import Schedule
from windbid.runners.simulation.actuals import from_history
from windbid.runners.simulation.replay import changed
from windbid.runners.simulation.simulator import operate
from windbid.runners.solution import SolveOptions
from windbid.runners.solve import solve_problem
from windbid.runners.valuation.estimates import sample_mean

GAP = 1e-6
EPSILONS = (0.0, 0.01, 0.05, 0.1, 0.3, 1.0)
# The paper's one hour has about this much wind, as a share of the farm.
_PAPER_WIND_SHARE = 0.65


def _policy(name: str, epsilon: float | None = None, expectation: str | None = None) -> dict[str, Any]:
    keys: dict[str, Any] = {"policy": name, "epsilon": epsilon, "expectation": expectation}
    if name != "decision_rule" or expectation:
        keys |= {"breakpoints": None, "breakpoint_count": None}
    return {f"reserve.{key}": value for key, value in keys.items()}


POLICIES = {
    "fixed": _policy("fixed"),
    "flexible": _policy("flexible"),
    "McCormick 1": _policy("mccormick", 1.0),
    "McCormick 0.01": _policy("mccormick", 0.01),
    "rule": _policy("decision_rule"),
    "midpoint rule": _policy("decision_rule", expectation="midpoint"),
}


def run(context: Context) -> Reproduction:
    """Solve for each policy and each ε, run the long comparison, and judge the paper's claims."""
    context.require(reserve=context.case.reserve, balancing=context.case.balancing)
    if context.quick:
        context.reduce_tree(day_ahead=2, later=20)
    epsilons = (0.0, 0.01, 1.0) if context.quick else EPSILONS
    solved = context.sweep([*POLICIES.values(), *(_policy("mccormick", epsilon) for epsilon in epsilons)])
    policies = dict(zip(POLICIES, solved, strict=False))
    by_epsilon = dict(zip(epsilons, solved[len(POLICIES) :], strict=True))
    problem = policies["flexible"].solution.problem
    farm = problem.case.wind[0]
    wind = problem.paths(farm.output).mean(problem.tree.probability)
    period = int(np.abs(wind - _PAPER_WIND_SHARE * farm.capacity_mw).argmin())
    exhibits = [_policies(policies, period), _epsilons(by_epsilon, period)]
    findings = list(_day_findings(policies, by_epsilon, exhibits))
    if context.has_history and (last := context.case.delivery.day):
        count = context.days or (2 if context.quick else 28)
        days = context.each_day(_run_day, [last - dt.timedelta(days=k) for k in reversed(range(count))])
        daily = pd.DataFrame({"day": str(day), **row} for day, rows in days.items() for row in rows)
        context.statuses += daily.pop("status").tolist()
        exhibits.append(_long_run(problem, daily))
        findings += _long_run_findings(daily)
    else:
        context.notes.append("the case has no calendar day with history, so there is no long run")
    return context.conclude("Soares et al. (2017): wind in energy and reserve", problem, findings, exhibits)


def _bids(result: Result) -> dict[str, float]:
    schedule = result.schedule
    return {
        "energy_bid_mwh": schedule.energy_mwh(schedule["day_ahead.sold_mw"]),
        "reserve_bid_mwh": schedule.energy_mwh(schedule["reserve.offer_mw"]),
        "expected_revenue": result.expected_profit,
    }


def _split(key: str, results: dict[Any, Result], period: int) -> pd.DataFrame:
    """How each divides the wind in one period, in every delivery node."""
    tables = []
    for name, result in results.items():
        schedule = result.schedule
        farm = schedule.problem.case.wind[0]
        wind, held = (
            schedule[column][:, period] for column in (f"{farm.label}.output_mw", "reserve.held_mw")
        )
        columns = {
            key: name,
            "probability": schedule.probability,
            "wind_mw": wind,
            "energy_bid_mw": schedule["day_ahead.sold_mw"][:, period],
            "reserve_bid_mw": schedule["reserve.offer_mw"][:, period],
            "energy_mw": wind - held,
            "reserve_mw": held,
            "energy_share": 1 - np.divide(held, wind, out=np.full_like(held, np.nan), where=wind > 0),
        }
        tables.append(pd.DataFrame(columns).sort_values("wind_mw"))
    return pd.concat(tables, ignore_index=True)


def _against_wind(title: str, split: pd.DataFrame, column: str, label: str = "{}") -> Chart:
    by = split.columns[0]
    chart = lines(
        Chart(title, "wind (MW)", "MW", "Dashed: the offer."), split, "wind_mw", f"{column}_mw", by, label
    )
    for colour, (_, rows) in zip(COLOURS, split.groupby(by, sort=False), strict=False):
        chart.line(rows["wind_mw"], rows[f"{column}_bid_mw"], colour=colour, dashed=True, linewidth=1)
    return chart


def _boxes(title: str, split: pd.DataFrame, column: str) -> Chart:
    boxes = []
    levels = {"whislo": 0.0, "q1": 0.25, "med": 0.5, "q3": 0.75, "whishi": 1.0}
    for name, rows in split.groupby("policy", sort=False):
        values, weights = rows[[column]].to_numpy(), rows["probability"].to_numpy()
        box = {
            key: np.quantile(values[:, 0], level, weights=weights, method="inverted_cdf")
            for key, level in levels.items()
        }
        boxes.append(box | {"label": str(name).replace("McCormick", "McC.").replace(" ", "\n")})
    chart = Chart(title, "", "MW", "Quartiles, and the least and the most.")
    return chart.draw(lambda axes: axes.bxp(boxes, showfliers=False))


def _policies(results: dict[str, Result], period: int) -> Exhibit:
    rows = [{"policy": name, **_bids(each), "objective": each.objective} for name, each in results.items()]
    split, calendar = _split("policy", results, period), results["fixed"].solution.problem.calendar
    share = Chart("Share of the wind that goes to energy (Fig. 5)", "wind (MW)", "share")
    charts = {
        "energy": _against_wind("Energy delivered (Fig. 3)", split, "energy"),
        "reserve": _against_wind("Reserve held (Fig. 4)", split, "reserve"),
        "share": lines(share, split, "wind_mw", "energy_share", "policy"),
        "energy_boxes": _boxes("Energy over all scenarios (Fig. 6)", split, "energy_mw"),
        "reserve_boxes": _boxes("Reserve over all scenarios (Fig. 7)", split, "reserve_mw"),
    }
    text = (
        f"The table sums the day (Table 2). The figures show period {clock_labels(calendar)[period]}, whose "
        "wind is nearest the paper's. The midpoint rule is the paper's, whose objective is an approximation."
    )
    return Exhibit("The policies", text, charts, {"policies": pd.DataFrame(rows), "split": split})


def _epsilons(results: dict[float, Result], period: int) -> Exhibit:
    table = pd.DataFrame({"epsilon": epsilon, **_bids(each)} for epsilon, each in results.items())
    split, case = _split("epsilon", results, period), results[0].solution.problem.case
    revenue = Chart("Expected revenue", "ε", money(case))
    charts = {
        "epsilon_energy": _against_wind("Energy delivered (Fig. 8)", split, "energy", "ε = {:g}"),
        "epsilon_reserve": _against_wind("Reserve held (Fig. 9)", split, "reserve", "ε = {:g}"),
        "epsilon_revenue": revenue.line(table["epsilon"], table["expected_revenue"], markers=True),
    }
    text = "Under the McCormick policy, the share delivered may differ by ε from the share offered."
    return Exhibit("The ε sweep", text, charts, {"epsilon": table, "epsilon_split": split})


def _day_findings(
    policies: dict[str, Result], by_epsilon: dict[float, Result], exhibits: list[Exhibit]
) -> Iterator[Finding]:
    flexible, fixed, rule = policies["flexible"], policies["fixed"], policies["midpoint rule"]
    problem = flexible.solution.problem
    currency, most = problem.case.currency or "", flexible.bound + 1e-7 * abs(flexible.objective)
    is_best = all(each.expected_profit <= most for each in (*policies.values(), *by_epsilon.values()))
    ours = f"{percent(flexible.objective - fixed.objective, fixed.objective):+.2f}% over fixed"
    yield theorem("No policy expects more than the flexible one", "Table 2", is_best, ours)
    claim = "From the fixed policy's revenue, McCormick's never falls as ε grows"
    ours = change(fixed.objective, by_epsilon[1].objective, currency)
    yield theorem(claim, "Figs. 8–9", never_falls([fixed, *by_epsilon.values()]), ours)
    energy, reserve = (fixed.schedule.mean(name) for name in ("day_ahead.sold_mw", "reserve.offer_mw"))
    both = int((np.minimum(energy, reserve) > problem.tolerance_mw).sum())
    ours = f"both in {both} of {len(energy)} periods"
    yield theorem("The fixed policy offers in one market only", "Fig. 4", not both, ours)
    bids = _bids(flexible)
    claim = "The flexible policy offers more reserve than energy"
    found = trend(claim, "Table 2", bids["energy_bid_mwh"], bids["reserve_bid_mwh"], "MWh")
    yield Finding(claim, found.source, found.verdict, found.ours.replace("→", "MWh of energy, reserve"))
    reserves = exhibits[1].tables["epsilon"].set_index("epsilon")["reserve_bid_mwh"]
    yield trend(
        "More reserve is offered at ε = 1 than at 0.01", "Fig. 9", reserves[0.01], reserves[1.0], "MWh"
    )
    span, noise = flexible.objective - fixed.objective, slack(flexible, fixed, rule)
    claim = "The decision rule earns nearer the fixed policy than the flexible"
    true, claimed = (
        number(percent(x - fixed.objective, span), 0) for x in (rule.expected_profit, rule.objective)
    )
    ours = f"{true}% of the way from fixed to flexible; {claimed}% by its own midpoint objective"
    if span > noise:
        yield Finding(claim, "Table 2", judge(fixed.objective + span / 2 - rule.expected_profit, noise), ours)


def _run_day(problem: Problem, options: SolveOptions) -> list[dict[str, Any]]:
    notes: list[str] = []
    actual = from_history(problem, notes)
    if not actual or any("no history" in note for note in notes):
        raise InputError(
            Fault("uncertainty", "the long run needs a `column` of measurements for every series")
        )
    rows = []
    for name, overrides in POLICIES.items():
        variant = changed(problem, overrides)
        result = Result(solve_problem(variant, options))
        day = operate(variant, result.solution.decisions, actual)
        schedule = Schedule.of(day.problem, day.decisions)
        held, wind = schedule["reserve.held_mw"], schedule[f"{problem.case.wind[0].label}.output_mw"]
        realised = {
            "energy_mwh": schedule.energy_mwh(wind - held),
            "reserve_mwh": schedule.energy_mwh(held),
            "realised_revenue": day.settlement.expected_profit,
        }
        rows.append({"policy": name, **_bids(result), **realised, "status": result.status})
    return rows


def _long_run(problem: Problem, daily: pd.DataFrame) -> Exhibit:
    totals = daily.drop(columns="day").groupby("policy", sort=False, as_index=False).sum()
    totals["realised_less_expected_percent"] = 100 * (
        totals["realised_revenue"] / totals["expected_revenue"] - 1
    )
    currency, charts = money(problem.case), {}
    for kind, source in (("expected", "Table 3"), ("realised", "Table 4")):
        revenue = daily.pivot(index="day", columns="policy", values=f"{kind}_revenue")
        ahead = revenue.sub(revenue["fixed"], axis=0).cumsum()
        chart = Chart(f"{kind.capitalize()} revenue beyond the fixed policy's ({source})", "day", currency)
        for name in POLICIES:
            chart.line(
                np.array(ahead.index, dtype="datetime64[D]"), ahead[name], name, markers=len(ahead) < 8
            )
        charts[f"long_run_{kind}"] = chart
    text = f"Each of {daily['day'].nunique()} days is bid from its history, and settled on the measured wind."
    return Exhibit("The long run", text, charts, {"long_run": totals, "long_run_days": daily})


def _long_run_findings(daily: pd.DataFrame) -> Iterator[Finding]:
    expected, realised = (
        daily.pivot(index="day", columns="policy", values=f"{kind}_revenue")
        for kind in ("expected", "realised")
    )

    def paired(claim: str, source: str, more: "pd.Series[float]", less: "pd.Series[float]") -> Finding:
        mean, base = sample_mean(np.asarray(more - less, dtype=np.float64)), less.mean()
        low, value, high = (
            number(percent(x, base), 2, signed=True) for x in (mean.low, mean.value, mean.high)
        )
        ours = f"{value}%, with 95% confidence {low}% to {high}%"
        return Finding(claim, source, judge(mean.value, mean.high - mean.value), ours)

    direction = UNCLEAR
    if len(realised) > 1:
        claim = "On measured wind, flexible earns more than fixed"
        yield (ahead := paired(claim, "Table 4", realised["flexible"], realised["fixed"]))
        direction = ahead.verdict
        claim = "The flexible policy expects more than it then earns"
        yield paired(claim, "Tables 3–4", expected["flexible"], realised["flexible"])
    gain = percent(realised["flexible"].sum() - realised["fixed"].sum(), realised["fixed"].sum())
    claim = "On measured wind, flexible is more than 22% ahead of fixed"
    yield Finding(claim, "Table 4", magnitude(direction, gain > 22), f"{number(gain, 2, signed=True)}%")
