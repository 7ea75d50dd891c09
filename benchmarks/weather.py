"""`method = "weather"` on five of GEFCom2014's wind farms: python benchmarks/weather.py [NTH_DAY [METHOD]]

Each day from January to November 2013 is forecast from what was known at noon on the day before. The score is
the competition's: the mean pinball loss over the quantiles 1% to 99%, in shares of capacity. Lower is better.
"""

import sys
import time

import numpy as np
import pandas as pd

from windbid.series.times.calendar import Calendar
from windbid.uncertainty.factor import Limit
from windbid.uncertainty.loading import load_factors
from windbid.uncertainty.spec import FactorSpec

from measure import DATA, print_row

FILE = "gefcom2014/farms_1_to_5.csv"
LEVELS = np.arange(1, 100) / 100
LIMITS = {"output": Limit(0, 1, "wind.farm.capacity_mw")}


def tables(farm):
    series, columns = (
        {"file": FILE, "column": f"power_{farm}"},
        [f"{x}_{farm}" for x in ("u100", "v100", "u10", "v10")],
    )
    weather = {"u": columns[0], "v": columns[1], "more": columns[2:]}
    return {
        "weather": {"series": {"output": series | {"weather": weather}}},
        "regression": {"features": columns, "series": {"output": series}},
    }


def pinball(table, day, measured):
    specs = {"wind": FactorSpec(revealed="delivery", **table)}
    (factor,) = load_factors(specs, Calendar.for_day(day, "UTC"), DATA, LIMITS, [], [])
    misses = measured - np.quantile(factor.series["output"], LEVELS, axis=0)
    return np.maximum(LEVELS[:, None] * misses, (LEVELS[:, None] - 1) * misses).mean(axis=0)


def main(step=1, *methods):
    data = pd.read_csv(DATA / FILE, index_col="time", parse_dates=True)
    days = pd.date_range("2013-01-01", "2013-11-30")[:: int(step)].date
    print_row("Method", *(f"Farm {farm}" for farm in range(1, 6)), "Mean", "CPU a day (s)")
    for method in methods or tables(1):
        losses, started = [], time.process_time()
        for farm in range(1, 6):
            measured, table = data[f"power_{farm}"], tables(farm)[method]
            losses.append(np.nanmean([pinball(table, day, measured[str(day)].to_numpy()) for day in days]))
        seconds = (time.process_time() - started) / len(days) / 5
        print_row(method, *(f"{loss:.4f}" for loss in (*losses, np.mean(losses))), f"{seconds:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
