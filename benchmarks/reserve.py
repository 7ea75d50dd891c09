"""What aFRR earns a battery under real activation: python benchmarks/reserve.py [FIRST_DAY LAST_DAY]"""

import sys
import tempfile
import time
import tomllib
from pathlib import Path

import pandas as pd

import windbid
from windbid.reports.results.backtest import interval_of_sum

from measure import DATA, print_row

ARBITRAGE = {
    "reserve_product": None,
    "continuous": None,
    "balancing": None,
    "battery.main.initial_mwh": 0,
    "battery.main.final_mwh": 0,
} | {f"uncertainty.{name}": None for name in ("activation", "regulation", "capacity")}


def hourly(name):
    return (
        pd.read_csv(DATA / "no1-quarters" / f"{name}_2025.csv", index_col=0, parse_dates=True)
        .resample("h")
        .mean()
    )


def derived_history():
    """The columns that the case needs and the published files do not have."""
    zone, prices, columns = hourly("afrr_activation"), hourly("reserve"), {}
    for side in ("up", "down"):
        bought = zone[f"afrr_{side}_bought_mw"]
        columns[f"share_{side}"] = (
            (zone[f"afrr_{side}_activated_mwh"] / bought[bought > 0]).fillna(0).clip(0, 1)
        )
        columns[f"pay_{side}"] = prices[f"afrr_{side}_eur_mw_h"] * (bought > 0)
    columns["trade"] = hourly("activation")["id_close_eur_mwh"].fillna(hourly("energy")["imbalance_eur_mwh"])
    return pd.DataFrame(columns).reindex(zone.index)


def load(folder):
    derived_history().to_csv(history := Path(folder) / "derived.csv")
    text = (Path(__file__).parent / "cases" / "afrr.toml").read_text(encoding="utf-8")
    return windbid.load_case(tomllib.loads(text.replace("derived.csv", history.as_posix())), folder=DATA)


def main(first="2025-05-01", last="2025-11-30"):
    if not DATA.is_dir():
        raise SystemExit("set WINDBID_DATA to the folder that holds the data")
    with tempfile.TemporaryDirectory() as folder:
        case, started = load(folder), time.process_time()
        table = windbid.backtest(case, first, last, carry=True, gap=0.01).table
        print(f"{table['day'].nunique()} days in {time.process_time() - started:.0f} s of CPU, on one core")
        alone = windbid.backtest(case, first, last, overrides=ARBITRAGE, carry=True).table
    reference = alone[alone["strategy"] == "stochastic"].set_index("day")["profit"]
    print_row(
        "Bids", "Profit, EUR", "Added, with its 95% interval", "Called, MWh", "Undelivered", "Imbalance, MWh"
    )
    print_row("Arbitrage alone", f"{reference.sum():,.0f}", "", "", "", "")
    for name in ("stochastic", "point_forecast", "perfect_foresight"):
        days = table[table["strategy"] == name].set_index("day")
        added, called = (days["profit"] - reference).dropna().to_numpy(), days["activated_mwh"].sum()
        low, high = interval_of_sum(added)
        print_row(
            name,
            f"{days['profit'].sum():,.0f}",
            f"{added.sum():+,.0f} ({low:,.0f} to {high:,.0f})",
            f"{called:,.0f}",
            f"{days['undelivered_mwh'].sum() / called:.2%}",
            f"{(days['surplus_mwh'] + days['shortfall_mwh']).sum():.1f}",
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
