"""Nguyen, Le and Wang (2018): a plant with customers that buys DR on an exchange."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.models.case.loading import load_case, prepare
from windbid.models.problem import Problem
from windbid.papers.context import Context, varied
from windbid.papers.drx_customers import customers_selling, prices_by_bus
from windbid.papers.drx_figures import (
    AT_DELIVERY,
    BASE,
    CUSTOMERS,
    POOL_ONLY,
    READINGS,
    USUAL_ERROR,
    WRITTEN,
    against_capacity,
    capacities,
    figures,
    settings,
)
from windbid.papers.findings import Finding, change, judge, never_falls, slack, theorem, trend
from windbid.papers.reproduction import Exhibit, Reproduction, lines
from windbid.reports.html import Chart
from windbid.reports.html.wording import money, per_mwh
from windbid.reports.results.solve import Result

GAP = 5e-4
MULTIPLES = (0, 1, 2, 4, 6)
"""Of each provider's capacity in the case: with the example's 5 MW, the paper's 0 to 30."""
ERRORS_PERCENT = (5, 10, 20, 30)

Results = dict[tuple[str, int], list[Result]]
"""By variant and wind error, in the order of rising DR capacity."""


def run(context: Context) -> Reproduction:
    """Solve for each reading, wind error, kind of seller and DR capacity, and judge the paper's claims."""
    case = context.case
    providers = case.dr_exchange.provider if case.dr_exchange else []
    context.require(**{"a DR provider with capacity": any(one.capacity_mw for one in providers)})
    context.require(**{"uncertain wind": any(isinstance(farm.output, str) for farm in case.wind)})
    context.require(customers=case.customer, balancing=case.balancing)
    variants = (POOL_ONLY, CUSTOMERS, AT_DELIVERY)
    context.refuse_replaced(
        [settings(providers, each, name) for each in READINGS for name in (BASE, *variants)]
    )
    outputs = {farm.output for farm in case.wind if isinstance(farm.output, str)}
    stretched = [
        (name, key) for name, spec in case.uncertainty.items() for key in outputs & spec.series.keys()
    ]
    context.refuse_replaced(
        [{f"uncertainty.{name}.series.{key}.error_share": None for name, key in stretched}]
    )
    context.reduce_tree(*((1, 3) if context.quick else (3, 10)))
    problem = prepare(load_case(context.case, {"dr_exchange.decided": "intraday"}))
    multiples, errors = ((0, 2, 6), (5, USUAL_ERROR)) if context.quick else (MULTIPLES, ERRORS_PERCENT)
    series = [(BASE, error) for error in errors] + [(name, USUAL_ERROR) for name in variants]
    winds = {error: _with_wind_error(problem, error, context.notes) for error in errors}
    points = [
        varied(winds[error], settings(providers, reading, name) | capacities(providers, k), {})
        for reading in READINGS
        for name, error in series
        for k in multiples
    ]
    solved = iter(context.solve(points))
    readings = {name: {key: [next(solved) for _ in multiples] for key in series} for name in READINGS}
    sizes_mw = [k * float(np.mean([one.capacity_mw for one in providers])) for k in multiples]
    tables = _tables(problem, readings, sizes_mw)
    exhibits, findings = [], []
    for reading, results in readings.items():
        table, bids = (tables[name][tables[name]["reading"] == reading] for name in ("points", "bids"))
        charts = _capacity_charts(problem, table, bids) | _variant_charts(problem, table)
        suffix = "" if reading == WRITTEN else f"_{reading}"
        figures = {name + suffix: chart for name, chart in charts.items()}
        exhibits.append(Exhibit(f"The model {reading}", READINGS[reading], figures))
        found = (*_profit_findings(problem, results, sizes_mw), *_volume_findings(problem, table))
        findings += [replace(each, claim=f"{each.claim} [{reading}]") for each in found]
    text = (
        "Every point has the same scenarios, with the wind stretched about its mean to the error shown. "
        "As in the paper's section II-D, DR is bought after the day-ahead prices, and before its own price, "
        f"the wind and the demand are known. The variant “{AT_DELIVERY}” waits for those, and is not the "
        f"paper's. Variants are compared at an error of {USUAL_ERROR}%."
    )
    exhibits.append(Exhibit("Every point", text, tables=tables))
    for more_exhibits, more_findings in (
        customers_selling(context, winds, providers, multiples),
        prices_by_bus(context, winds[USUAL_ERROR], providers),
    ):
        exhibits += more_exhibits
        findings += more_findings
    return context.conclude("Nguyen et al. (2018): a DR exchange", problem, findings, exhibits)


