"""Jamali et al. (2019), Figs. 4 to 12 and Table IV: what each asset and the plant offer, earn and supply."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windbid.models.problem import Problem
from windbid.papers.findings import (
    FAILS,
    HOLDS,
    NOTABLE_SHARE,
    Finding,
    change,
    judge,
    magnitude,
    percent,
    trend,
)
from windbid.papers.reproduction import Exhibit
from windbid.reports.html import Chart, number
from windbid.reports.html.wording import money, per_mwh
from windbid.reports.results.solve import Result
from windbid.runners.solution import Solution

TOGETHER = "together"
# Each bidder's name in a title, and the paper's figures of its offer and of its profit.
_BIDDERS = {
    "wind": ("The farm alone", 4, 5),
    "flexible_load": ("The load alone", 6, 7),
    "battery": ("The battery alone", 8, 9),
    TOGETHER: ("The plant", 10, 11),
}
_MARKETS = {"day_ahead": "day-ahead", "intraday": "intraday", "balancing": "balancing"}
_PAPER_ENERGY_GAIN_PERCENT = 11.1


@dataclass(frozen=True, eq=False)
class Offers:
    """One solve's expected values."""

    by_period: pd.DataFrame
    """The price, the volume and the profit in each market, and the load's reduction."""
    energy: pd.DataFrame
    """For each kind of asset, the day's `supplied_mwh`, and `net_mwh`, which is less what it takes back."""

    @classmethod
    def of(cls, solution: Solution) -> "Offers":
        schedule, cash = Result(solution).schedule, solution.settlement.expected_by_period
        problem = schedule.problem
        zero = np.zeros(schedule.sold_mw.shape)
        injected = {kind: zero for kind in _BIDDERS if kind != TOGETHER}
        for asset in problem.case.assets():
            injected[asset.KIND] = injected.get(asset.KIND, zero) + schedule.injected[asset.label]
        table = {"period": problem.calendar.numbers, "price": schedule.probability @ schedule.price}
        table |= {
            f"{key}_mw": schedule.probability @ (zero + schedule.traded.get(key, 0)) for key in _MARKETS
        }
        table["load_reduction_mw"] = schedule.probability @ injected["flexible_load"]
        table |= {f"{key}_profit": zero[0] + cash.get(key, 0) for key in _MARKETS}
        table["other_profit"] = zero[0] + sum(values for key, values in cash.items() if key not in _MARKETS)
        energy = [
            (kind, schedule.energy_mwh(np.maximum(mw, 0)), schedule.energy_mwh(mw))
            for kind, mw in injected.items()
        ]
        return cls(pd.DataFrame(table), pd.DataFrame(energy, columns=["asset", "supplied_mwh", "net_mwh"]))


def first_day(problem: Problem, offers: Mapping[str, Offers]) -> Exhibit:
    """Figs. 4 to 12. `offers` has each kind of asset alone, by the paper's rules, and the plant."""
    calendar, tables = problem.calendar, {name: one.by_period for name, one in offers.items()}
    price = Chart("The expected day-ahead price (Fig. 2)", calendar, per_mwh(problem.case))
    charts = {"price": price.steps(tables[TOGETHER]["price"])}
    for name, (title, offer_figure, profit_figure) in _BIDDERS.items():
        table = tables[name]
        offer = Chart(f"{title}: its expected offer (Fig. {offer_figure})", calendar, "MW")
        for key in ("day_ahead", "intraday"):
            offer.steps(table[f"{key}_mw"], _MARKETS[key], linewidth=1)
        offer.steps(table["day_ahead_mw"] + table["intraday_mw"], "both", linewidth=2.4)
        sources = {
            word: table[f"{key}_profit"].to_numpy() for key, word in (_MARKETS | {"other": "other"}).items()
        }
        profit = Chart(f"{title}: its expected profit (Fig. {profit_figure})", calendar, money(problem.case))
        charts |= {f"offer_{name}": offer, f"profit_{name}": profit.stack(sources)}
    load = Chart("The load's reduction (Fig. 12)", calendar, "MW")
    load.steps(tables["flexible_load"]["load_reduction_mw"], "alone")
    charts["load_reduction"] = load.steps(tables[TOGETHER]["load_reduction_mw"], "in the plant")
    text = (
        "Means over the first day's scenarios. The lone assets follow the paper's rules. Where the intraday "
        "price is expected to differ from the day-ahead price, a bidder sells in one market and buys back in "
        "the other, so the line “both” shows what it delivers. “Other” is the load's incentive less its "
        "discomfort, and any wear."
    )
    long = pd.concat(tables, names=["bidder"]).reset_index("bidder").reset_index(drop=True)
    return Exhibit("The first day's offers", text, charts, {"offers": long})


