"""Out-of-sample CRPS and 90% coverage of each scenario method, on Horns Rev wind and DK1 prices in 2017.

Usage: python benchmarks/scenario_scores.py [every Nth day, default 3]
"""

import datetime as dt
import os
import sys
import time
from pathlib import Path

import numpy as np

from windbid.errors import InputError, MissingDataError
from windbid.series.calendar import Calendar
from windbid.uncertainty.actuals import actual_values
from windbid.uncertainty.factor import Limit
from windbid.uncertainty.loading import load_factors
from windbid.uncertainty.spec import FactorSpec

DATA = Path(os.environ.get("WINDBID_DATA", Path(__file__).parents[2] / "shared" / "data"))
FOLDER = DATA / "dk1-2017-hornsrev"
LIMITS = {"wind": Limit(0, 160, "capacity_mw")}
WIND = {"file": "dk1_hornsrev_hourly.csv", "column": "wind_mw"}
FORECAST = WIND | {"forecast": "wind_forecast_da_mw"}
SPOT = {"file": "dk1_*.csv", "column": "day_ahead_eur_mwh"}
SPREADS = {
    key: {"file": "dk1_*.csv", "column": f"{key}_eur_mwh", "relative_to": "spot"} for key in ("down", "up")
}


def factor(revealed, series, method, **keys):
    return FactorSpec(revealed=revealed, series=series, method=method, **keys)


def candidates():
    """Title, then each row's name with its factors; the last factor is the one scored."""
    one_price = {"price": factor("day_ahead", {"spot": SPOT}, "past_days", samples=1)}
    fitted = ("arima", "past_days", "normal", "roulette")
    with_forecast = dict.fromkeys(("forecast_errors", "arima", "normal", "roulette"), FORECAST)
    with_forecast = {"quantiles": WIND | {"quantiles": "wind_q*_mw"}} | with_forecast
    return {
        "Wind with forecasts, MW": {
            m: {"w": factor("delivery", {"wind": s}, m)} for m, s in with_forecast.items()
        },
        "Wind without a forecast, MW": {m: {"w": factor("delivery", {"wind": WIND}, m)} for m in fitted},
        "Day-ahead price, EUR/MWh": {m: {"p": factor("day_ahead", {"spot": SPOT}, m)} for m in fitted},
        "Imbalance spreads, EUR/MWh": {
            m: one_price | {"i": factor("settlement", SPREADS, m)} for m in fitted
        },
    }


def outcomes_and_truth(specs, calendar):
    """Paths, probabilities and what happened, with series side by side and spreads without their price."""
    faults = []
    *parents, scored = load_factors(specs, calendar, FOLDER, LIMITS, [], faults)
    if faults:
        raise InputError(*faults)
    actual = actual_values(specs, calendar, FOLDER, LIMITS, [])
    spot, actual_spot = (parents[0].series["spot"], actual["spot"]) if parents else (0, 0)
    paths = np.hstack([values - spot for values in scored.series.values()])
    return paths, scored.probability, np.hstack([actual[key] - actual_spot for key in scored.series])


def scores(paths, truth):
    """CRPS of equally likely paths, and the share of periods between their 5% and 95% quantiles."""
    count = len(paths)
    spread = (2 * np.arange(1, count + 1) - count - 1) @ np.sort(paths, axis=0) / count**2
    low, high = np.quantile(paths, [0.05, 0.95], axis=0)
    inside = (low - 1e-9 <= truth) & (truth <= high + 1e-9)
    return np.mean(np.abs(paths - truth).mean(axis=0) - spread), inside.mean()


def print_scores(title, rows, calendars):
    """Only the days that every method can do are counted."""
    results = []
    for calendar in calendars:
        day = []
        try:
            for specs in rows.values():
                start = time.perf_counter()
                paths, _, truth = outcomes_and_truth(specs, calendar)
                day.append((*scores(paths, truth), time.perf_counter() - start))
        except MissingDataError:
            continue
        results.append(day)
    print(f"\n{title}: {len(results)} days")
    for method, (crps, coverage, _), seconds in zip(
        rows, np.mean(results, axis=0), np.median(results, axis=0)[:, 2], strict=True
    ):
        print(
            f"  {method:16} CRPS {crps:6.2f}   90% coverage {coverage:6.1%}   {seconds:.3f} s a day",
            flush=True,
        )


def print_reduction_bias(calendars):
    print("\nMean imbalance spreads in the scenarios, EUR/MWh")
    price = {"price": factor("day_ahead", {"spot": SPOT}, "past_days", samples=1)}
    for label, keys in {
        "60 past days": {},
        "keep = 6": {"keep": 6},
        "keep = 6, restore_mean": {"keep": 6, "restore_mean": True},
    }.items():
        specs = price | {"i": factor("settlement", SPREADS, "past_days", samples=60, **keys)}
        days = [outcomes_and_truth(specs, calendar) for calendar in calendars]
        down, up = np.mean(
            [(weights @ paths).reshape(2, -1).mean(axis=1) for paths, weights, _ in days], axis=0
        )
        print(f"  {label:24} down {down:6.2f}   up {up:6.2f}")
    down, up = np.mean([truth.reshape(2, -1).mean(axis=1) for _, _, truth in days], axis=0)
    print(f"  {'what happened':24} down {down:6.2f}   up {up:6.2f}")


def main():
    step = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    days = [dt.date(2017, 3, 1) + dt.timedelta(days=n) for n in range(0, 305, step)]
    calendars = [Calendar.for_day(day, "Europe/Copenhagen") for day in days]
    print_reduction_bias(calendars)
    for title, rows in candidates().items():
        print_scores(title, rows, calendars)


if __name__ == "__main__":
    main()