def _with_wind_error(problem: Problem, error_percent: int, notes: list[str]) -> Problem:
    """The same scenarios, stretched about their mean until their deviation is this share of it."""

    def stretched(weights: Floats, capacity_mw: float, label: str, paths: Floats) -> Floats:
        mean = weights @ paths
        deviation = np.sqrt((weights @ (paths - mean) ** 2).sum())
        wanted = mean + (paths - mean) * error_percent / 100 * np.linalg.norm(mean) / (deviation or 1.0)
        held: Floats = np.clip(wanted, 0.0, capacity_mw)
        if cut := int((held != wanted).sum()):
            notes.append(
                f"at an error of {error_percent}%, {cut} of {held.size} values were cut to fit {label}"
            )
        return held

    probability = problem.tree.probability
    changes = {
        f"{farm.label}.output": partial(
            stretched, problem.paths(farm.output).weights(probability), farm.capacity_mw, farm.label
        )
        for farm in problem.case.wind
    }
    return varied(problem, {}, changes)


def _tables(problem: Problem, readings: dict[str, Results], sizes_mw: list[float]) -> dict[str, pd.DataFrame]:
    rows: dict[str, list[dict[str, Any]]] = {"points": [], "bids": [], "retail_prices": []}
    for reading, results in readings.items():
        for (variant, error), row in results.items():
            for capacity, result in zip(sizes_mw, row, strict=True):
                point = {"reading": reading, "wind_error_percent": error, "dr_capacity_mw": capacity}
                rows["points"].append({"variant": variant} | point | figures(result))
                if variant != BASE:
                    continue
                offers = enumerate(result.schedule.mean("day_ahead.sold_mw"), start=1)
                rows["bids"] += [point | {"period": period, "offer_mw": mw} for period, mw in offers]
                rows["retail_prices"] += [
                    point
                    | {"customer": one.name, "price": result.schedule[f"{one.label}.retail_price"][0, 0]}
                    for one in problem.case.customer
                ]
    return {name: pd.DataFrame(table) for name, table in rows.items()}


def _capacity_charts(problem: Problem, table: pd.DataFrame, bids: pd.DataFrame) -> dict[str, Chart]:
    currency = money(problem.case)
    charts = {
        f"bids_error_{error!s}": lines(
            Chart(f"Day-ahead bids at a wind error of {error!s}% (Fig. 5)", problem.calendar, "MW"),
            *(rows, "period", "offer_mw", "dr_capacity_mw", "{:g} MW of DR"),
        )
        for error, rows in bids.groupby("wind_error_percent")
        if error in (10, 20)
    }
    return charts | against_capacity(
        table[table["variant"] == BASE],
        "wind_error_percent",
        "error {}%",
        ("day_ahead_mwh", "Energy bid day-ahead (Fig. 6a)", "MWh"),
        ("objective", "Profit (Fig. 6b)", currency),
        ("retail_revenue", "Retail revenue (Fig. 8)", currency),
        ("mean_retail_price", "Mean retail price (Table IV)", per_mwh(problem.case)),
    )


def _variant_charts(problem: Problem, table: pd.DataFrame) -> dict[str, Chart]:
    currency, usual = money(problem.case), table[table["wind_error_percent"] == USUAL_ERROR]
    base = usual[usual["variant"] == BASE].set_index("dr_capacity_mw")["objective"]
    return against_capacity(
        usual.assign(gain=usual["objective"] - usual["dr_capacity_mw"].map(base)),
        "variant",
        "{}",
        ("gain", "Profit beyond that with providers alone (Figs. 7 and 9)", currency),
        ("providers_dr_mwh", "DR bought from providers (Fig. 10)", "MWh"),
        ("surplus_mwh", "Expected surplus (Fig. 11a)", "MWh"),
        ("shortfall_mwh", "Expected shortfall (Fig. 11b)", "MWh"),
        ("battery_wear", "Battery wear (Fig. 12)", currency),
    )


