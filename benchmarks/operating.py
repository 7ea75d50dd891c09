"""Operating a plant on real days: python benchmarks/operating.py NAME [FROM TO]

dispatch   CPU time of a quarter-hour day, by the value function and by the look-ahead
operated   a battery's value by `operated_profit`, beside what it then earned at the forecast prices
curves     a battery in NO1's first and second intraday auctions, with curves and with quantities
mfrr       a battery with re-trading and mFRR bids, beside day-ahead alone
hybrid     the `hybrid` plant through NO1's three intraday auctions, under a single imbalance price

`backtest.py dispatch` and `backtest.py mfrr` time whole backtests.
"""

import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import windbid
from windbid.extend import Policy
from windbid.reports.tables.backtest import interval_of_sum
from windbid.runners.backtest.accounts import accounts
from windbid.runners.backtest.day import prepare_day, run_policy
from windbid.runners.certainty import expected_values
from windbid.runners.simulation.simulator import Simulator
from windbid.runners.solution import SolveOptions
from windbid.runners.solve import solve_problem
from windbid.runners.valuation.operated_profit import operated_profit

from measure import DATA, print_row

CASES = Path(__file__).parent / "cases"
ENERGY = "no1-quarters/energy_*.csv"


def days_of(name, first, last, keys=None):
    for day in pd.date_range(first, last).date:
        try:
            case = windbid.load_case(
                CASES / f"{name}.toml", {"delivery.day": day, **(keys or {})}, folder=DATA
            )
            yield prepare_day(case, SolveOptions())
        except windbid.InputError as error:
            print(f"{day} is left out: {str(error)[:100]}")


def earned(day, policy=None):
    return accounts(run_policy(day, policy or Policy()), is_carried=False)


def changed(day, keys):
    return day.for_case(windbid.load_case(day.auctions[0].case, keys))


def with_interval(daily):
    low, high = interval_of_sum(np.asarray(daily))
    return f"{np.sum(daily):+,.0f} ({low:+,.0f} to {high:+,.0f})"


def dispatch(first="2025-10-01", last="2025-10-10"):
    seconds = {False: [], True: []}
    for day in days_of("dispatch", first, last, {"delivery.period_minutes": 15}):
        bids = solve_problem(day.auctions[0], day.options)
        for by_model, taken in seconds.items():
            started, run = (
                time.process_time(),
                Simulator(day.actual, knows_imbalance_price=False, by_model=by_model),
            )
            run.clear(bids.problem, bids.decisions)
            run.finish()
            taken.append(time.process_time() - started)
    by_value, by_model = (np.median(each) for each in seconds.values())
    print(f"Median CPU: value function {by_value:.3f} s, look-ahead {by_model:.2f} s")


def operated(first="2025-08-01", last="2025-11-28"):
    rows = []
    for day in days_of("dispatch", first, last):
        spot = expected_values(day.auctions[0])["spot"]
        both = changed(day, {"day_ahead.price": spot.tolist()})
        row = []
        for each in (both, changed(both, {"battery": []})):
            run = run_policy(each, Policy())
            realised = accounts(run, is_carried=False)["totals"]["profit"]
            row.append([run.gate.objective, operated_profit(run.gate).profit, realised])
        rows.append(np.subtract(*row))
    model, stated, realised = np.mean(rows, axis=0)
    print(f"The battery, a day: model {model:,.0f}, operated {stated:,.0f}, realised {realised:,.0f}")


class Untried(Policy):
    def bid(self, auction):
        return solve_problem(auction.problem, auction.options)


def curves(first="2025-09-15", last="2025-11-15"):
    print_row("Auction", "Quantities", "Curves, untried", "Curves, tried", "Days with the curve")
    for name, closes in (("ida1", "D-1 15:00"), ("ida2", "D-1 22:00")):
        series = {"ida2": {"file": ENERGY, "column": f"{name}_eur_mwh", "relative_to": "spot"}}
        keys = {
            "auction.ida2.closes": closes,
            "auction.ida2.offer": "curve",
            "uncertainty.ida2.series": series,
        }
        keys |= {"uncertainty.ida2.keep": 10, "balancing": {"surplus_ratio": 0.7, "shortfall_ratio": 1.3}}
        totals, kept = np.zeros(3), 0
        # A quantity needs only one scenario, and earned more with one than with ten.
        plain = keys | {"auction.ida2.offer": "quantity", "uncertainty.ida2.keep": 1}
        both = (days_of("second-auction", first, last, each) for each in (keys, plain))
        for day, as_quantity in zip(*both, strict=True):
            tried = run_policy(day, Policy())
            others = earned(as_quantity), earned(day, Untried())
            totals += [each["totals"]["profit"] for each in (*others, accounts(tried, is_carried=False))]
            kept += any(note.startswith("the curve stands") for note in tried.notes())
        print_row(name, *(f"{x:,.0f}" for x in totals), kept)


