"""Cases with ten times the scenarios or prices, made from their own: python benchmarks/tenfold.py DIR"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from measure import CASES


def vpp_30000(folder):
    """vpp-3000, with each wind scenario blended ten ways with the others."""
    case = shutil.copytree(CASES / "vpp-3000", folder / "vpp-30000")
    wind = pd.read_csv(case / "wind.csv").pivot(index="scenario", columns="period", values="wind")
    blends = np.random.default_rng(0).dirichlet(np.full(len(wind), 0.1), 10 * len(wind))
    paths = pd.DataFrame(blends @ wind.to_numpy(), columns=wind.columns).rename_axis("scenario")
    paths.stack().rename("wind").to_csv(case / "wind.csv")
    return case


def drx_10000(folder):
    """drx-1000, with each day moved ten times up to a third of the way to another of the same price."""
    case = shutil.copytree(CASES / "drx-1000", folder / "drx-10000")
    days = pd.read_csv(case / "day.csv").pivot(index=["parent", "scenario", "probability"], columns="period")
    random, copies = np.random.default_rng(0), []
    for _, family in days.groupby("parent"):
        for copy in range(10):
            others = random.permutation(family.to_numpy())
            moved = family + random.uniform(0, 1 / 3, (len(family), 1)) * (others - family)
            rows = moved.stack(future_stack=True).reset_index()
            copies.append(rows.assign(scenario=rows.scenario + f"-{copy}", probability=rows.probability / 10))
    pd.concat(copies).to_csv(case / "day.csv", index=False)
    return case


def drx_100_prices(folder):
    """drx-1000, with each price varied ten ways that share its days. Only the master grows."""
    case, random = shutil.copytree(CASES / "drx-1000", folder / "drx-100-prices"), np.random.default_rng(0)
    prices, days = (pd.read_csv(case / f"{name}.csv") for name in ("price", "day"))
    days["parent"] += "-" + (days.groupby(["parent", "period"]).cumcount() % 10).astype(str)
    days["probability"] /= days.groupby(["parent", "period"])["probability"].transform("sum")
    days.to_csv(case / "day.csv", index=False)
    copies = pd.concat(prices.assign(scenario=prices.scenario + f"-{copy}") for copy in range(10))
    copies["probability"] /= 10
    copies["spot"] *= random.uniform(0.95, 1.05, len(copies))
    copies.to_csv(case / "price.csv", index=False)
    return case


if __name__ == "__main__":
    for write in (vpp_30000, drx_10000, drx_100_prices):
        print(write(Path(sys.argv[1])))
