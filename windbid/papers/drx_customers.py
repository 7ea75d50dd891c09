"""Nguyen et al. (2018) on retail customers: their DR (section IV-C), and their prices by bus (Table IV)."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from windbid.cluster.jobs import run_jobs
from windbid.errors import InfeasibleError
from windbid.models.assets.customer import Customer
from windbid.models.assets.dr_exchange import Provider
from windbid.models.problem import Problem
from windbid.papers.context import Context, varied
from windbid.papers.drx_figures import (
    BASE,
    CUSTOMERS,
    READINGS,
    USUAL_ERROR,
    WRITTEN,
    against_capacity,
    capacities,
    figures,
    settings,
)
from windbid.papers.findings import NOTABLE_SHARE, Finding, judge, slack, trend
from windbid.papers.reproduction import Exhibit, lines
from windbid.reports.html import Chart
from windbid.reports.html.wording import money, per_mwh
from windbid.reports.results.solve import Result
from windbid.runners.solution import Solution, SolveOptions
from windbid.runners.solve import solve_problem

LINE_SHARES_PERCENT = (100, 75, 50, 35)
_DEAR_KEYS = ("day_ahead.price", "dr_exchange.price", "balancing.surplus_price", "balancing.shortfall_price")
_QUOTA_REFINEMENT = 5

Study = tuple[list[Exhibit], list[Finding]]


def customers_selling(
    context: Context, winds: Mapping[int, Problem], providers: list[Provider], multiples: Sequence[int]
) -> Study:
    """Section IV-C, on a day dear enough for customers to sell. `winds` has a problem for each error."""
    problem, calmest = winds[USUAL_ERROR], min(winds)
    factor = _dear_factor(problem, providers[0])
    keys = [(variant, USUAL_ERROR, k) for variant in (BASE, CUSTOMERS) for k in multiples]
    keys.append((CUSTOMERS, calmest, multiples[1]))
    dear = dict.fromkeys(_DEAR_KEYS, lambda prices: factor * prices)
    points = {
        (reading, variant, error, k): varied(
            winds[error], settings(providers, reading, variant) | capacities(providers, k), dear
        )
        for reading in READINGS
        for variant, error, k in keys
    }
    results = dict(zip(points, context.solve(list(points.values())), strict=True))
    mean_mw = float(np.mean([one.capacity_mw for one in providers]))
    table = pd.DataFrame(
        {"reading": reading, "variant": variant, "wind_error_percent": error, "dr_capacity_mw": k * mean_mw}
        | figures(result)
        for (reading, variant, error, k), result in results.items()
    )
    charts, findings = {}, []
    for reading in READINGS:
        rows = table[table["reading"] == reading]
        solves = [
            [results[reading, variant, USUAL_ERROR, multiples[n]] for variant in (BASE, CUSTOMERS)]
            for n in (0, -1)
        ]
        found = _selling_findings(problem, rows, solves)
        findings += [replace(each, claim=f"{each.claim} [{reading}, a dear day]") for each in found]
        for name, chart in _selling_charts(problem, rows[rows["wind_error_percent"] == USUAL_ERROR]).items():
            chart.title = f"{chart.title}, {reading}"
            charts[f"dear_{name}{'' if reading == WRITTEN else f'_{reading}'}"] = chart
    text = (
        "A customer's reduction costs the plant the pool's price and the retail price that it forgoes, so it "
        f"pays only in dear hours. Here all the markets' prices are {factor} times the case's: the "
        "least whole multiple at which the dearest hour pays for the pool's first step and the highest "
        "retail price."
    )
    return [Exhibit("Customers who sell DR (IV-C)", text, charts, {"dear_day": table})], findings


def _dear_factor(problem: Problem, provider: Provider) -> int:
    case, probability = problem.case, problem.tree.probability
    assert case.dr_exchange is not None
    spot, pool = (
        problem.paths(value).mean(probability) for value in (case.day_ahead.price, case.dr_exchange.price)
    )
    margin = float((spot - min((step.price_share for step in provider.pool), default=0) * pool).max())
    retail = max(step.price for customer in case.customer for step in customer.quota)
    return max(math.floor(retail / margin) + 1, 1) if margin > 0 else 1


def _selling_charts(problem: Problem, table: pd.DataFrame) -> dict[str, Chart]:
    alone, selling = (table[table["variant"] == variant] for variant in (BASE, CUSTOMERS))
    x, capacity = "DR capacity of a provider (MW)", selling["dr_capacity_mw"]
    gain = Chart("What customers' DR adds to the profit (Fig. 9)", x, money(problem.case))
    gain.line(capacity, selling["objective"].to_numpy() - alone["objective"].to_numpy(), markers=True).mark(
        y=0
    )
    bought = Chart("DR bought (Fig. 10)", x, "MWh")
    for seller in ("providers", "customers"):
        bought.line(capacity, selling[f"{seller}_dr_mwh"], f"from {seller}", markers=True)
    return {"gain": gain, "dr_bought": bought} | against_capacity(
        table.assign(imbalance_mwh=table["surplus_mwh"] + table["shortfall_mwh"]),
        "variant",
        "{}",
        ("imbalance_mwh", "Expected imbalance (Fig. 11)", "MWh"),
        ("battery_wear", "Battery wear (Fig. 12)", money(problem.case)),
    )


def _selling_findings(problem: Problem, table: pd.DataFrame, ends: list[list[Result]]) -> Iterator[Finding]:
    """`ends` has the solves without and with customers' DR, at the least and at the most DR capacity."""
    currency, is_usual = problem.case.currency or "", table["wind_error_percent"] == USUAL_ERROR
    alone, selling = (table[is_usual & (table["variant"] == variant)] for variant in (BASE, CUSTOMERS))
    (without, with_customers), noise = ends[0], slack(*ends[0])
    claim = "Customers' DR raises profit"
    yield trend(claim, "Fig. 9", without.objective, with_customers.objective, currency, noise=noise)
    gains = [more.objective - less.objective for less, more in ends]
    claim = "It adds less as the providers grow"
    yield trend(claim, "Figs. 9–10", gains[0], gains[1], currency, falls=True, noise=noise + slack(*ends[1]))
    sold = selling["customers_dr_mwh"]
    yield trend(
        "Less of it is bought as they grow", "Fig. 10", sold.iloc[0], sold.iloc[-1], "MWh", falls=True
    )
    calm = table[~is_usual].iloc[0]
    theirs, others = calm["customers_dr_mwh"], calm["providers_dr_mwh"]
    yield Finding(
        "With little wind error, customers sell more than providers",
        "Fig. 10",
        judge(theirs - others, NOTABLE_SHARE * others),
        f"{theirs:.0f} MWh against {others:.0f}, from providers of {calm['dr_capacity_mw']:g} MW",
    )
    imbalance = [float(rows[["surplus_mwh", "shortfall_mwh"]].iloc[0].sum()) for rows in (alone, selling)]
    yield trend(
        "Customers' DR lowers the imbalance", "Fig. 11", imbalance[0], imbalance[1], "MWh", falls=True
    )
    wear = [float(rows["battery_wear"].iloc[0]) for rows in (alone, selling)]
    yield trend("It lowers battery wear", "Fig. 12", wear[0], wear[1], currency, falls=True)


