"""CPU seconds for one quarter-hour day's scenarios from NO1's history: the default methods against ARIMA.

Usage: python benchmarks/scenario_speed.py
"""

import time

import windbid
from windbid.models.case.loading import prepare

from measure import DATA, ROOT, print_row

QUARTERS = {"delivery.period_minutes": 15, "uncertainty.*.keep": 5, "uncertainty.imbalance.given": "price"}


def seconds(day, **overrides):
    keys = QUARTERS | {"delivery.day": day} | overrides
    case = windbid.load_case(ROOT / "benchmarks" / "cases" / "no1-wind.toml", keys, folder=DATA.resolve())
    started = time.process_time()
    prepare(case)
    return f"{time.process_time() - started:.2f}"


if __name__ == "__main__":
    print_row("Default, with reading the files and all imports", seconds("2025-11-19"))
    print_row("Default, another day", seconds("2025-11-20"))
    print_row("arima, with its import", seconds("2025-11-19", **{"uncertainty.*.method": "arima"}))
    print_row("arima, another day", seconds("2025-11-20", **{"uncertainty.*.method": "arima"}))