def _profit_findings(problem: Problem, results: Results, sizes_mw: list[float]) -> Iterator[Finding]:
    currency = problem.case.currency or ""
    base, pool, customers = (results[name, USUAL_ERROR] for name in (BASE, POOL_ONLY, CUSTOMERS))
    ours = change(base[0].objective, base[-1].objective, currency)
    yield theorem(
        "Profit never falls with DR capacity", "Fig. 6b", all(map(never_falls, results.values())), ours
    )
    for claim, source, fewer, more in (
        ("Bilateral contracts never lower profit", "Fig. 7", pool, base),
        ("Customers' DR never lowers profit", "Fig. 9", base, customers),
    ):
        pairs = list(zip(fewer, more, strict=True))
        ours = f"{change(fewer[1].objective, more[1].objective, currency)} at {sizes_mw[1]:g} MW"
        yield theorem(claim, source, all(map(never_falls, pairs)), ours)

    steps = np.diff(sizes_mw)
    first, last = (
        (base[1].objective - base[0].objective) / steps[0],
        (base[-1].objective - base[-2].objective) / steps[-1],
    )
    claim = "Profit levels off: the last MW of DR adds under half as much as the first"
    noise = slack(*base[:2], *base[-2:]) / steps[0]
    yield Finding(claim, "Fig. 6b", judge(first / 2 - last, noise), change(first, last, f"{currency} per MW"))
    errors = [error for variant, error in results if variant == BASE]
    calm, rough = results[BASE, min(errors)], results[BASE, max(errors)]
    for claim, k in (
        ("Without DR, more wind error lowers profit", 0),
        ("With much DR, more wind error raises it", -1),
    ):
        ends = calm[k].objective, rough[k].objective
        yield trend(claim, "Fig. 6b", *ends, currency, falls=k == 0, noise=slack(calm[k], rough[k]))
    worth = [base[k].objective - pool[k].objective for k in (1, -1)]
    noise = slack(base[1], pool[1], base[-1], pool[-1])
    claim = "Bilateral contracts add less as DR capacity grows"
    yield trend(claim, "Fig. 7", worth[0], worth[1], currency, falls=True, noise=noise)


def _volume_findings(problem: Problem, table: pd.DataFrame) -> Iterator[Finding]:
    currency, usual = problem.case.currency or "", table[table["wind_error_percent"] == USUAL_ERROR]
    for claim, source, variant, column, unit, falls in (
        ("More DR capacity raises the day-ahead bids", "Figs. 5–6a", BASE, "day_ahead_mwh", "MWh", False),
        ("More DR lowers retail prices", "Table IV", BASE, "mean_retail_price", per_mwh(problem.case), True),
        ("More DR raises retail revenue", "Fig. 8", BASE, "retail_revenue", currency, False),
        ("More DR lowers the surplus", "Fig. 11a", BASE, "surplus_mwh", "MWh", True),
        ("More DR lowers the shortfall", "Fig. 11b", BASE, "shortfall_mwh", "MWh", True),
        ("More DR lowers battery wear", "Fig. 12", BASE, "battery_wear", currency, True),
        (
            f"The shortfall falls if DR is {AT_DELIVERY}",
            "Fig. 11b, a variant",
            AT_DELIVERY,
            "shortfall_mwh",
            "MWh",
            True,
        ),
        (
            f"So does battery wear, if DR is {AT_DELIVERY}",
            "Fig. 12, a variant",
            AT_DELIVERY,
            "battery_wear",
            currency,
            True,
        ),
    ):
        values = usual.loc[usual["variant"] == variant, column]
        yield trend(claim, source, values.iloc[0], values.iloc[-1], unit, falls=falls)