def mfrr(first="2025-06-01", last="2025-11-30"):
    at_imbalance = {"continuous.price": {"file": ENERGY, "column": "imbalance_eur_mwh"}}
    alone = {"continuous": None, "balancing_energy": []}
    variants = {
        "Day-ahead alone": alone | {"balancing.deliberate_limit_mw": 0},
        "The same, free to take imbalance": alone,
        "With re-trading": {"balancing_energy": []},
        "With re-trading and mFRR bids": {},
        "The same, with re-trades at the imbalance price": at_imbalance,
    }
    totals = {name: [] for name in variants}
    for day in days_of("mfrr", first, last):
        for name, keys in variants.items():
            own = changed(day, keys)
            totals[name].append(earned(own)["totals"])
    reference = pd.DataFrame(totals["Day-ahead alone"])["profit"]
    print_row(f"{len(reference)} days", "Profit", "Gain", "Share", "Activated MWh", "Imbalance MWh")
    for name, rows in totals.items():
        table = pd.DataFrame(rows).reindex(
            columns=["profit", "activated_mwh", "surplus_mwh", "shortfall_mwh"]
        )
        total, gain = table.sum(), table["profit"] - reference
        figures = total["profit"], total["activated_mwh"], total["surplus_mwh"] + total["shortfall_mwh"]
        profit, activated, imbalance = (f"{x:,.1f}" for x in figures)
        share = f"{gain.sum() / reference.sum():+.1%}"
        print_row(name, profit, with_interval(gain), share, activated, imbalance)


def hybrid(first="2025-10-10", last="2025-11-08"):
    def history(column, **keys):
        return {"file": ENERGY, "column": column, **keys}

    def auction(name):
        return {"revealed": name, "keep": 4, "series": {name: history(f"{name}_eur_mwh", relative_to="spot")}}

    updates = [{"column": "wind_forecast_id_mw", "published": "D 08:00"}]
    wind = history("wind_mw", forecast="wind_forecast_da_mw", updates=updates, scale=0.08)
    with tempfile.TemporaryDirectory() as folder:
        document = windbid.load_case(windbid.example("hybrid", folder)).document()
    capacity = {"file": "no1-quarters/reserve_*.csv", "column": "afrr_up_eur_mw_h"}
    document["auction"].insert(
        0, document["auction"][0] | {"name": "ida1", "closes": "D-1 15:00", "price": "ida1"}
    )
    # The data has neither solar nor FCR prices, so the field is dark and aFRR's prices stand in.
    document["solar"][0]["output"] = 0.0
    document["balancing"] = {"surplus_price": "single", "shortfall_price": "single", "deliberate_limit_mw": 1}
    document["uncertainty"] = {
        "price": {"revealed": "day_ahead", "keep": 4, "series": {"spot": history("day_ahead_eur_mwh")}},
        "weather": {"revealed": "delivery", "keep": 4, "series": {"wind": wind}},
        **{name: auction(name) for name in ("ida1", "ida2", "ida3")},
        "imbalance": {
            "revealed": "settlement",
            "keep": 1,
            "series": {"single": history("imbalance_eur_mwh", relative_to="spot")},
        },
        "reserve": document["uncertainty"]["reserve"] | {"series": {"fcr_price": capacity}},
    }
    result = windbid.backtest(windbid.load_case(document, folder=DATA), first, last, workers=1)
    print(result)
    for words in ("is skipped, since its prices are missing", "is skipped", "was missed"):
        print(f"{result.notes['warning'].str.contains(words).sum()} × {words}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    if len(sys.argv) < 2 or sys.argv[1] not in ("dispatch", "operated", "curves", "mfrr", "hybrid"):
        raise SystemExit(__doc__)
    globals()[sys.argv[1]](*sys.argv[2:])
