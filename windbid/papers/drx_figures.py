"""What the experiments on Nguyen et al. (2018) share: the paper's two readings, and one solve's figures."""

from typing import Any

import numpy as np
import pandas as pd

from windbid.models.assets.dr_exchange import Provider
from windbid.papers.reproduction import lines
from windbid.reports.html import Chart
from windbid.reports.results.solve import Result

BASE, POOL_ONLY, CUSTOMERS = "providers", "pool only", "with customers"
AT_DELIVERY = "bought at delivery"
"""Not the paper's order of decisions: here DR is bought once the wind, the demand and its price are known."""
WRITTEN, BOUNDED = "as written", "bounded"
READINGS = {
    WRITTEN: "The paper's equations let the plant resell any amount of DR, day-ahead or as surplus.",
    BOUNDED: "Its figures seem to need a bound. Here DR does not raise what may be sold day-ahead, and the "
    "imbalance may be no larger than the forecast error.",
}
USUAL_ERROR = 20


def settings(providers: list[Provider], reading: str, variant: str) -> dict[str, Any]:
    """The overrides for a reading and a variant. Customers sell on the first provider's terms."""
    terms = providers[0].model_dump(include={"pool", "bilateral_price"}, exclude_none=True, warnings=False)
    overrides: dict[str, Any] = {"customer.*.dr": terms if variant == CUSTOMERS else None}
    overrides["dr_exchange.decided"] = "delivery" if variant == AT_DELIVERY else "intraday"
    overrides["dr_exchange.provider.*.backs_offer"] = reading == WRITTEN
    overrides["balancing.deliberate_limit_mw"] = None if reading == WRITTEN else 0.0
    if variant == POOL_ONLY:
        overrides["dr_exchange.provider.*.bilateral_price"] = None
    return overrides


def capacities(providers: list[Provider], multiple: int) -> dict[str, Any]:
    """The overrides that multiply each provider's capacity."""
    return {f"{one.label}.capacity_mw": multiple * one.capacity_mw for one in providers}


def figures(result: Result) -> dict[str, float]:
    """A solve's row in the tables: its profit, and the day's expected volumes."""
    schedule, settlement = result.schedule, result.solution.settlement
    case, probability = schedule.problem.case, schedule.problem.tree.probability
    imbalance = schedule["balancing.imbalance_mw"]

    def total_mwh(kind: str) -> float:
        names = [name for name in schedule.columns if name.startswith(kind) and name.endswith(".dr_mw")]
        return sum(schedule.energy_mwh(schedule[name]) for name in names)

    retail = [
        (schedule[f"{one.label}.retail_price"], schedule[f"{one.label}.load_mw"]) for one in case.customer
    ]
    wear = [settlement.by_source[battery.label] for battery in case.battery if battery.wear_cost]
    return {
        "objective": result.objective,
        "bound": result.bound,
        "day_ahead_mwh": schedule.energy_mwh(schedule["day_ahead.sold_mw"]),
        "retail_revenue": sum(schedule.energy_mwh(price * load) for price, load in retail),
        "mean_retail_price": float(np.mean([price[0, 0] for price, _ in retail])),
        "surplus_mwh": schedule.energy_mwh(np.maximum(imbalance, 0)),
        "shortfall_mwh": schedule.energy_mwh(np.maximum(-imbalance, 0)),
        "battery_wear": 0.0 - sum(float(probability @ cash) for cash in wear),
        "providers_dr_mwh": total_mwh("dr_exchange.provider."),
        "curtailed_mwh": sum(
            schedule.energy_mwh(np.zeros_like(imbalance) + farm.curtailed_mw(schedule.own(farm)))
            for farm in case.wind
        ),
        "customers_dr_mwh": total_mwh("customer."),
    }


def against_capacity(
    table: pd.DataFrame, by: str, label: str, *charts: tuple[str, str, str]
) -> dict[str, Chart]:
    """Each chart is a column, a title and a unit."""
    x = "DR capacity of a provider (MW)"
    return {
        f"{column}_by_{by.split('_')[0]}": lines(
            Chart(title, x, unit), table, "dr_capacity_mw", column, by, label
        )
        for column, title, unit in charts
    }
