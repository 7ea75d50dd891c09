"""Out-of-sample CRPS and 90% coverage of each scenario method, on Horns Rev wind and DK1 prices in 2017.

Usage: python benchmarks/scenario_scores.py [every Nth day, default 3] [methods to leave out]
"""

import datetime as dt
import sys
import time

import numpy as np

from windbid.errors import InputError, MissingDataError
from windbid.series.reader import read_series
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.actuals import actual_values
from windbid.uncertainty.factor import Limit
from windbid.uncertainty.loading import load_factors
from windbid.uncertainty.power_curve import BUILT_IN_POWERS_KW, BUILT_IN_SPEEDS_M_S
from windbid.uncertainty.spec import FactorSpec

from measure import DATA, print_row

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


def implied_speeds():
    """The data has no wind speeds, so they are read off the built-in curve from the output."""
    output = read_series(FOLDER / WIND["file"], WIND["column"]) / LIMITS["wind"].upper
    rising = np.array(BUILT_IN_POWERS_KW[:-1]) / max(BUILT_IN_POWERS_KW)
    return output.map(lambda share: np.interp(share, rising, BUILT_IN_SPEEDS_M_S[:-1]))


def last_years_range(key):
    """Bounds for `uniform`: the 5% and 95% quantiles of 2016."""
    file = FOLDER / "dk1_prices_2016.csv"
    spot = read_series(file, SPOT["column"])
    values = spot if key == "spot" else read_series(file, SPREADS[key]["column"]) - spot
    return {"low": values.quantile(0.05), "high": values.quantile(0.95)}


def candidates():
    """Each task's title, the factors above the one that is scored, when that is revealed, and its series
    for each method. The first method's series hold all that is known, and so decide the default."""
    one_price = {"price": factor("day_ahead", {"spot": SPOT}, "past_days", samples=1)}
    fitted = ("regression", "arima", "past_days", "normal", "roulette")
    everything = {"wind": FORECAST | {"quantiles": "wind_q*_mw"}}
    with_forecasts = dict.fromkeys(
        ("regression", "arima", "quantiles", "forecast_errors", "normal", "roulette"), everything
    )
    without = {method: {"wind": WIND} for method in fitted} | {
        "wind_speed": {"wind": {"file": implied_speeds()}},
        "uniform": {"wind": WIND | {"low": 0, "high": LIMITS["wind"].upper}},
    }
    price = {method: {"spot": SPOT} for method in fitted} | {
        "uniform": {"spot": SPOT | last_years_range("spot")}
    }
    spreads = dict.fromkeys(fitted, SPREADS) | {
        "uniform": {key: one | last_years_range(key) for key, one in SPREADS.items()}
    }
    return [
        ("Wind with forecasts, MW", {}, "delivery", with_forecasts),
        ("Wind without a forecast, MW", {}, "delivery", without),
        ("Day-ahead price, EUR/MWh", {}, "day_ahead", price),
        ("Imbalance spreads, EUR/MWh", one_price, "settlement", spreads),
    ]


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


def print_scores(title, above, revealed, methods, calendars):
    """Only the days that every method can do are counted."""
    methods = {method: series for method, series in methods.items() if method not in sys.argv[2:]}
    results = []
    for calendar in calendars:
        day = []
        try:
            for method, series in methods.items():
                start = time.process_time()
                paths, _, truth = outcomes_and_truth(
                    above | {"x": factor(revealed, series, method)}, calendar
                )
                day.append((*scores(paths, truth), time.process_time() - start))
        except MissingDataError:
            continue
        results.append(day)
    crps, coverage, seconds = np.transpose(results)
    best = crps.mean(axis=1).argmin()
    default = factor(revealed, next(iter(methods.values())), None).chosen_method
    print(f"\n{title}: {len(results)} days; the default is {default}")
    print_row("Method", "CRPS", "Difference ± standard error", "90% coverage", "CPU s a day")
    for method, own, inside, took in zip(methods, crps, coverage, seconds, strict=True):
        lost = own - crps[best]
        print_row(
            method,
            f"{own.mean():.2f}",
            f"{lost.mean():.2f} ± {lost.std(ddof=1) / np.sqrt(len(lost)):.2f}",
            f"{inside.mean():.1%}",
            f"{np.median(took):.3f}",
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
    for task in candidates():
        print_scores(*task, calendars)


if __name__ == "__main__":
    main()