def prices_by_bus(context: Context, problem: Problem, providers: list[Provider]) -> Study:
    """Table IV: the prices of customers who differ only in their bus, as the lines get tighter."""
    case, alike = problem.case, _alike(problem.case.customer)
    if case.network is None or len({one.bus for one in alike}) < 2:
        context.notes.append("no two like customers lie at different buses, so prices by bus are left out")
        return [], []
    overrides = settings(providers, WRITTEN, BASE) | {
        f"{one.label}.quota": _finer_quota(one) for one in alike
    }
    shares, jobs = LINE_SHARES_PERCENT[:: 2 if context.quick else 1], []
    for share in shares:
        limits = {
            f"network.lines.{k}.limit_mw": (share / 100 * problem.paths(line.limit_mw).table[0]).tolist()
            for k, line in enumerate(case.network.lines, 1)
        }
        jobs.append((varied(problem, overrides | limits, {}), (context.options,)))
    rows = []
    for share, solution in zip(
        shares, run_jobs(context.pool, _solve_if_feasible, jobs, "points"), strict=True
    ):
        if solution is None:
            context.notes.append(f"with {share}% of the line limits the customers cannot be served")
            continue
        schedule = context.recorded([Result(solution)])[0].schedule
        is_full = np.any([one.flow_mw >= 0.999 * one.limit_mw for one in schedule.loadings()], axis=0)
        congested = 100 * float((schedule.probability @ is_full).mean())
        rows += [
            (share, congested, one.name, one.bus, schedule[f"{one.label}.retail_price"][0, 0])
            for one in alike
        ]
    table = pd.DataFrame(
        rows, columns=["line_limits_percent", "congested_percent", "customer", "bus", "price"]
    )
    chart = Chart(
        "Retail prices of like customers (Table IV)", "line limits (% of the case's)", per_mwh(case)
    )
    text = (
        "These customers have the same demand and quota curve, which is cut into "
        f"{_QUOTA_REFINEMENT} times as many steps so that small differences show. “Congested” is the share "
        "of the time in which some line is full. The paper's text gives bus 5 the highest price, and its "
        "table bus 3."
    )
    charts = {"retail_by_bus": lines(chart, table, "line_limits_percent", "price", "bus", "bus {}")}
    exhibit = Exhibit("Retail prices by location", text, charts, {"retail_by_bus": table})
    return [exhibit], list(_location_findings(problem, table))