def first_day_findings(problem: Problem, offers: Mapping[str, Offers]) -> Iterator[Finding]:
    wind, load, battery, plant = (offers[name].by_period for name in _BIDDERS)
    unit, price = per_mwh(problem.case), plant["price"]
    capacity_mw = sum(farm.capacity_mw for farm in problem.case.wind)
    is_dear = price >= price.quantile(0.75)

    def mean_price(volumes: "pd.Series[float]") -> float:
        return float(np.average(price, weights=volumes)) if volumes.sum() > problem.tolerance_mw else np.nan

    def active(table: pd.DataFrame, sign: int = 1) -> int:
        return int(
            (sign * table["load_reduction_mw"] > NOTABLE_SHARE * load["load_reduction_mw"].max()).sum()
        )

    dear, rest = (float(wind.loc[rows, "day_ahead_mw"].mean()) for rows in (is_dear, ~is_dear))
    verdict = judge(dear - rest, NOTABLE_SHARE * capacity_mw)
    is_full = wind.loc[is_dear, "day_ahead_mw"].max() >= (1 - NOTABLE_SHARE) * capacity_mw
    ours = f"{dear:.1f} of {capacity_mw:g} MW in the dearest quarter of the day, and {rest:.1f} in the rest"
    yield Finding("The farm offers its capacity in dear hours", "Fig. 4", magnitude(verdict, is_full), ours)

    total = wind.filter(like="_profit").to_numpy().sum()
    share = percent(wind["day_ahead_profit"].sum(), total)
    yield Finding("Most of its profit is made day-ahead", "Fig. 5", judge(share - 50, 1), f"{share:.0f}%")

    at, usual = mean_price(load["load_reduction_mw"].clip(lower=0)), float(price.mean())
    verdict = judge(at - usual, NOTABLE_SHARE * abs(usual))
    ours = f"in {active(load)} of {len(load)} periods, at {at:.1f} {unit} against a mean of {usual:.1f}"
    claim = "A lone load is reduced only in peak hours"
    yield Finding(claim, "Figs. 6–7", magnitude(verdict, active(load) <= len(load) / 2), ours)

    net = battery["day_ahead_mw"] + battery["intraday_mw"]
    bought, sold = mean_price((-net).clip(lower=0)), mean_price(net.clip(lower=0))
    claim = "A lone battery buys in cheap hours and sells in dear ones"
    if np.isnan(bought + sold):
        yield Finding(claim, "Figs. 8–9", judge(0, 1), "it stands idle")
    else:
        yield trend(claim, "Figs. 8–9", bought, sold, unit)
    volumes = [
        battery[f"{key}_mw"].abs().sum() * problem.calendar.period_hours for key in ("day_ahead", "intraday")
    ]
    ours = f"{volumes[1]:.1f} MWh intraday, and {volumes[0]:.1f} day-ahead"
    is_nil = volumes[1] <= NOTABLE_SHARE * volumes[0]
    yield Finding("It trades nothing intraday", "Fig. 8", HOLDS if is_nil else FAILS, ours)

    peaks = [float(table.loc[is_dear, "day_ahead_mw"].max()) for table in (wind, plant)]
    verdict = magnitude(judge(peaks[1] - peaks[0], NOTABLE_SHARE * capacity_mw), peaks[1] > capacity_mw)
    claim = "In peak hours the plant offers more than the farm's capacity"
    yield Finding(claim, "Fig. 10", verdict, f"{peaks[1]:.1f} MW, where the lone farm offers {peaks[0]:.1f}")

    down, up = active(plant), active(plant, -1)
    ours = f"reduced in {down} periods and raised in {up}, against {active(load)} alone"
    verdict = HOLDS if up and down + up > active(load) else FAILS
    yield Finding("In the plant the load moves in more hours, and both ways", "Fig. 12", verdict, ours)


def energy(days: Mapping[str, Mapping[str, Offers]]) -> Exhibit:
    """Table IV."""
    rows = []
    for day, offers in days.items():
        for row in offers[TOGETHER].energy.to_dict("records"):
            if row["asset"] in offers:
                own = offers[row["asset"]].energy.set_index("asset").loc[row["asset"]]
                rows.append(
                    (
                        day,
                        row["asset"],
                        own["supplied_mwh"],
                        row["supplied_mwh"],
                        own["net_mwh"],
                        row["net_mwh"],
                    )
                )
    columns = ["supplied_alone_mwh", "supplied_together_mwh", "net_alone_mwh", "net_together_mwh"]
    table = pd.DataFrame(rows, columns=["day", "asset", *columns])
    sums = table.groupby("asset", sort=False)[columns].sum()
    chart = Chart("Energy supplied over all days (Table IV)", "", "MWh").bars(
        [str(name).replace("_", " ") for name in sums.index],
        {"alone": sums[columns[0]], "in the plant": sums[columns[1]]},
    )
    text = (
        "The paper's Table IV repeats the dollars of its Table III as MWh, so only its claim can be tried. "
        "“Supplied” counts the wind, the load's reductions and the battery's discharge. “Net” takes off the "
        "load's increases and the battery's charge."
    )
    return Exhibit("Energy supplied", text, {"energy": chart}, {"energy": table})


def energy_findings(exhibit: Exhibit) -> Iterator[Finding]:
    sums = exhibit.tables["energy"].sum(numeric_only=True)
    alone, together = sums["supplied_alone_mwh"], sums["supplied_together_mwh"]
    gain = percent(together - alone, alone)
    net = percent(sums["net_together_mwh"] - sums["net_alone_mwh"], sums["net_alone_mwh"])
    verdict = magnitude(judge(gain, 100 * NOTABLE_SHARE), abs(gain / _PAPER_ENERGY_GAIN_PERCENT - 1) < 0.25)
    ours = (
        f"{change(alone, together, 'MWh')}, or {number(gain, 1, signed=True)}%; net of shifted load and "
        f"charging, {number(net, 1, signed=True)}%"
    )
    yield Finding("Together supplies about 11% more energy", "Table IV", verdict, ours)
