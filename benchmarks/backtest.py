"""Backtests on real data: python benchmarks/backtest.py NAME [flags of `windbid backtest`]

Later flags win, so --from, --to, --workers and --out replace those given here.
"""

import resource
import sys
import tempfile
from pathlib import Path

from controls import CONTROLS
from measure import WINDBID, beside_data, run


def prices_from(file, timezone):
    return [f"uncertainty.price.series.spot.file={file}", f"delivery.timezone={timezone}"]


NO1_2025, GERMANY = ("2025-01-01", "2025-12-02"), ("2025-06-01", "2026-02-28")
IN_NO1 = prices_from("no1-quarters/energy_*.csv", "Europe/Oslo")
GERMANY_2025, WITH_FORECASTS = (
    ("2025-06-01", "2025-12-31"),
    prices_from("de-2025/with_forecasts.csv", "Europe/Berlin"),
)
# These forecasts are due at 18:00, after the gate, so they flatter what a morning's forecast would earn.
FEATURES = ['uncertainty.price.features=["wind_forecast_mw", "solar_forecast_mw"]']
GROUP = ["day_ahead.offer=exclusive"]
# For each name: the case, its first and last day, and what is set in it.
RUNS = {
    "heftcom": ("heftcom", ("2024-02-20", "2024-05-19"), []),
    "no1-wind": ("no1-wind", NO1_2025, []),
    "no1-wind-curve": ("no1-wind", NO1_2025, ["day_ahead.offer=curve", "uncertainty.imbalance.given=price"]),
    "hornsrev": ("hornsrev", ("2017-03-01", "2017-12-31"), []),
    "de-battery": ("battery", GERMANY, []),
    "de-battery-group": ("battery", GERMANY, GROUP),
    "de-battery-2025": ("battery", GERMANY_2025, WITH_FORECASTS),
    "de-battery-2025-features": ("battery", GERMANY_2025, WITH_FORECASTS + FEATURES),
    "no1-battery": ("battery", NO1_2025, IN_NO1),
    "no1-battery-group": ("battery", NO1_2025, IN_NO1 + GROUP),
    "dk2-battery": (
        "battery",
        ("2024-01-01", "2024-10-28"),
        prices_from("dk2-2023-prices/dk2_prices_hourly.csv", "Europe/Copenhagen"),
    ),
    "es-battery": (
        "battery",
        ("2018-01-01", "2018-12-31"),
        prices_from("spain-2015-2018/spain_hourly.csv", "Europe/Madrid"),
    ),
    "dispatch": ("dispatch", ("2024-12-03", "2025-12-02"), ["delivery.period_minutes=15"]),
    "mfrr": ("mfrr", ("2025-06-01", "2025-11-30"), []),
    "no1": ("no1", ("2024-03-01", "2024-12-31"), []),
}


def main(name=None, *flags):
    if name not in RUNS:
        raise SystemExit(f"{__doc__}\nNAME is one of: {', '.join(RUNS)}")
    case, (first, last), settings = RUNS[name]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        file = beside_data(case, folder)
        out = Path(flags[flags.index("--out") + 1]) if "--out" in flags else folder / "result"
        sets = [word for setting in settings for word in ("--set", setting)]
        days = ("--from", first, "--to", last)
        done = run(*WINDBID, "backtest", file, *days, *sets, "--workers", 2, "--out", out, *flags)
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        print(done.output)
        print(
            f"{done.seconds:.1f} s in all, {used.ru_utime + used.ru_stime:.1f} s of CPU; "
            f"the largest process took {done.peak_mb:.0f} MB"
        )
        if case in CONTROLS:
            CONTROLS[case](out)


if __name__ == "__main__":
    main(*sys.argv[1:])