def _location_findings(problem: Problem, table: pd.DataFrame) -> Iterator[Finding]:
    wind_buses = {farm.bus for farm in problem.case.wind}
    for share, rows in table.groupby("line_limits_percent", sort=False):
        if share not in table["line_limits_percent"].iloc[[0, -1]].tolist():
            continue
        at_wind = rows["bus"].isin(wind_buses)
        prices = ", ".join(
            f"{price:g} at bus {bus}" for bus, price in zip(rows["bus"], rows["price"], strict=True)
        )
        ours = f"{prices}; a line is full {rows['congested_percent'].iloc[0]:.0f}% of the time"
        where = f"[{share!s}% of the line limits]"
        yield Finding(
            f"Like customers' prices differ by bus {where}", "Table IV", judge(np.ptp(rows["price"]), 0), ours
        )
        if at_wind.any() and not at_wind.all():
            margin = rows.loc[~at_wind, "price"].max() - rows.loc[at_wind, "price"].max()
            claim = f"They are highest away from the wind farms {where}"
            yield Finding(
                claim, "Table IV", judge(margin, 0), f"{margin:+g} over the highest at a farm's bus"
            )


def _alike(customers: Sequence[Customer]) -> list[Customer]:
    """The largest group with one demand and one quota curve."""
    groups = defaultdict(list)
    for one in customers:
        groups[repr((one.demand, one.quota))].append(one)
    return max(groups.values(), key=len)


def _finer_quota(customer: Customer) -> list[dict[str, Any]]:
    prices, shares = np.array(sorted((step.price, step.share) for step in customer.quota)).T
    finer = np.linspace(prices[0], prices[-1], _QUOTA_REFINEMENT * (len(prices) - 1) + 1)
    return [
        {"price": round(price, 6), "share": float(np.interp(price, prices, shares))}
        for price in finer.tolist()
    ]


def _solve_if_feasible(problem: Problem, options: SolveOptions) -> Solution | None:
    try:
        return solve_problem(problem, options)
    except InfeasibleError:
        return None
